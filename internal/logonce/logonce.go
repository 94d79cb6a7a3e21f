// Package logonce decides whether something that keeps happening is worth another line in a log.
//
// A [State] is for a condition that has one value at a time, such as whether a node is ready.
// [Causes] is for failures that come in any order, such as the errors of a dial that is retried.
// Neither reads a clock or takes a lock, so the handlers can use them. Their times count from any
// fixed moment. A [Limiter] is Causes with a clock and a lock, for a server's goroutines.
package logonce

import (
	"maps"
	"time"
)

// A State reports each change of a value once. It starts as if the zero T had been reported.
type State[T comparable] struct {
	reported T
	current  T
	since    time.Duration // when current took its value
}

// Changed reports whether value differs from the value that was last reported.
func (s *State[T]) Changed(value T) bool { return s.Settled(value, 0, 0) }

// Settled is like Changed, but reports a new value only once every call has given that value
// for the time hold. So a change that is undone sooner is never reported.
func (s *State[T]) Settled(value T, now, hold time.Duration) bool {
	if value != s.current {
		s.current, s.since = value, now
	}
	if value == s.reported || now-s.since < hold {
		return false
	}
	s.reported = value
	return true
}

// Last gives the value that was last reported.
func (s *State[T]) Last() T { return s.reported }

// Causes reports each cause of failure once, and again only when it has forgotten that cause.
type Causes struct {
	// ForgetAfter is how long a cause is remembered. Zero means until [Causes.Forget].
	ForgetAfter time.Duration
	// Sliding counts ForgetAfter from the last time that a cause occurred, and not from its
	// report. A cause that keeps occurring is then reported only once.
	Sliding bool
	// Max bounds how many causes are remembered. Further ones are not reported. Zero means no bound.
	Max int

	known map[string]time.Duration // for each cause, the time from which ForgetAfter counts
}

// First reports whether cause, which has occurred now, should be logged.
func (c *Causes) First(cause string, now time.Duration) bool {
	if c.ForgetAfter > 0 {
		maps.DeleteFunc(c.known, func(_ string, since time.Duration) bool { return now-since >= c.ForgetAfter })
	}
	if _, known := c.known[cause]; known {
		if c.Sliding {
			c.known[cause] = now
		}
		return false
	}
	if c.Max > 0 && len(c.known) >= c.Max {
		return false
	}
	if c.known == nil {
		c.known = map[string]time.Duration{}
	}
	c.known[cause] = now
	return true
}

// Forget forgets every cause, and reports whether there was any.
func (c *Causes) Forget() bool {
	some := len(c.known) > 0
	clear(c.known)
	return some
}
