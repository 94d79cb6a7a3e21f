// Package explore visits every interleaving of the real acceptor, proposer and
// learner within a small bound: three acceptors and two duelling proposers.
//
// A message that was sent once can be delivered at any later time, any number of
// times, or never. That covers loss, repetition and reordering. The search is
// breadth first, so the counter-example that it finds is a shortest one.
package explore

import (
	"fmt"
	"slices"

	"paxosd/paxos"
)

// A Bound limits the search.
type Bound struct {
	Slots    paxos.Slot     // an Accept for a later slot is lost
	Values   [proposers]int // that each proposer has in each life
	Ballots  int            // started by the two proposers together
	Restarts int            // of any actors together
}

func (b Bound) String() string {
	return fmt.Sprintf("%d acceptors, %d proposers with %d and %d values, %d slots, %d ballots, %d restarts",
		acceptors, proposers, b.Values[0], b.Values[1], b.Slots, b.Ballots, b.Restarts)
}

// A Result is what a search found.
type Result struct {
	States int
	// Full counts the states in which a learner has learned every slot. If there
	// are none, the roles are safe only because they do nothing.
	Full int
	// Violation is empty if every state is safe. If not, Steps leads to one that is not.
	Violation string
	Steps     string
}

// A world is one state of the whole system.
type world [actors]local

type visit struct {
	world  world
	parent int32
	input  input
}

type search struct {
	*catalogue
	seen                   map[world]struct{}
	visits                 []visit // in the order found, which makes it the queue too
	submits, bids, restart [actors]input
}

// Run explores all states within the bound, or up to the first that is unsafe.
func Run(bound Bound) Result {
	r := newSearch(bound).run(true)
	if r.Violation != "" {
		// Leaving out the lesser worlds also leaves out the shortest ways.
		return newSearch(bound).run(false)
	}
	return r
}

func newSearch(bound Bound) *search {
	s := &search{catalogue: newCatalogue(bound), seen: map[world]struct{}{}}
	var start world
	for i, id := range ids {
		start[i] = local(i)
		s.submits[i] = s.input(paxos.Message{To: id, Body: submit{}})
		s.bids[i] = s.input(paxos.Message{To: id, Body: bid{}})
		s.restart[i] = s.input(paxos.Message{To: id, Body: restart{}})
	}
	s.add(visit{world: start, parent: -1})
	return s
}

func (s *search) run(richestOnly bool) (r Result) {
	var enabled []input
	last := 0
	for ; last < len(s.visits) && r.Violation == ""; last++ {
		w := s.visits[last].world
		r.Violation = s.violation(w)
		if s.full(w) {
			r.Full++
		}
		enabled = s.enabled(enabled[:0], w)
		for _, in := range enabled {
			next, i := w, s.receiver[in]
			if next[i] = s.after(w[i], in); next[i] == w[i] {
				continue
			}
			if richestOnly && i < acceptors {
				next[i] = s.richest(w[i], in, enabled)
			}
			s.add(visit{next, int32(last), in})
		}
	}
	if r.States = last; r.Violation != "" && !richestOnly {
		r.Steps = narrate(s.path(last - 1))
	}
	return r
}

func (s *search) add(v visit) {
	key := s.canonical(v.world)
	if _, seen := s.seen[key]; !seen {
		s.seen[key] = struct{}{}
		s.visits = append(s.visits, v)
	}
}

func (s *search) enabled(inputs []input, w world) []input {
	bids, restarts := 0, 0
	for i, id := range w {
		state := s.states[id]
		// A proposer gets its values before anything else happens. They have no
		// effect until it has won phase 1, and so are not worth interleaving.
		if i >= acceptors && state.values < s.bound.Values[i-acceptors] {
			return append(inputs, s.submits[i])
		}
		bids, restarts = bids+state.bids, restarts+state.restarts
	}
	for i, id := range w {
		inputs = append(inputs, s.states[id].sent...)
		if i >= acceptors && bids < s.bound.Ballots {
			inputs = append(inputs, s.bids[i])
		}
		if restarts < s.bound.Restarts {
			inputs = append(inputs, s.restart[i])
		}
	}
	return inputs
}

func (s *search) full(w world) bool {
	return slices.ContainsFunc(w[acceptors:], func(id local) bool {
		return len(s.states[id].learned) >= int(s.bound.Slots)
	})
}

func (s *search) path(i int) (path []paxos.Message) {
	for v := s.visits[i]; v.parent >= 0; v = s.visits[v.parent] {
		path = append(path, s.inputs[v.input])
	}
	slices.Reverse(path)
	return path
}
