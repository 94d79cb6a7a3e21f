package proposer

import (
	"slices"
	"time"

	"paxosd/paxos"
)

const (
	// A node drops a forwarded value once it holds maxHeld, which is α for each node of the largest
	// membership, or maxHeldBytes. The value is then sent again. Below minHeld it takes values of
	// any size, or one node's large batches would keep out those of all the others.
	minHeld      = 4 * int(paxos.Alpha)
	maxHeld      = 32 * int(paxos.Alpha)
	maxHeldBytes = 32 << 20
	// A forwarded value gets forwardSlack longer to be chosen than an Accept, and
	// forwardHops times as long for its bytes: it has further to go, and its proposer
	// resends for it.
	forwardSlack = 150 * time.Millisecond
	forwardHops  = 4
)

// A heldValue is one that this node sees to until it is chosen, whoever made it.
type heldValue struct {
	value     paxos.Value
	submitted bool          // to this node's proposer
	to        paxos.ID      // the proposer that it was last forwarded to
	sentAt    time.Duration // when this node first lacked the ballot for it
	dueAt     time.Duration // by when it should be chosen; 0 until sentAt
}

func (h heldValue) overdue(clock *paxos.Clock) bool { return h.dueAt != 0 && clock.Reached(h.dueAt) }

func (d *Driver) onForward(v paxos.Value) {
	if slices.ContainsFunc(d.held, func(h heldValue) bool { return h.value.ID == v.ID }) {
		return
	}
	full := len(d.held) >= maxHeld || len(d.held) >= minHeld && d.heldBytes() >= maxHeldBytes
	if !v.IsNoop() && !full {
		d.held = append(d.held, heldValue{value: v})
	}
}

// forward is the one way in which a value goes to a peer. A node that cannot propose
// sends all that it holds to the node that can. If it knows no way there, or a value is
// overdue, it tries any voter, which does the same in turn or bids for the value.
func (d *Driver) forward(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	to := d.proposer(w)
	if d.follows && to == "" {
		return // a leader is about to be elected
	}
	d.takeBatchesToForward(clock, w)
	send := func(peer paxos.ID, v paxos.Value) {
		if peer != "" {
			hears := peer == d.turns.holder.Member || d.follows && peer == d.election.leader.Member
			out.Send(peer, paxos.Forward{Value: v, Tell: !hears || !w.Schedule.At(d.first).Has(d.self)})
		}
	}
	for i := range d.held {
		h := &d.held[i]
		first, late := h.dueAt == 0, h.overdue(clock)
		if late || h.to != to {
			send(to, h.value)
		}
		if late || first && to == "" && h.value.ID.Origin == d.self {
			if other := d.anyVoter(w); other != to {
				send(other, h.value)
			}
		}
		h.to = to
		if first {
			h.sentAt = clock.Now
		}
		if first || late {
			h.dueAt = clock.After(forwardSlack + d.timer.smallTimeout() + forwardHops*d.timer.transferTime())
		}
	}
}

// proposer gives the peer that should get this node's values, if there is one: the way
// to the leader, or else the holder of the highest ballot.
func (d *Driver) proposer(w *World) paxos.ID {
	if d.follows {
		return d.election.via
	}
	return d.turns.rival(w)
}

// anyVoter draws a reachable voter, if there is one.
func (d *Driver) anyVoter(w *World) (voter paxos.ID) {
	seen := 0
	for _, m := range w.Schedule.At(d.first) {
		if m.Votes() && m.ID != d.self && w.Reachable(m.ID) {
			seen++
			if d.turns.random.IntN(seen) == 0 {
				voter = m.ID
			}
		}
	}
	return voter
}
