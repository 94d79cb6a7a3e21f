package acceptor

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"paxosd/paxos"
)

func ballot(round uint64) paxos.Ballot { return paxos.Ballot{Round: round, Member: "p"} }

func vote(round uint64, slot paxos.Slot) paxos.Vote {
	return paxos.Vote{Slot: slot, Ballot: ballot(round), Value: paxos.Value{ID: paxos.ValueID{Origin: "p", Seq: round}}}
}

func accept(a *Acceptor, v paxos.Vote) paxos.Body {
	return a.Accept(paxos.Accept{Ballot: v.Ballot, Slot: v.Slot, Value: v.Value})
}

func expect(t *testing.T, got, want any) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestAPromiseRefusesEveryLowerBallotInEverySlot(t *testing.T) {
	a := New(State{})
	expect(t, a.Prepare(paxos.Prepare{Ballot: ballot(2), From: 5}), paxos.Promise{Ballot: ballot(2), From: 5})
	refusal := paxos.Refusal{Promised: ballot(2)}
	expect(t, a.Prepare(paxos.Prepare{Ballot: ballot(1), From: 1}), refusal)
	expect(t, accept(a, vote(1, 1)), refusal)
	expect(t, accept(a, vote(1, 99)), refusal)
	expect(t, accept(a, vote(2, 1)), paxos.Accepted{Ballot: ballot(2), Slot: 1})
}

func TestAVoteIsAPromiseToo(t *testing.T) {
	a := New(State{})
	accept(a, vote(2, 1))
	expect(t, accept(a, vote(1, 1)), paxos.Refusal{Promised: ballot(2)})
}

func TestAPromiseReportsTheLatestVotesFromTheSlotAsked(t *testing.T) {
	a := New(State{})
	for _, v := range []paxos.Vote{vote(1, 3), vote(1, 1), vote(1, 2), vote(2, 3)} {
		accept(a, v)
	}
	expect(t, a.Prepare(paxos.Prepare{Ballot: ballot(3), From: 2}),
		paxos.Promise{Ballot: ballot(3), From: 2, Votes: []paxos.Vote{vote(1, 2), vote(2, 3)}})
}

func TestAPromiseSaysNothingOfTrimmedSlots(t *testing.T) {
	a := New(State{})
	accept(a, vote(1, 1))
	accept(a, vote(1, 2))
	a.Trim(2)
	if promise := a.Prepare(paxos.Prepare{Ballot: ballot(2), From: 1}).(paxos.Promise); promise.Covers(2) || !promise.Covers(3) {
		t.Errorf("after a trim through slot 2, the promise is %+v", promise)
	}
	expect(t, accept(a, vote(2, 2)), nil)
	expect(t, a.Probe(paxos.Probe{}).Highest, paxos.Slot(2))
}

func TestALongPromiseIsCutIntoPages(t *testing.T) {
	for _, c := range []struct{ size, page int }{{0, paxos.PageSlots}, {paxos.PageBytes / 2, 2}} {
		a, data := New(State{}), make([]byte, c.size)
		for slot := range paxos.Slot(paxos.PageSlots + 1) {
			v := vote(1, slot+1)
			v.Value.Data = data
			accept(a, v)
		}
		promise := a.Prepare(paxos.Prepare{Ballot: ballot(2), From: 1}).(paxos.Promise)
		if last := paxos.Slot(c.page); len(promise.Votes) != c.page || !promise.Covers(last) || promise.Covers(last+1) {
			t.Errorf("of values of %d bytes, a page has %d and runs until slot %d", c.size, len(promise.Votes), promise.Until)
		}
	}
}

func TestWhatIsSavedKeepsPromisesAndVotesAcrossARestart(t *testing.T) {
	a := New(State{})
	accept(a, vote(1, 1))
	accept(a, vote(2, 1))
	a.Prepare(paxos.Prepare{Ballot: ballot(3), From: 1})
	expect(t, New(a.Unsaved()).State(), State{Promised: ballot(3), Votes: []paxos.Vote{vote(2, 1)}})
}

func TestARepeatedMessageNeedsNoWrite(t *testing.T) {
	a := New(State{})
	accept(a, vote(1, 1))
	a.Unsaved()
	expect(t, accept(a, vote(1, 1)), paxos.Accepted{Ballot: ballot(1), Slot: 1})
	a.Prepare(paxos.Prepare{Ballot: ballot(1), From: 1})
	expect(t, a.Unsaved(), State{})
}

func TestATrimFreesItsVotesAndIsNeverUndone(t *testing.T) {
	a := New(State{Promised: ballot(1), Trimmed: 1, Votes: []paxos.Vote{vote(1, 1), vote(1, 2), vote(1, 4)}})
	expect(t, a.State(), State{Promised: ballot(1), Trimmed: 1, Votes: []paxos.Vote{vote(1, 2), vote(1, 4)}})
	a.Trim(3)
	a.Trim(2)
	expect(t, a.State(), State{Promised: ballot(1), Trimmed: 3, Votes: []paxos.Vote{vote(1, 4)}})
}

func TestAProbeReportsTheHighestSlotWithAVote(t *testing.T) {
	a := New(State{Trimmed: 1})
	accept(a, vote(1, 5))
	accept(a, vote(2, 3))
	expect(t, a.Probe(paxos.Probe{}).Highest, paxos.Slot(5))
}
