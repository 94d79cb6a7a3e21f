package handler

import (
	"slices"
	"testing"

	"paxosd/paxos"
)

func bidAfter(round uint64) *paxos.Message {
	return &paxos.Message{Body: paxos.Prepare{Ballot: paxos.Ballot{Round: round + 1}, After: paxos.Ballot{Round: round}}}
}

func TestAPrepareWaitsUntilTheBallotBeforeItHasProposed(t *testing.T) {
	var l line
	for round := range uint64(5) {
		if waits := l.join(bidAfter(round)); waits != (round > 0) {
			t.Errorf("the bid after round %d waits: %v", round, waits)
		}
	}
	for _, step := range []struct {
		proposes uint64
		served   []uint64
	}{{1, []uint64{2}}, {1, nil}, {3, []uint64{3, 4}}, {2, nil}, {9, []uint64{5}}} {
		var served []uint64
		l.heard(paxos.Ballot{Round: step.proposes})
		l.advance(func(m *paxos.Message) {
			served = append(served, m.Body.(paxos.Prepare).Ballot.Round)
		})
		if !slices.Equal(served, step.served) {
			t.Errorf("an Accept of round %d let through %v, want %v", step.proposes, served, step.served)
		}
	}
	if l.join(bidAfter(9)) || len(l.waiting) > 0 {
		t.Errorf("still waiting: %v", l.waiting)
	}
}

func TestAFullLineHoldsUpNoPrepare(t *testing.T) {
	var l line
	for i := range maxInLine + 1 {
		if waits := l.join(bidAfter(1)); waits != (i < maxInLine) {
			t.Errorf("bid %d waits: %v", i, waits)
		}
	}
}
