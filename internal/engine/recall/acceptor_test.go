package recall

import (
	"reflect"
	"testing"

	"paxosd/acceptor"
	"paxosd/paxos"
)

func ballot(round uint64, node paxos.ID) paxos.Ballot {
	return paxos.Ballot{Round: round, Member: node, Boot: 1}
}

func recallBy(node paxos.ID, era paxos.Slot, round uint64) paxos.Recall {
	return paxos.Recall{Era: era, Ballot: ballot(round, node)}
}

func askFor(name paxos.Recall, from paxos.Slot) Ask {
	return Ask{Prepare: paxos.Prepare{Ballot: name.Ballot, From: from}, Era: name.Era}
}

func voteIn(slot paxos.Slot, round uint64) paxos.Vote {
	return paxos.Vote{Slot: slot, Ballot: ballot(round, "p"), Value: paxos.Value{ID: paxos.ValueID{Origin: "p", Boot: 1, Seq: round}}}
}

func holding(state acceptor.State, recalls ...paxos.Recall) *Acceptor {
	return &Acceptor{Acceptor: acceptor.New(state), Recalls: recalls}
}

func expect[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func TestAnAnswerIsAPromiseWhetherOrNotItsSenderIsSound(t *testing.T) {
	name, other := recallBy("a", 1, 5), recallBy("c", 1, 2)
	for _, sound := range []bool{true, false} {
		a := holding(acceptor.State{Votes: []paxos.Vote{voteIn(1, 3), voteIn(2, 3)}}, other)
		expect[paxos.Body](t, "answer", a.Answer(askFor(name, 2), sound), Answer{
			Promise: paxos.Promise{Ballot: name.Ballot, From: 2, Votes: []paxos.Vote{voteIn(2, 3)}, Recalls: paxos.Recalls{name, other}},
			Sound:   sound,
		})
		expect[paxos.Body](t, "a lower Accept", a.Accept(paxos.Accept{Ballot: ballot(4, "p"), Slot: 3}), paxos.Refusal{Promised: name.Ballot})
	}
}

func TestAPromiseTellsOfTheRecallsThatItsSenderHasAnswered(t *testing.T) {
	a, name := holding(acceptor.State{}), recallBy("a", 1, 5)
	a.Answer(askFor(name, 1), true)
	expect[paxos.Body](t, "a higher Prepare", a.Prepare(paxos.Prepare{Ballot: ballot(6, "p"), From: 1}),
		paxos.Promise{Ballot: ballot(6, "p"), From: 1, Recalls: paxos.Recalls{name}})
	expect[paxos.Body](t, "a lower Prepare", a.Prepare(paxos.Prepare{Ballot: ballot(4, "p"), From: 1}),
		paxos.Refusal{Promised: ballot(6, "p")})
}

func TestARecallBelowThePromiseIsRefusedAndNotRemembered(t *testing.T) {
	a := holding(acceptor.State{Promised: ballot(6, "p")})
	expect[paxos.Body](t, "reply", a.Answer(askFor(recallBy("a", 1, 5), 1), true), paxos.Refusal{Promised: ballot(6, "p")})
	expect(t, "recalls", a.Recalls, nil)
}

func TestARecallAboveThePromiseIsRefusedOnlyIfItsNodeHasMadeALaterOne(t *testing.T) {
	known := recallBy("a", 9, 5)
	for name, answered := range map[paxos.Recall]bool{
		recallBy("a", 9, 4):  false,
		recallBy("a", 1, 6):  false,
		known:                true,
		recallBy("a", 9, 6):  true,
		recallBy("a", 10, 4): true,
		recallBy("b", 1, 4):  true,
	} {
		a := holding(acceptor.State{}, known)
		reply := a.Answer(askFor(name, 1), true)
		if _, granted := reply.(Answer); granted != answered || (a.State().Promised == name.Ballot) != answered {
			t.Errorf("%v gets %v, and leaves the promise %v", name, reply, a.State().Promised)
		}
	}
}

func TestAnAnswerThatLeavesOutVotesNamesTheSlotOfTheLast(t *testing.T) {
	var votes []paxos.Vote
	for slot := range paxos.Slot(paxos.PageSlots + 10) {
		votes = append(votes, voteIn(slot+1, 3))
	}
	a, name := holding(acceptor.State{Votes: votes}), recallBy("a", 1, 5)
	page := a.Answer(askFor(name, 1), true).(Answer)
	expect(t, "first page", [2]paxos.Slot{page.Until, page.Last}, [2]paxos.Slot{paxos.PageSlots + 1, paxos.PageSlots + 10})
	page = a.Answer(askFor(name, page.Until), true).(Answer)
	expect(t, "last page", [2]paxos.Slot{page.Until, page.Last}, [2]paxos.Slot{})
}

func TestTakingUpKeepsTheHigherVoteInEachSlot(t *testing.T) {
	a := holding(acceptor.State{Votes: []paxos.Vote{voteIn(1, 2), voteIn(2, 4), voteIn(4, 1)}})
	a.TakeUp(Outcome{Recall: recallBy("a", 1, 5), Votes: []paxos.Vote{voteIn(1, 3), voteIn(2, 3), voteIn(3, 3)}})
	expect(t, "votes", a.State().Votes, []paxos.Vote{voteIn(1, 3), voteIn(2, 4), voteIn(3, 3), voteIn(4, 1)})
}

func TestTakingUpRaisesThePromiseToTheRecallAndNeverLowersIt(t *testing.T) {
	name := recallBy("a", 1, 5)
	for before, want := range map[paxos.Ballot]paxos.Ballot{ballot(4, "p"): name.Ballot, ballot(6, "p"): ballot(6, "p")} {
		a := holding(acceptor.State{Promised: before})
		a.TakeUp(Outcome{Recall: name})
		expect(t, "promise", a.State().Promised, want)
	}
}

func TestTakingUpTrimsTheAppliedSlotsAndNeverUntrims(t *testing.T) {
	for before, from := range map[paxos.Slot]paxos.Slot{1: 4, 7: 8} {
		a := holding(acceptor.State{Trimmed: before})
		a.TakeUp(Outcome{Recall: recallBy("a", 1, 5), Applied: 3})
		expect(t, "first slot promised", a.Prepare(paxos.Prepare{Ballot: ballot(6, "p"), From: 1}).(paxos.Promise).From, from)
	}
}

// It may have answered the recalls of others, and forgotten them.
func TestTakingUpRemembersItsOwnRecallAndAllThatItHeardOf(t *testing.T) {
	own, held, heard := recallBy("a", 1, 5), recallBy("b", 1, 4), recallBy("c", 1, 3)
	a := holding(acceptor.State{}, held)
	a.TakeUp(Outcome{Recall: own, Recalls: paxos.Recalls{recallBy("b", 1, 2), heard}})
	expect(t, "recalls", a.Recalls, paxos.Recalls{own, held, heard})
}

func TestOnlyVotesAboveTheSendersOwnRecallAreSureToBeCast(t *testing.T) {
	votes := func() []paxos.Vote { return []paxos.Vote{voteIn(1, 4), voteIn(2, 6), voteIn(3, 2)} }
	m := paxos.Promise{Votes: votes(), Recalls: paxos.Recalls{recallBy("a", 1, 5), recallBy("c", 1, 7)}}
	expect(t, "cast by a", Cast("a", m), []paxos.Vote{voteIn(2, 6)})
	expect(t, "cast by b, which never recalled", Cast("b", m), votes())
	expect(t, "left in the promise", m.Votes, votes())
}
