package handler

import (
	"fmt"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/paxos"
)

// witnesses uses the peers to find out what a disk cannot show: that it was rolled back, or that a
// second copy of it runs. Each peer keeps a [cluster.Mark] of this node's acceptor, and listens to one
// copy of this node at a time. The acceptor checks those marks against its log; see [Acceptor.forgotten].
type witnesses struct {
	address      string        // this node's
	recalled     paxos.Recall  // this node's latest recall, by its log
	waitingSince time.Duration // when the timeout for silent voters began; 0 until then
}

// waitIsOver reports whether the voters have had their chance to say what they remember of this
// node. Once a peer has spoken, the silent voters get [cluster.PeerTimeout] more. The wait does not end
// while a peer hears another copy of this node.
func (w *witnesses) waitIsOver(clock *paxos.Clock, v view) bool {
	if twinAddress(v) != "" {
		return false
	}
	silent, alone := false, false
	for _, era := range v.eras() {
		alone = alone || era.Members.Quorum(func(id paxos.ID) bool { return id == v.self })
		silent = silent || slices.ContainsFunc(era.Members, func(m paxos.Member) bool {
			p := v.peers.Find(m.ID)
			return m.Votes() && p != nil && !p.Testified
		})
	}
	// The timeout runs from the first peer that speaks. A node that is a quorum by itself
	// waits for no such peer, since it can serve without hearing any.
	if w.waitingSince == 0 && (alone || slices.ContainsFunc(v.peers.All(), func(p *cluster.Peer) bool { return p.Testified })) {
		w.waitingSince = clock.Now
	}
	return !silent || w.waitingSince != 0 && clock.Reached(w.waitingSince+cluster.PeerTimeout)
}

// checkRecall takes the latest recall of this node that a peer knows of. If this node has forgotten
// that recall, proposers take all its promises for void, so it must recall again.
func (w *witnesses) checkRecall(peer paxos.ID, latest paxos.Recall) evidence {
	if !w.recalled.Less(latest) {
		return evidence{}
	}
	return evidence{life.InDoubt, fmt.Sprintf("%s remembers its recall under ballot %v, which its log lacks", peer.Name(), latest.Ballot)}
}

// otherCopyOfSender gives the peer that has the identity of m's sender, if this node
// hears that peer at another address.
func otherCopyOfSender(v view, m *paxos.Message) *cluster.Peer {
	p := v.peers.Find(m.From)
	if v.Format < 3 || p == nil || !p.Audible || p.Address() == m.Address {
		return nil
	}
	return p
}

// turnAway takes a message from a second copy of a peer, and tells that copy where the first runs.
// The promises and votes of both copies are remembered, since they speak under one identity.
func turnAway(m *paxos.Message, first *cluster.Peer, send sendFunc) {
	first.Mark.Note(m.Body)
	if _, beat := m.Body.(cluster.Heartbeat); beat {
		send(m.Address, m.From, cluster.Twin{Address: first.Address()})
	}
}

// twinAddress gives an address, other than its own, at which a peer hears this node.
func twinAddress(v view) string {
	for _, p := range v.peers.All() {
		if p.Twin != "" {
			return p.Twin
		}
	}
	return ""
}

// onTwin settles which of two copies of this node stays. A peer's word that there are two is not
// enough: the other copy may be this very node, before it moved. So the copies write to each other,
// and a reply that repeats this node's boot number proves that both run. The copy of higher rank
// stays. If the ranks are equal, the copy with the lower address stays.
func (w *witnesses) onTwin(v view, twin cluster.Twin, rank cluster.Rank, send sendFunc) evidence {
	if twin.Address == w.address {
		return evidence{}
	}
	if twin.Heard == v.boot && (twin.Rank > rank || twin.Rank == rank && twin.Address < w.address) {
		return evidence{life.Duplicate, "another copy of this node runs at " + twin.Address}
	}
	send(twin.Address, v.self, cluster.Twin{Address: w.address, Rank: rank, Boot: v.boot, Heard: twin.Boot})
	if twin.Rank == cluster.Voted {
		return evidence{life.InDoubt, "another copy of this node has voted at " + twin.Address}
	}
	return evidence{}
}
