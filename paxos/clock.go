package paxos

import "time"

// A Clock tells a role the time, and records when the role next has something to do. The caller must
// run the role again by Wake. Times count from any fixed moment on one node, and never go back.
type Clock struct {
	Now  time.Duration
	Wake time.Duration // the earliest future time that was asked about or waited for
}

// Reached reports whether t has come. If not, it brings Wake forward to t at the latest.
func (c *Clock) Reached(t time.Duration) bool {
	if t <= c.Now {
		return true
	}
	c.Wake = min(c.Wake, t)
	return false
}

// After gives the time d from now, and brings Wake forward to that time at the latest.
func (c *Clock) After(d time.Duration) time.Duration {
	c.Wake = min(c.Wake, c.Now+d)
	return c.Now + d
}
