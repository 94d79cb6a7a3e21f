package explore

import (
	"reflect"
	"slices"
	"unique"

	"paxosd/internal/storage/codec"
	"paxosd/internal/verify/stage"
	"paxosd/paxos"
)

// The search works on small numbers. Each distinct message is numbered as an input, and each distinct state of an
// actor as a local. The real role runs only once for each pair of them, and the result is remembered.
type (
	input int32
	local int32
)

// none stands for a state that is not worked out yet, or does not exist.
const none local = -1

// A localState is an actor's state, together with all that the actor has ever sent, voted for and learned.
type localState struct {
	actor  int
	parent local // the state and the input that first led here
	input  input

	core    unique.Handle[string] // the fingerprint of the whole state, except sent
	sent    []input               // sorted
	voted   []paxos.Vote
	learned []paxos.Entry

	spent
	values    int // how many values it has been given since its last restart
	inDoubt   bool
	forgetful bool // it has forgotten, and not finished a recall since
	recalled  bool // it has finished a recall

	next    []local // by input
	renamed [len(renamings)]local
}

// spent counts what a [Bound] limits.
type spent struct{ bids, restarts, moves, losses, attempts int }

func (s spent) plus(t spent) spent {
	return spent{s.bids + t.bids, s.restarts + t.restarts, s.moves + t.moves, s.losses + t.losses, s.attempts + t.attempts}
}

// A catalogue numbers the inputs and the local states, and remembers the transitions between them.
type catalogue struct {
	bound      Bound
	symmetries []int // the renamings that hold within the bound
	inputs     []paxos.Message
	receiver   []int
	states     []*localState

	inputIndex map[string]input
	stateIndex map[stateKey]local
}

// newCatalogue starts with each actor's first state, under the actor's number.
func newCatalogue(bound Bound) *catalogue {
	c := &catalogue{bound: bound, symmetries: symmetries(bound), inputIndex: map[string]input{}, stateIndex: map[stateKey]local{}}
	for i := range actors {
		c.intern(&localState{actor: i, parent: none}, stage.NewActor(i))
	}
	return c
}

func (c *catalogue) input(m paxos.Message) input {
	key := string(fingerprint(nil, reflect.ValueOf(m)))
	in, known := c.inputIndex[key]
	if !known {
		in = input(len(c.inputs))
		c.inputIndex[key] = in
		c.inputs, c.receiver = append(c.inputs, m), append(c.receiver, slices.Index(ids[:], m.To))
	}
	return in
}

// key gives the key that identifies s, whose actor is a. It also fills in s.core.
func (s *localState) key(a stage.Actor) stateKey {
	core := []byte{byte(s.actor)}
	for _, part := range []any{a, s.spent, s.forgetful, s.recalled, s.voted, s.learned} {
		core = fingerprint(core, reflect.ValueOf(part))
	}
	s.core = unique.Make(string(core))
	var sent []byte
	for _, in := range s.sent {
		sent = codec.AppendUint(sent, uint64(in))
	}
	return stateKey{s.core, string(sent)}
}

type stateKey struct {
	core unique.Handle[string]
	sent string
}

func (c *catalogue) intern(s *localState, a stage.Actor) local {
	key := s.key(a)
	id, known := c.stateIndex[key]
	if !known {
		id, s.next = local(len(c.states)), nil
		for r := range s.renamed {
			s.renamed[r] = none
		}
		c.stateIndex[key], c.states = id, append(c.states, s)
	}
	return id
}

// revive makes an actor that is in the state id, by replaying on a new actor the inputs that led there.
func (c *catalogue) revive(id local) stage.Actor {
	s := c.states[id]
	if s.parent == none {
		return stage.NewActor(s.actor)
	}
	a := c.revive(s.parent)
	a.Step(c.inputs[s.input])
	return a
}

// after gives the state that an input leads to.
func (c *catalogue) after(id local, in input) local {
	s := c.states[id]
	for len(s.next) <= int(in) {
		s.next = append(s.next, none)
	}
	if s.next[in] == none {
		s.next[in] = c.run(id, in)
	}
	return s.next[in]
}

func (c *catalogue) run(id local, in input) local {
	a, s := c.revive(id), *c.states[id]
	s.parent, s.input = id, in
	e := a.Step(c.inputs[in])

	if c.bound.Told {
		e.Sent = append(e.Sent, e.Told...)
	} else if keepsEarlyVote(a) {
		// Treat a vote that overtakes its Accept as lost, which keeps the search small. The same vote can still
		// arrive after the Accept, to the same effect.
		return id
	}
	s.sent = slices.Clone(s.sent)
	for _, m := range e.Sent {
		m.From = ids[s.actor]
		if c.matters(m) {
			s.sent = append(s.sent, c.input(m))
		}
	}
	slices.Sort(s.sent)
	s.sent = slices.Compact(s.sent)
	s.voted = union(s.voted, e.Voted)
	s.learned = union(s.learned, e.Learned)
	if e.Outcome != nil {
		s.inDoubt, s.forgetful, s.recalled = false, false, true
	}

	switch c.inputs[in].Body.(type) {
	case stage.Submit:
		s.values++
	case stage.Bid:
		s.bids++
	case stage.Restart:
		// A restart that loses nothing leads nowhere new.
		if same, known := c.stateIndex[s.key(a)]; known && same == id {
			return id
		}
		s.restarts, s.values = s.restarts+1, 0
	case stage.Move:
		s.moves, s.inDoubt = s.moves+1, true
	case stage.Forget:
		s.losses, s.inDoubt, s.forgetful = s.losses+1, true, true
	case stage.Attempt:
		// An attempt that its own acceptor turns down has changed nothing.
		if len(e.Sent) == 0 {
			return id
		}
		s.attempts++
	}
	return c.intern(&s, a)
}

// matters reports whether m is worth delivering. Messages beyond the bound are not, and neither are Refusals. A
// Refusal only tells of a higher ballot, and each proposer may overhear any Prepare anyway. A recall needs no
// Refusal either, since it may pick any round.
func (c *catalogue) matters(m paxos.Message) bool {
	if c.bound.Apart && slices.Contains(ids[acceptors:], m.From) && slices.Contains(ids[acceptors:], m.To) {
		return false
	}
	switch body := m.Body.(type) {
	case paxos.Accept:
		return body.Slot <= c.bound.Slots
	case paxos.Refusal:
		return false
	}
	return true
}

// union gives a new set with the elements of both, in a fixed order.
func union[T any](set, more []T) []T {
	if len(more) == 0 {
		return set
	}
	key := func(element T) []byte { return fingerprint(nil, reflect.ValueOf(element)) }
	set = slices.Concat(set, more)
	slices.SortFunc(set, func(a, b T) int { return slices.Compare(key(a), key(b)) })
	return slices.CompactFunc(set, func(a, b T) bool { return slices.Equal(key(a), key(b)) })
}
