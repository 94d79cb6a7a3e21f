// Package explore visits every interleaving of the real acceptor, proposer, learner
// and recall within a small bound: three acceptors and two duelling proposers.
//
// A message that was sent once can be delivered at any later time, any number of
// times, or never. That covers loss, repetition and reordering. The search is
// breadth first, so the counter-example that it finds is a shortest one.
package explore

import (
	"fmt"
	"slices"

	"paxosd/internal/verify/stage"
	"paxosd/paxos"
)

// The actors are those of package stage.
const (
	acceptors = stage.Acceptors
	proposers = stage.Proposers
	actors    = stage.Actors
)

var ids = stage.IDs

// A Bound limits the search.
type Bound struct {
	Slots    paxos.Slot     // an Accept for a later slot is lost
	Values   [proposers]int // how many values each proposer is given, at the start and after each restart
	Ballots  int            // started by the two proposers together
	Restarts int            // of any actors together

	// Told makes acceptors send each vote to both learners, as they do when peers are distant.
	Told bool

	// Apart gives p1 the odd rounds and p2 the even ones, and neither overhears the other.
	// That leaves far fewer states, and so room for recalls or for a third ballot.
	Apart bool

	// These bound the acceptors together. The acceptors that have lost their state and not yet recalled are never a
	// quorum, since no protocol could survive that.
	Moves   int // times that an acceptor falls in doubt with its state intact
	Losses  int // times that an acceptor falls in doubt with its state lost
	Recalls int // attempts to recall, each with a ballot below, between or above the proposers' ballots
}

// rounds is the highest round that a proposer may reach.
func (b Bound) rounds() int {
	if b.Apart {
		return max(b.Ballots, proposers)
	}
	return b.Ballots
}

// doubters is how many acceptors may fall in doubt. The acceptors are interchangeable, so it is enough that the
// first few do.
func (b Bound) doubters() int { return min(b.Moves+b.Losses, acceptors) }

func (b Bound) String() string {
	text := fmt.Sprintf("%d acceptors, %d proposers with %d and %d values, %d slots, %d ballots, %d restarts",
		acceptors, proposers, b.Values[0], b.Values[1], b.Slots, b.Ballots, b.Restarts)
	if b.Told {
		text += ", votes told to both"
	}
	if b.Apart {
		text += ", proposers apart"
	}
	if b.doubters() > 0 {
		text += fmt.Sprintf(", %d moves, %d losses, %d recalls", b.Moves, b.Losses, b.Recalls)
	}
	return text
}

// A Result is what a search found.
type Result struct {
	States int
	// Full counts the states in which a learner has learned every slot. If there
	// are none, the roles are safe only because they do nothing.
	Full int
	// Recalled counts the states in which an acceptor has finished a recall.
	Recalled int
	// Violation is empty if every state is safe. Otherwise Steps is a script for paxosd step that leads to an unsafe
	// state.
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
	visits                 []visit // in the order found, so it is also the queue of the breadth-first search
	submits, bids, restart [actors]input
	skips                  [actors]input // bids that leave a round to the other proposer
	moves, losses          [acceptors]input
	attempts               [acceptors][]input // one for each round
}

// Run explores all states within the bound, or up to the first that is unsafe.
func Run(bound Bound) Result {
	r := newSearch(bound).run(true)
	if r.Violation != "" {
		// Skipping the lesser worlds of dominance.go may also skip the shortest path, so search again with them.
		return newSearch(bound).run(false)
	}
	return r
}

func newSearch(bound Bound) *search {
	s := &search{catalogue: newCatalogue(bound), seen: map[world]struct{}{}}
	var start world
	for i, id := range ids {
		start[i] = local(i)
		s.submits[i] = s.input(paxos.Message{To: id, Body: stage.Submit{}})
		s.bids[i] = s.input(paxos.Message{To: id, Body: stage.Bid{}})
		s.skips[i] = s.input(paxos.Message{To: id, Body: stage.Bid{Skip: 1}})
		s.restart[i] = s.input(paxos.Message{To: id, Body: stage.Restart{}})
	}
	for i, id := range ids[:bound.doubters()] {
		s.moves[i] = s.input(paxos.Message{To: id, Body: stage.Move{}})
		s.losses[i] = s.input(paxos.Message{To: id, Body: stage.Forget{}})
		for round := range uint64(bound.rounds() + 1) {
			s.attempts[i] = append(s.attempts[i], s.input(paxos.Message{To: id, Body: stage.Attempt{Round: round + 1}}))
		}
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
		if s.recalled(w) {
			r.Recalled++
		}
		enabled = s.enabled(enabled[:0], w)
		for _, in := range enabled {
			next, i := w, s.receiver[in]
			next[i] = s.after(w[i], in)
			if next[i] == w[i] {
				continue
			}
			if richestOnly && i < acceptors {
				next[i] = s.richest(w[i], in, enabled)
			}
			s.add(visit{next, int32(last), in})
		}
	}
	r.States = last
	if r.Violation != "" && !richestOnly {
		r.Steps, r.Violation = stage.Narrate(s.path(last-1), s.bound.Told)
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
	var total spent
	for i, id := range w {
		state := s.states[id]
		// A proposer gets its values before anything else happens. They have no
		// effect until it has won phase 1, and so are not worth interleaving.
		if i >= acceptors && state.values < s.bound.Values[i-acceptors] {
			return append(inputs, s.submits[i])
		}
		total = total.plus(state.spent)
	}
	for i, id := range w {
		inputs = append(inputs, s.states[id].sent...)
		if i >= acceptors && total.bids < s.bound.Ballots {
			inputs = s.withBid(inputs, i, s.states[id].bids)
		}
		if total.restarts < s.bound.Restarts {
			inputs = append(inputs, s.restart[i])
		}
	}
	for i := range s.bound.doubters() {
		if total.moves < s.bound.Moves {
			inputs = append(inputs, s.moves[i])
		}
		if total.losses < s.bound.Losses && s.mayForget(w, i) {
			inputs = append(inputs, s.losses[i])
		}
		if total.attempts < s.bound.Recalls && s.states[w[i]].inDoubt {
			inputs = append(inputs, s.attempts[i]...)
		}
	}
	return inputs
}

// withBid adds a proposer's next bid to inputs, if the bound has a round left for it. made counts its bids so far.
func (s *search) withBid(inputs []input, actor, made int) []input {
	switch round := 2*made + actor - acceptors + 1; {
	case !s.bound.Apart || round == 1:
		return append(inputs, s.bids[actor])
	case round <= s.bound.rounds():
		return append(inputs, s.skips[actor])
	}
	return inputs
}

// mayForget reports whether acceptor i may lose its state. It may only if no other acceptor is forgetful, since two
// of three are a quorum.
func (s *search) mayForget(w world, i int) bool {
	return !slices.ContainsFunc(w[:acceptors], func(id local) bool { return id != w[i] && s.states[id].forgetful })
}

func (s *search) recalled(w world) bool {
	return slices.ContainsFunc(w[:acceptors], func(id local) bool { return s.states[id].recalled })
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
