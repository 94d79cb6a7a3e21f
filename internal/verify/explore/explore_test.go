package explore

import "testing"

func TestEveryInterleavingIsSafeAndSomeAreLive(t *testing.T) {
	for name, bound := range map[string]Bound{
		"a duel with a restart": {Slots: 1, Values: [2]int{1, 1}, Ballots: 2, Restarts: 1},
		"a pipeline":            {Slots: 2, Values: [2]int{2, 1}, Ballots: 1, Restarts: 1},
	} {
		t.Run(name, func(t *testing.T) {
			r := Run(bound)
			if r.Violation != "" {
				t.Fatalf("%s\n%s", r.Violation, r.Steps)
			}
			if r.Full == 0 {
				t.Fatalf("in none of %d states is every slot learned", r.States)
			}
			t.Logf("%v: %d states", bound, r.States)
		})
	}
}

func TestLeavingOutLesserWorldsLosesNoStateOfTheRoles(t *testing.T) {
	bound := Bound{Slots: 2, Values: [2]int{2, 0}, Ballots: 1}
	cores := func(richestOnly bool) (set map[[actors]any]bool, states int) {
		s := newSearch(bound)
		r := s.run(richestOnly)
		set = map[[actors]any]bool{}
		for _, v := range s.visits {
			set[coresOf(s, v.world)] = true
			for r := range renamings {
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
