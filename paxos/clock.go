package paxos

import "time"

// A Clock tells a role the time, and learns from it when it next has something
// to do. Times count from any fixed moment on one node, and never go back.
type Clock struct {
	Now  time.Duration
	Wake time.Duration // the earliest future time that anyone waits for
}

// Reached reports whether t has come. If not, the role is run again by then.
func (c *Clock) Reached(t time.Duration) bool {
	if t <= c.Now {
		return true
	}
	c.Wake = min(c.Wake, t)
	return false
}

// After gives the time d from now, and has the role run again by then.
func (c *Clock) After(d time.Duration) time.Duration {
	c.Wake = min(c.Wake, c.Now+d)
	return c.Now + d
}
