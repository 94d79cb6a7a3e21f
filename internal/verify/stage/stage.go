// Package stage runs the real acceptor, proposer, learner and recall by hand, one message at a
// time, and says why each step did what it did. paxosd step, its page, the textbook cases and
// the explorer's counter-examples are all scripts for a [Stage]. docs/step.md has their language.
package stage

import (
	"fmt"
	"slices"

	"paxosd/paxos"
)

// The limits of a run. They are needed because anyone who can reach a node can make it replay a script.
const (
	MaxScriptBytes = 64 << 10
	maxSteps       = 500
	maxMessages    = 1000 // no command is taken once so many have been sent
	maxValues      = 16
	maxValueLength = 20 // characters
	maxNumber      = 1000
)

// A Stage holds three acceptors, two proposers, and the messages between them.
type Stage struct {
	cast     [Actors]Actor
	minds    [Proposers]mind
	told     bool // acceptors send each vote to both learners
	names    map[paxos.ValueID]string
	messages []*message // all that were ever sent
	history  History
	chosen   []paxos.Vote // in the order in which they were chosen

	violation string // the first
	steps     []Step
	starts    []int // for each command, how many steps came before it
}

// A Step is one thing that happened to one actor or one message.
type Step struct {
	Command string   `json:"command"`          // the command that takes exactly this step
	Note    string   `json:"note,omitempty"`   // the script's comment before the command
	Actor   string   `json:"actor,omitempty"`  // who acted or got the message
	Label   string   `json:"label"`            // a word or two for a diagram
	Message int      `json:"message,omitzero"` // the number of the message, if there was one
	What    string   `json:"what"`
	Why     string   `json:"why"`
	Results []string `json:"results,omitempty"` // what was chosen, learned or broken
}

// New makes a stage on which nothing has happened.
func New() *Stage {
	s := &Stage{names: map[paxos.ValueID]string{}}
	for i := range s.cast {
		s.cast[i] = NewActor(i)
	}
	return s
}

// Violation says how the run has broken a safety requirement. It is empty if the run is safe.
func (s *Stage) Violation() string { return s.violation }

// Steps gives all steps so far.
func (s *Stage) Steps() []Step { return s.steps }

// After gives a new stage that has taken only the first n steps.
func (s *Stage) After(n int) *Stage {
	earlier := New()
	for _, step := range s.steps[:n] {
		if err := earlier.take(step.Command); err != nil {
			panic(fmt.Sprintf("the roles are not deterministic: %s: %v", step.Command, err))
		}
	}
	copy(earlier.steps, s.steps)
	commands, _ := slices.BinarySearch(s.starts, n)
	earlier.starts = slices.Clone(s.starts[:commands])
	return earlier
}

// play gives a message or an event to its actor, and records the step.
func (s *Stage) play(m paxos.Message, step Step) {
	i := slices.Index(IDs[:], m.To)
	step.Actor = m.To.Name()
	var e Effect
	if i < Acceptors {
		e, step.Why = s.playAcceptor(s.acceptor(i), m)
		for _, v := range e.Voted {
			if !hasVote(s.history.Voted[i], v) {
				s.history.Voted[i] = append(s.history.Voted[i], v)
			}
		}
	} else {
		e, step.Why = s.playProposer(i-Acceptors, m)
		s.history.Learned[i-Acceptors] = append(s.history.Learned[i-Acceptors], e.Learned...)
	}
	step.Results = s.results(step.Actor, e)
	s.steps = append(s.steps, step)

	if s.told {
		e.Sent = append(e.Sent, e.Told...)
	}
	for _, sent := range e.Sent {
		sent.From = m.To
		s.send(sent)
	}
}

// results says what a step has caused to be chosen or learned, and checks that the run is still safe.
func (s *Stage) results(actor string, e Effect) (results []string) {
	if len(e.Voted)+len(e.Learned) > 0 {
		for _, v := range s.history.appendChosen(s.chosen)[len(s.chosen):] {
			s.chosen = append(s.chosen, v)
			results = append(results, fmt.Sprintf("%s is now chosen in slot %d", s.name(v.Value), v.Slot))
		}
	}
	for _, entry := range e.Learned {
		results = append(results, fmt.Sprintf("%s learns slot %d = %s", actor, entry.Slot, s.name(entry.Value)))
	}
	if e.Outcome != nil {
		for _, v := range e.Outcome.Votes {
			results = append(results, fmt.Sprintf("%s takes up %v slot %d = %s", actor, v.Ballot, v.Slot, s.name(v.Value)))
		}
	}
	if len(results) > 0 && s.violation == "" {
		s.violation = s.history.Violation(func(id paxos.ValueID) bool { return s.names[id] != "" }, s.name)
		if s.violation != "" {
			results = append(results, "UNSAFE: "+s.violation)
		}
	}
	return results
}

func (s *Stage) acceptor(i int) *acceptorActor { return s.cast[i].(*acceptorActor) }
func (s *Stage) proposer(i int) *proposerActor { return s.cast[Acceptors+i].(*proposerActor) }

// name gives the name under which a value was submitted.
func (s *Stage) name(v paxos.Value) string {
	if name, ok := s.names[v.ID]; ok {
		return name
	}
	return v.ID.String()
}
