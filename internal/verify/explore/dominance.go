package explore

import "slices"

// Of two worlds that differ only in that one has more messages under way, that
// one can do all that the other can. Most worlds are such lesser ones: an
// acceptor may or may not have answered a Prepare before each vote and after it.

// richest gives the state that an acceptor reaches by taking in, and before and
// after it each other enabled input that adds replies and changes nothing else.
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

func (c *catalogue) dominates(a, b local) bool {
	more, less := c.states[a], c.states[b]
	return more.core == less.core && len(more.sent) > len(less.sent) &&
		!slices.ContainsFunc(less.sent, func(in input) bool { return !slices.Contains(more.sent, in) })
}
