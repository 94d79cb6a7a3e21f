package explore

import "slices"

// If two worlds differ only in that one has more messages in flight, that richer world can do all that the lesser
// one can, so the lesser one need not be explored. Most worlds are lesser ones, because an acceptor may or may not
// have answered a Prepare before each vote, and again after it.

// richest gives the state that an acceptor reaches when it takes the input in. Before and after in, the acceptor
// also takes every other enabled input that adds replies and changes nothing else.
func (c *catalogue) richest(from local, in input, enabled []input) local {
	best := c.after(from, in)
	for _, extra := range enabled {
		if c.receiver[extra] != c.receiver[in] {
			continue
		}
		if next := c.after(c.after(from, extra), in); c.dominates(next, best) {
			from, best = c.after(from, extra), next
		}
	}
	for _, extra := range enabled {
		if c.receiver[extra] != c.receiver[in] {
			continue
		}
		if next := c.after(best, extra); c.dominates(next, best) {
			best = next
		}
	}
	return best
}

// dominates reports whether a is the same state as b, except that a has sent more messages.
func (c *catalogue) dominates(a, b local) bool {
	more, less := c.states[a], c.states[b]
	return more.core == less.core && len(more.sent) > len(less.sent) &&
		!slices.ContainsFunc(less.sent, func(in input) bool { return !slices.Contains(more.sent, in) })
}
