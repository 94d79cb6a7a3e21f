package handler

import (
	"slices"
	"time"

	"paxosd/internal/cluster"
	"paxosd/paxos"
)

// hashesKept is how far a peer may lag and still have its state compared.
const hashesKept = 1024

type gossip struct {
	seeds  []string
	due    time.Duration
	claim  paxos.Ballot // the leader named in the last heartbeat
	hashes [hashesKept]struct {
		slot paxos.Slot
		hash uint64
	}
}

func (g *gossip) remember(slot paxos.Slot, hash uint64) {
	kept := &g.hashes[slot%hashesKept]
	kept.slot, kept.hash = slot, hash
}

// onLinks has the peers told at once that a link has come or gone.
func (h *ProposerLearner) onLinks() { h.gossip.due = 0 }

// tickGossip sends heartbeats, and does the chores that need no finer clock.
func (h *ProposerLearner) tickGossip() {
	g, status := &h.gossip, h.driver.Status()
	if status.Claim == g.claim && !h.clock.Reached(g.due) {
		return
	}
	g.due, g.claim = h.clock.After(cluster.Pulse), status.Claim
	h.stale = true
	h.purge()
	if h.founding != nil {
		h.hello()
		return
	}
	h.report(h.checkpoint.idle(h.replica.Applied))

	beat := paxos.Heartbeat{
		Ballot: status.Ballot, Leader: status.Claim,
		Highest: h.learner.Highest(), Stored: h.checkpoint.stored, Hash: h.replica.Hash,
	}
	if !h.world.Quorum && !h.removed {
		// The members may all have moved, and only the configuration know where.
		for _, address := range g.seeds {
			if !slices.ContainsFunc(h.peers.All(), func(p *cluster.Peer) bool { return p.Audible && p.Address() == address }) {
				h.sendTo(address, "", beat)
			}
		}
	}
	for _, p := range h.peers.All() {
		beat.Hears = p.Audible
		h.out.Send(p.ID, beat)
	}
}

// compare checks a peer's running hash against this node's at the same slot.
func (h *ProposerLearner) compare(peer *cluster.Peer, slot paxos.Slot, hash uint64) {
	kept := h.gossip.hashes[slot%hashesKept]
	if peer == nil || kept.slot != slot {
		return
	}
	differs := kept.hash != hash
	if differs && !peer.Differs {
		h.status.Mismatches++
		h.log.Error("replicas differ", "peer", peer.ID.Name(), "slot", slot)
	}
	peer.Differs = differs
}
