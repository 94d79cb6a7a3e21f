package handler

import (
	"fmt"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/paxos"
)

// witnesses finds out what a disk cannot show: that it was rolled back, or that a clone of it
// runs. Peers remember how far this node's acceptor came, and listen to one copy of it at a time.
// The acceptor holds what they remember against its log; see [Acceptor.forgotten].
type witnesses struct {
	*shared

	recalled paxos.Recall  // this node's latest recall, by its log
	heardAt  time.Duration // when the first peer spoke
}

// endWait reports true once, when the voters have had their chance to say what they remember of
// this node. One that is down delays a start by [cluster.PeerTimeout].
func (w *witnesses) endWait() bool {
	if w.life.Heard || w.twin() != "" {
		return false
	}
	silent, alone := false, false
	for _, era := range w.eras() {
		alone = alone || era.Members.Quorum(func(id paxos.ID) bool { return id == w.self })
		silent = silent || slices.ContainsFunc(era.Members, func(m paxos.Member) bool {
			p := w.peers.Find(m.ID)
			return m.Votes() && p != nil && !p.Testified
		})
	}
	// A node that is a quorum alone may be needed though it hears nobody.
	if w.heardAt == 0 && (alone || slices.ContainsFunc(w.peers.All(), func(p *cluster.Peer) bool { return p.Testified })) {
		w.heardAt = w.clock.Now
	}
	w.life.Heard = !silent || w.heardAt != 0 && w.clock.Reached(w.heardAt+cluster.PeerTimeout)
	return w.life.Heard
}

// onRecall takes a peer's word on this node's latest recall. Every promise of a node that has
// forgotten that recall is void, so it must recall again.
func (w *witnesses) onRecall(peer paxos.ID, latest paxos.Recall) {
	if w.recalled.Less(latest) {
		w.life.Accuse(life.InDoubt, fmt.Sprintf("%s remembers its recall under ballot %v, which its log lacks", peer.Name(), latest.Ballot))
	}
}

// turnAway reports whether m is from a second copy of a peer, and tells that copy of the first.
// What either copy has promised is remembered, since both speak under one identity.
func (w *witnesses) turnAway(m *paxos.Message) bool {
	p := w.peers.Find(m.From)
	if w.replica.Format < 3 || p == nil || !p.Audible || p.Address() == m.Address {
		return false
	}
	p.Mark.Note(m.Body)
	if _, beat := m.Body.(cluster.Heartbeat); beat {
		w.sendTo(m.Address, m.From, cluster.Twin{Address: p.Address()})
	}
	return true
}

// twin gives an address at which a peer hears this node, other than its own.
func (w *witnesses) twin() string {
	for _, p := range w.peers.All() {
		if p.Twin != "" {
			return p.Twin
		}
	}
	return ""
}

// onTwin settles which of two copies stays. A peer's word is not enough, since the other may be
// this very node before it moved. So the copies speak to each other. The one of higher rank stays,
// or else the one with the lower address.
func (w *witnesses) onTwin(twin cluster.Twin) {
	if twin.Address == w.config.Address {
		return
	}
	rank := cluster.Doubtful
	if w.life.Vouched {
		rank = cluster.Voted
	} else if w.life.Is(life.Checking) {
		rank = cluster.Unchecked
	}
	if twin.Heard == w.boot && (twin.Rank > rank || twin.Rank == rank && twin.Address < w.config.Address) {
		w.life.Accuse(life.Duplicate, "another copy of this node runs at "+twin.Address)
		return
	}
	if twin.Rank == cluster.Voted {
		w.life.Accuse(life.InDoubt, "another copy of this node has voted at "+twin.Address)
	}
	w.sendTo(twin.Address, w.self, cluster.Twin{Address: w.config.Address, Rank: rank, Boot: w.boot, Heard: twin.Boot})
}
