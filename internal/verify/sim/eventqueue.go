package sim

import (
	"math"
	"time"
)

const never = time.Duration(math.MaxInt64)

// An action is something that happens at a set time.
type action interface{ fire() }

type actionFunc func()

func (f actionFunc) fire() { f() }

// An eventQueue is the simulated clock, and what is yet to happen. Actions of one
// instant fire in the order in which they were set.
//
// It is a heap of its own because container/heap allocates for every entry, and
// this is the simulator's innermost loop.
type eventQueue struct {
	now     time.Duration
	entries []entry
	count   uint64
}

type entry struct {
	at     time.Duration
	order  uint64
	action action
}

func (e *entry) before(other *entry) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

func (a *eventQueue) after(d time.Duration, f func()) { a.set(a.now+d, actionFunc(f)) }

func (a *eventQueue) set(at time.Duration, what action) {
	a.count++
	e := entry{max(at, a.now), a.count, what}
	a.entries = append(a.entries, e)
	i := len(a.entries) - 1
	for ; i > 0 && e.before(&a.entries[(i-1)/2]); i = (i - 1) / 2 {
		a.entries[i] = a.entries[(i-1)/2]
	}
	a.entries[i] = e
}

// pop moves the clock to the next action and gives it, or to end if that is sooner.
func (a *eventQueue) pop(end time.Duration) (action, bool) {
	if len(a.entries) == 0 || a.entries[0].at > end {
		a.now = end
		return nil, false
	}
	n := len(a.entries) - 1
	first, last := a.entries[0], a.entries[n]
	i := 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && a.entries[child+1].before(&a.entries[child]) {
			child++
		}
		if last.before(&a.entries[child]) {
			break
		}
		a.entries[i] = a.entries[child]
	}
	a.entries[i] = last
	a.entries = a.entries[:n]
	a.now = first.at
	return first.action, true
}
