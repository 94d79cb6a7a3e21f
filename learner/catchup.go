package learner

import (
	"slices"
	"time"

	"paxosd/paxos"
)

// A Position is how far a peer has learned.
type Position struct {
	Peer  paxos.ID
	First paxos.Slot
}

// CatchUp decides when a learner that is behind asks a peer for what it lacks.
// The learner asks for one page at a time, so it is never flooded. The zero
// CatchUp is ready to use.
type CatchUp struct {
	goal     paxos.Slot // the slot that the furthest peer had reached when this learner saw the gap
	due      time.Duration
	attempts int
	asked    paxos.ID // the peer that the last attempt went to
}

// Answered notes that a page came, so the next Fetch need not wait.
func (c *CatchUp) Answered(clock *paxos.Clock, from Position) {
	c.goal, c.due, c.attempts = from.First, clock.Now, 0
}

// Tick sends a Fetch if one is due. ahead lists the reachable peers that are
// past first, furthest first. A gap gets grace to close by itself, since its
// Commit is usually on the way. If the peer that was asked is silent for timeout, or is
// no longer ahead, the next peer is asked.
func (c *CatchUp) Tick(clock *paxos.Clock, first paxos.Slot, ahead []Position, grace, timeout time.Duration, out *paxos.Outbox) {
	if c.attempts == 0 {
		c.due = min(c.due, clock.Now+grace) // grace shrinks when the proposer is found to be gone
	} else if !slices.ContainsFunc(ahead, func(p Position) bool { return p.Peer == c.asked }) {
		c.due = clock.Now
	}
	switch {
	case len(ahead) == 0:
		c.goal = 0
	case c.goal <= first:
		c.goal, c.due, c.attempts = ahead[0].First, clock.After(grace), 0
	case clock.Reached(c.due):
		c.asked = ahead[c.attempts%len(ahead)].Peer
		out.Send(c.asked, paxos.Fetch{From: first})
		c.due = clock.After(timeout)
		c.attempts++
	}
}
