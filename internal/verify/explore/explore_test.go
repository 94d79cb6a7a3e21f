package explore

import (
	"testing"

	"paxosd/internal/testing/proctest"
	"paxosd/internal/verify/stage"
	"paxosd/paxos"
)

func TestEveryInterleavingIsSafeAndSomeAreLive(t *testing.T) {
	for name, bound := range map[string]Bound{
		"a duel with a restart": {Slots: 1, Values: [2]int{1, 1}, Ballots: 2, Restarts: 1},
		"a pipeline":            {Slots: 2, Values: [2]int{2, 1}, Ballots: 1, Restarts: 1},
	} {
		t.Run(name, func(t *testing.T) { explore(t, bound) })
	}
}

// Only a third ballot can be told of two different votes, or of a vote that a lower ballot has overwritten.
func TestThreeBallotsAreSafeInEveryInterleaving(t *testing.T) {
	explore(t, Bound{Slots: 1, Values: [2]int{1, 1}, Ballots: 3, Apart: true})
}

func TestEarlyVotesAreKeptOnlyWhereAcceptorsTellLearners(t *testing.T) {
	for _, told := range []bool{false, true} {
		s := newSearch(Bound{Slots: 1, Values: [2]int{1, 0}, Ballots: 1, Restarts: 1, Told: told})
		s.run(true)
		kept := false
		for id := range s.states {
			kept = kept || keepsEarlyVote(s.revive(local(id)))
		}
		if kept != told {
			t.Errorf("with Told %v, that a learner keeps an early vote is %v", told, kept)
		}
	}
}

func TestLearningFromTheAcceptorsIsSafeInEveryInterleaving(t *testing.T) {
	proctest.Extra(t, "searches for seconds")
	explore(t, Bound{Slots: 1, Values: [2]int{1, 1}, Ballots: 2, Told: true})
}

func TestARecallIsSafeInEveryInterleavingAndSomeFinish(t *testing.T) {
	for name, bound := range map[string]Bound{
		"a duel with a loss": {Slots: 1, Values: [2]int{1, 1}, Ballots: 2, Apart: true, Losses: 1, Recalls: 1},
		"two in doubt":       {Slots: 1, Values: [2]int{1, 0}, Ballots: 1, Apart: true, Moves: 1, Losses: 1, Recalls: 1},
	} {
		t.Run(name, func(t *testing.T) {
			if r := explore(t, bound); r.Recalled == 0 {
				t.Fatalf("in none of %d states has a recall finished", r.States)
			}
		})
	}
}

func TestThoseThatHaveForgottenAreNeverAQuorum(t *testing.T) {
	s := newSearch(Bound{Apart: true, Losses: 2, Recalls: 1})
	s.run(true)
	inTurn := false
	for _, v := range s.visits {
		a1, a2 := s.states[v.world[0]], s.states[v.world[1]]
		if a1.forgetful && a2.forgetful {
			t.Fatal("two of three have forgotten at once")
		}
		inTurn = inTurn || a1.recalled && a2.forgetful
	}
	if !inTurn {
		t.Error("no acceptor forgets after another has recalled")
	}
}

// explore fails the test unless every state is safe, and some have every slot learned.
func explore(t *testing.T, bound Bound) Result {
	r := Run(bound)
	if r.Violation != "" {
		t.Fatalf("%s\n%s", r.Violation, r.Steps)
	}
	if r.Full == 0 {
		t.Fatalf("in none of %d states is every slot learned", r.States)
	}
	t.Logf("%v: %d states", bound, r.States)
	return r
}

func TestLeavingOutLesserWorldsLosesNoStateOfTheRoles(t *testing.T) {
	proctest.Extra(t, "searches for seconds")
	compareRichestWithAll(t, Bound{Slots: 2, Values: [2]int{2, 0}, Ballots: 1})
	compareRichestWithAll(t, Bound{Slots: 1, Values: [2]int{1, 0}, Ballots: 1, Apart: true, Losses: 1, Recalls: 1})
}

func compareRichestWithAll(t *testing.T, bound Bound) {
	cores := func(richestOnly bool) (set map[[actors]any]bool, states int) {
		s := newSearch(bound)
		r := s.run(richestOnly)
		set = map[[actors]any]bool{}
		for _, v := range s.visits {
			set[coresOf(s, v.world)] = true
			for _, r := range s.symmetries {
				set[coresOf(s, s.renamedWorld(v.world, r))] = true
			}
		}
		return set, r.States
	}
	all, before := cores(false)
	kept, after := cores(true)
	if len(all) != len(kept) || after >= before {
		t.Errorf("%d worlds have %d states of the roles, and the %d richest have %d", before, len(all), after, len(kept))
	}
}

func coresOf(s *search, w world) (cores [actors]any) {
	for i, id := range w {
		cores[i] = s.states[id].core.Value()
	}
	return cores
}

// Correct roles give no counter-example, so the search is led to a world that the bound keeps it from: two
// acceptors forget at once. The planted bugs show that it finds such worlds by itself.
func TestACounterExampleIsAScriptThatEndsUnsafe(t *testing.T) {
	s := newSearch(Bound{Slots: 1, Values: [2]int{1, 1}, Ballots: 2, Apart: true, Losses: 2, Recalls: 1})
	w := s.visits[0].world
	var path []paxos.Message
	take := func(in input) {
		w[s.receiver[in]] = s.after(w[s.receiver[in]], in)
		path = append(path, s.inputs[in])
	}
	// exchange delivers all that one actor and some others have ever sent to each other, and so repeats messages too.
	exchange := func(one int, others ...int) {
		for range 2 {
			for _, other := range others {
				for _, pair := range [][2]int{{one, other}, {other, one}} {
					for _, in := range s.states[w[pair[0]]].sent {
						if s.receiver[in] == pair[1] {
							take(in)
						}
					}
				}
			}
		}
	}
	const a1, a2, a3, p1, p2 = 0, 1, 2, 3, 4
	take(s.submits[p1])
	take(s.submits[p2])
	take(s.bids[p1])
	exchange(p1, a1, a2)
	exchange(p1, a1, a2)
	take(s.losses[a1])
	take(s.losses[a2])
	take(s.attempts[a1][0])
	exchange(a1, a2, a3)
	take(s.skips[p2])
	exchange(p2, a1, a3)
	exchange(p2, a1, a3)

	script, violation := stage.Narrate(path, false)
	replayed, err := stage.Replay(script)
	if want := "both A and B are chosen in slot 1"; s.violation(w) == "" || violation != want || err != nil || replayed.Violation() != want {
		t.Errorf("the explorer says %q, and the script ends in %q, %v:\n%s", s.violation(w), replayed.Violation(), err, script)
	}
}
