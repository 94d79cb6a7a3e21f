package handler

import (
	"fmt"
	"strings"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/paxos"
)

// hashesKept is how far a peer may lag and still have its state compared.
const hashesKept = 1024

// agreement compares this node's state with its peers', by a running hash of all that each has
// applied. A difference puts the state in dispute until a quorum is seen to share it, or cannot.
type agreement struct {
	*shared

	hashes     [hashesKept]cluster.Digest // after each of the latest slots
	disputedAt paxos.Slot                 // the first unapplied slot when the dispute began; 0 if there is none
	mismatched uint64
}

func (a *agreement) onApplied() {
	a.hashes[a.replica.Applied%hashesKept] = cluster.Digest{First: a.replica.Applied + 1, Hash: a.replica.Hash}
}

// onSnapshot takes a new state, of which no peer has complained.
func (a *agreement) onSnapshot() {
	a.onApplied()
	a.dispute(0)
}

func (a *agreement) dispute(at paxos.Slot) {
	a.heartbeatNow = a.heartbeatNow || at != a.disputedAt
	a.disputedAt, a.life.Disputed = at, at != 0
}

func (a *agreement) onHeartbeat(peer *cluster.Peer, told cluster.Digest) {
	// The hash of a peer that is ahead is kept until this node has come as far.
	if peer.Ahead.First <= a.learner.First() {
		a.compare(peer, peer.Ahead)
		peer.Ahead = told
	}
	a.compare(peer, told)

	if peer.Disagrees() && !peer.Disagreed && !peer.Standing.Halted() && a.disputedAt == 0 {
		a.dispute(a.learner.First())
	}
	peer.Disagreed = peer.Disagrees()
	a.judge()
}

func (a *agreement) compare(peer *cluster.Peer, told cluster.Digest) {
	kept := a.hashes[(told.First-1)%hashesKept]
	if told.First == 0 || kept.First != told.First {
		return
	}
	differs := kept.Hash != told.Hash
	if differs && (!peer.Differs || peer.Restarted) {
		peer.Disagreed = false
		a.mismatched++
		a.log.Error("replicas differ", "peer", peer.ID.Name(), "slot", told.First-1)
		a.heartbeatNow = true
	} else if !differs {
		peer.Agreed = told.First
	}
	peer.Differs, peer.Restarted = differs, false
}

// judge ends a dispute. Any two quorums share a member, so the nodes that go on serving all have
// one history.
func (a *agreement) judge() {
	members := a.members()
	if members.Quorum(func(id paxos.ID) bool {
		p := a.peers.Find(id)
		return id == a.self || p != nil && p.Agreed >= a.disputedAt && !p.Disagrees()
	}) {
		a.dispute(0)
	}
	var others []string
	if !members.Quorum(func(id paxos.ID) bool {
		p := a.peers.Find(id)
		if p != nil && p.Disagrees() {
			others = append(others, id.Name())
		}
		return p == nil || !p.Disagrees()
	}) && len(others) > 0 {
		a.life.Accuse(life.Contradicted, fmt.Sprintf("replicas differ: the state of %s is not this node's, which is at slot %d",
			strings.Join(others, ", "), a.replica.Applied))
	}
}
