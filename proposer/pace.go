package proposer

import (
	"slices"
	"time"

	"paxosd/paxos"
)

// At a distance, a value that waits for a round to end loses up to a round trip. So a value goes out
// while others are in flight, after a gap of 1/gapsPerRound of a round for each value in flight. A
// steady stream then has about seven in flight, and never runs out of the α slots.
const gapsPerRound = 48

// A pace spreads a node's values over the round. last is when the latest value went out.
type pace struct{ last time.Duration }

func (p *pace) allows(clock *paxos.Clock, inFlight int, round time.Duration) bool {
	return clock.Reached(p.last + time.Duration(inFlight)*round/gapsPerRound)
}

// fillSlots proposes the waiting requests and the held values, while the ballot has a free slot and it
// is time to use one. With bundles, the values that go out together share a slot.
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

// slotIsDue reports whether to use another slot now. On a local network, the cost of a slot of small
// values is in its messages and syncs. So while this node holds small values of other nodes, new values
// wait for the slot in flight, and then share the next one.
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

// commitDelay is how long a Commit waits for an Accept that would make it needless. The wait delays no
// write, and delays a read at another node by at most this much. It raises the rate of a single client
// by about a sixth.
const commitDelay = 2 * time.Millisecond

// commit is the state of a Commit that this node owes the other learners.
type commit struct {
	due     time.Duration // 0 while none is owed
	awaited bool          // send it at once, as when another node's clients wait for it
}

// announce sends the Commit that is owed, if any. It waits for commitDelay only while the ballot is
// active and nobody else awaits the Commit.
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
