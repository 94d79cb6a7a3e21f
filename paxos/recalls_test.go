package paxos

import (
	"slices"
	"testing"
)

func recallBy(node ID, era Slot, round uint64) Recall {
	return Recall{Era: era, Ballot: Ballot{Round: round, Member: node, Boot: 1}}
}

func TestRecallsAreOrderedByEraAndThenByBallot(t *testing.T) {
	rising := []Recall{{}, recallBy("a", 1, 5), recallBy("a", 1, 6), recallBy("a", 2, 1), recallBy("a", 2, 7)}
	for i, r := range rising {
		for j, other := range rising {
			if got := r.Less(other); got != (i < j) {
				t.Errorf("%v < %v is %t", r, other, got)
			}
		}
	}
}

func TestEachNodeKeepsItsLatestRecallInAnyOrderOfArrival(t *testing.T) {
	want := Recalls{recallBy("a", 1, 9), recallBy("b", 2, 1), recallBy("c", 1, 3)}
	all := append(slices.Clone(want), recallBy("a", 1, 8), recallBy("b", 1, 7), recallBy("c", 1, 2), recallBy("c", 1, 3))
	var permute func(n int)
	permute = func(n int) {
		if got := Recalls(nil).With(all...); !slices.Equal(got, want) {
			t.Fatalf("%v gives %v, want %v", all, got, want)
		}
		for i := n; i < len(all); i++ {
			all[n], all[i] = all[i], all[n]
			permute(n + 1)
			all[n], all[i] = all[i], all[n]
		}
	}
	permute(0)
}

func TestANodeThatNeverRecalledHasTheZeroRecall(t *testing.T) {
	b, d := recallBy("b", 1, 2), recallBy("d", 1, 1)
	for node, want := range map[ID]Recall{"a": {}, "b": b, "c": {}, "d": d, "e": {}} {
		if got := (Recalls{b, d}).Of(node); got != want {
			t.Errorf("%s has %v, want %v", node, got, want)
		}
	}
}

// Promises that are on their way share the acceptor's Recalls.
func TestAddingARecallLeavesTheOldRecallsAsTheyWere(t *testing.T) {
	before := Recalls{recallBy("a", 1, 1), recallBy("c", 1, 1)}
	for _, more := range []Recall{recallBy("a", 1, 2), recallBy("b", 1, 1)} {
		shared := slices.Grow(slices.Clone(before), 1)
		shared.With(more)
		if !slices.Equal(shared, before) {
			t.Errorf("adding %v has made them %v", more, shared)
		}
	}
}
