package proposer

import (
	"slices"
	"time"

	"paxosd/paxos"
)

// At a distance, a value that waits for a round to end loses up to a round trip. So values go
// out while others are in flight, with a gap of 1/gapsPerRound of a round for each of those.
// A steady stream then has about seven in flight, and never runs out of the α slots.
const gapsPerRound = 48

// A pace spreads a node's values over the round.
type pace struct{ last time.Duration }

func (p *pace) allows(clock *paxos.Clock, inFlight int, round time.Duration) bool {
	return clock.Reached(p.last + time.Duration(inFlight)*round/gapsPerRound)
}

// fillSlots proposes the waiting requests and the held values, as far as they are worth a slot yet.
// The values that go out together share one.
func (d *Driver) fillSlots(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	for d.p.hasRoom(w.Schedule) {
		waiting := w.Quorum && w.Source.Waiting()
		held := slices.ContainsFunc(d.held, func(h heldValue) bool { return !h.submitted })
		if !waiting && !held || !d.slotIsDue(clock, w) {
			return
		}
		own := false
		if waiting {
			own = d.takeBatch(w)
		}
		if !own && !held {
			return
		}
		d.submit()
		d.p.Advance(w.Schedule, 0, out)
		d.pace.last = clock.Now
	}
}

// slotIsDue reports whether to use another slot now. On a local network, what a round of small
// values costs is its messages and syncs. So while several nodes have such values, they gather
// behind the slot in flight.
func (d *Driver) slotIsDue(clock *paxos.Clock, w *World) bool {
	if w.Distant {
		return d.pace.allows(clock, d.p.inFlight(), d.timer.round())
	}
	gather := w.Bundles && len(d.held) > d.ownInFlight() && d.heldBytes() < paxos.PageBytes
	return !gather || d.p.inFlight() == 0
}

// takeBatchesToForward makes values of the waiting requests, for as long as the source and the pace allow.
func (d *Driver) takeBatchesToForward(clock *paxos.Clock, w *World) {
	for w.Source.Waiting() && (!w.Distant || d.pace.allows(clock, d.ownInFlight(), d.timer.round())) {
		taken := d.takeBatch(w)
		if !taken {
			return
		}
		d.pace.last = clock.Now
		d.timer.noteBytes(len(d.held[len(d.held)-1].value.Data))
	}
}

func (d *Driver) takeBatch(w *World) bool {
	value, ok := w.Source.Next(d.ownInFlight())
	if ok {
		d.held = append(d.held, heldValue{value: value})
	}
	return ok
}

func (d *Driver) ownInFlight() (n int) {
	for _, h := range d.held {
		if h.value.ID.Origin == d.self {
			n++
		}
	}
	return n
}

// submit gives the proposer the held values that it does not have yet.
func (d *Driver) submit() {
	for i := range d.held {
		if h := &d.held[i]; !h.submitted {
			d.p.Submit(h.value)
			h.submitted = true
		}
	}
}

func (d *Driver) heldBytes() (bytes int) {
	for _, h := range d.held {
		bytes += len(h.value.Data)
	}
	return bytes
}

// commitDelay is how long a Commit waits for an Accept that would say the same.
// It holds up no write: only a read at another node, by at most this much.
// It adds about a quarter to the rate of a single client.
const commitDelay = 2 * time.Millisecond

// commit is the state of a Commit that this node owes the other learners.
type commit struct {
	due     time.Duration // 0 while none is owed
	awaited bool          // it is of another node's value, whose clients wait for it
}

func (d *Driver) announce(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	if d.p.owesCommit() && d.p.Active() && !d.commit.awaited {
		if d.commit.due == 0 {
			d.commit.due = clock.Now + commitDelay
		}
		if !clock.Reached(d.commit.due) {
			return
		}
	}
	d.p.Announce(w.Schedule, out)
	d.commit = commit{}
}
