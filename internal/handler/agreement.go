package handler

import (
	"fmt"
	"strings"

	"paxosd/internal/cluster"
	"paxosd/paxos"
)

// hashesKept is how far a peer may lag and still have its state compared.
const hashesKept = 1024

// hashes holds the running hash after each of the latest slots.
type hashes [hashesKept]struct {
	slot paxos.Slot
	hash uint64
}

func (hs *hashes) remember(slot paxos.Slot, hash uint64) {
	kept := &hs[slot%hashesKept]
	kept.slot, kept.hash = slot, hash
}

// compare checks a peer's running hash against this node's at the same slot. Only
// the one that is not behind can do that, so it tells the other.
func (h *ProposerLearner) compare(peer *cluster.Peer, slot paxos.Slot, hash uint64) {
	kept := h.hashes[slot%hashesKept]
	if kept.slot != slot {
		return
	}
	differs := kept.hash != hash
	if differs && !peer.Differs {
		h.status.Mismatches++
		h.log.Error("replicas differ", "peer", peer.ID.Name(), "slot", slot)
		h.gossip.due = 0
	}
	peer.Differs = differs
}

// checkAgreement halts this node if no quorum can have its state. Any two quorums
// share a member, so those that go on serving all have one history.
func (h *ProposerLearner) checkAgreement(peer *cluster.Peer) {
	if peer.Standing == cluster.Superseded {
		h.raiseBar(cluster.Superseded, peer.ID.Name()+" has heard an older cluster of the same founders")
	}
	if !peer.Disagrees() {
		return
	}
	var others []string
	if !h.replica.Schedule.At(h.learner.First()).Quorum(func(id paxos.ID) bool {
		p := h.peers.Find(id)
		if p != nil && p.Disagrees() {
			others = append(others, id.Name())
		}
		return p == nil || !p.Disagrees()
	}) && len(others) > 0 {
		h.raiseBar(cluster.Contradicted, fmt.Sprintf("replicas differ: the state of %s is not this node's, which is at slot %d",
			strings.Join(others, ", "), h.replica.Applied))
	}
}
