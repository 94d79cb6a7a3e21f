package handler

import (
	"cmp"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// steadyAfter is how long something must hold before a node acts on it. Any sooner, the
// word of a peer that has failed at the same moment might still count.
const steadyAfter = 2 * cluster.PeerTimeout

// A condition remembers since when something has been true.
type condition struct{ since time.Duration }

// steady reports whether it has been so for steadyAfter, without a break.
func (c *condition) steady(clock *paxos.Clock, holds bool) bool {
	if !holds {
		c.since = 0
		return false
	}
	c.since = cmp.Or(c.since, clock.Now)
	return clock.Reached(c.since + steadyAfter)
}
