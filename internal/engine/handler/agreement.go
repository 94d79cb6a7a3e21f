package handler

import (
	"fmt"
	"log/slog"
	"strings"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/paxos"
)

// hashesKept is how many slots a peer may lag and still have its state compared.
const hashesKept = 1024

// agreement compares this node's state with its peers' states, by a running hash of all that each
// has applied. A difference puts the state in dispute. The dispute ends when a quorum is seen to
// share the state, and the node halts if no quorum can. Any two quorums have a member in common,
// so the nodes that go on serving all have one history.
type agreement struct {
	log *slog.Logger

	hashes     [hashesKept]cluster.Digest // this node's, after each of the latest slots
	disputedAt paxos.Slot                 // the first unapplied slot when the dispute began; 0 if there is none
	mismatches uint64
}

// record keeps the hash of the state as it is now.
func (a *agreement) record(v view) {
	a.hashes[v.Applied%hashesKept] = cluster.Digest{First: v.first(), Hash: v.Hash}
}

func (a *agreement) digest(first paxos.Slot) cluster.Digest { return a.hashes[(first-1)%hashesKept] }

// onSnapshot ends any dispute, since the state that was disputed is gone.
func (a *agreement) onSnapshot(v view) {
	a.record(v)
	a.disputedAt = 0
}

// compare takes the hash in a peer's heartbeat, and reports whether the peers should hear
// of the result at once.
func (a *agreement) compare(v view, peer *cluster.Peer, told cluster.Digest) (news bool) {
	mismatch, begun := peer.Compare(told, v.first(), a.digest)
	if mismatch != 0 {
		a.mismatches++
		a.log.Error("replicas differ", "peer", peer.ID.Name(), "slot", mismatch-1)
		news = true
	}
	if begun && !peer.Standing.Halted() && a.disputedAt == 0 {
		a.disputedAt, news = v.first(), true
	}
	if a.disputedAt != 0 && a.quorumAgrees(v) {
		a.disputedAt, news = 0, true
	}
	return news
}

func (a *agreement) quorumAgrees(v view) bool {
	return v.members().Quorum(func(id paxos.ID) bool {
		p := v.peers.Find(id)
		return id == v.self || p != nil && p.AgreesAt(a.disputedAt)
	})
}

// contradiction gives evidence if so many members have another state that the rest are no quorum.
func contradiction(v view) evidence {
	var others []string
	restIsQuorum := v.members().Quorum(func(id paxos.ID) bool {
		p := v.peers.Find(id)
		against := p != nil && p.Contradicts()
		if against {
			others = append(others, id.Name())
		}
		return !against
	})
	if restIsQuorum || len(others) == 0 {
		return evidence{}
	}
	return evidence{life.Contradicted, fmt.Sprintf("replicas differ: the state of %s is not this node's, which is at slot %d",
		strings.Join(others, ", "), v.Applied)}
}

// suspect reports whether a peer's state may not be the cluster's. No log is taken from such a peer.
func suspect(p *cluster.Peer) bool { return p != nil && (p.Disagrees() || p.Standing.Halted()) }

// disputed reports whether a peer is [suspect], or says that its state is in dispute, perhaps with a third
// node. No snapshot is taken from such a peer.
func disputed(p *cluster.Peer) bool { return suspect(p) || p != nil && p.Disputed }
