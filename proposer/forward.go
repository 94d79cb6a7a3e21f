package proposer

import (
	"slices"
	"time"

	"paxosd/paxos"
)

const (
	// A node drops a forwarded value once it holds maxHeld values, which is α for each node of the
	// largest membership, or maxHeldBytes. The sender forwards it again later. While a node holds fewer
	// than minHeld values, their size does not count, or one node's large batches would keep out those
	// of all the others.
	minHeld      = 4 * int(paxos.Alpha)
	maxHeld      = 32 * int(paxos.Alpha)
	maxHeldBytes = 32 << 20

	// A forwarded value is overdue after the timeout of an Accept plus forwardSlack, with forwardHops
	// times the allowance for its bytes. It has further to go than an Accept, and its proposer must
	// have time to resend for it.
	forwardSlack = 150 * time.Millisecond
	forwardHops  = 4
)

// A heldValue is a value that this node keeps proposing or forwarding until it is chosen. It may be
// this node's own, or one that a peer has forwarded.
type heldValue struct {
	value     paxos.Value
	submitted bool          // it has been given to this node's [Proposer]
	to        paxos.ID      // the proposer that it was last forwarded to
	sentAt    time.Duration // when this node first tried to forward it
	dueAt     time.Duration // when it becomes overdue; 0 until this node first tries to forward it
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

// forward is the only way in which a value goes to another proposer. A node that has no active ballot
// sends the values that it holds to the node that has. If it knows no such node, or a value is overdue,
// it also tries a random voter, which forwards the value in turn or bids for it.
func (d *Driver) forward(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	to := d.proposer(w)
	if d.follows && to == "" {
		return // a leader is about to be elected
	}
	d.takeBatchesToForward(clock, w)
	send := func(peer paxos.ID, v paxos.Value) {
		if peer != "" {
			// This node hears of the outcome unasked only if it is a member and peer is the proposer.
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

// proposer gives the peer that should get this node's values, or "" if there is none. For a follower
// that is the leader, or a peer that hears the leader. Otherwise it is the holder of the highest
// ballot.
func (d *Driver) proposer(w *World) paxos.ID {
	if d.follows {
		return d.election.via
	}
	return d.turns.rival(w)
}

// anyVoter picks another reachable voter at random, or gives "" if there is none.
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
