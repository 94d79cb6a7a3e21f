package proposer

import (
	"slices"
	"testing"

	"paxosd/paxos"
)

func recallBy(node paxos.ID, round uint64) paxos.Recall {
	return paxos.Recall{Era: 1, Ballot: paxos.Ballot{Round: round, Member: node, Boot: 1}}
}

// promiseFrom gives p a promise with no votes, from a slot on, that tells of recalls.
func promiseFrom(p *Proposer, from paxos.ID, slot paxos.Slot, recalls ...paxos.Recall) {
	p.OnPromise(from, paxos.Promise{Ballot: p.highest, From: slot, Recalls: paxos.Recalls{}.With(recalls...)})
}

func TestAPromiseFromBeforeItsSendersRecallDoesNotCount(t *testing.T) {
	latest := recallBy("b", 2)
	for name, arrive := range map[string]func(*Proposer){
		"the promise comes first": func(p *Proposer) {
			promiseFrom(p, "b", 1)
			promiseFrom(p, "a", 1, latest)
		},
		"word of the recall comes first": func(p *Proposer) {
			promiseFrom(p, "a", 1, latest)
			promiseFrom(p, "b", 1)
		},
		"the promise follows an earlier recall": func(p *Proposer) {
			promiseFrom(p, "a", 1, latest)
			promiseFrom(p, "b", 1, recallBy("b", 1))
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := bidding(t, abc, 1)
			arrive(p)
			expectSent(t, p, abc)
			expectResent(t, p, abc, "prepare 5.a from slot 1")
			promiseFrom(p, "b", 1, latest)
			expectSent(t, p, abc, "accept 5.a slot 1 = a/1/1")
		})
	}
}

func TestARecallVoidsOnlyThePromisesOfItsOwnNode(t *testing.T) {
	p := bidding(t, abc, 1)
	promiseFrom(p, "c", 1)
	promiseFrom(p, "a", 1, recallBy("b", 2))
	expectSent(t, p, abc, "accept 5.a slot 1 = a/1/1")
}

func TestAFreshPromiseReplacesAVoidOneThatBeganAtALaterSlot(t *testing.T) {
	p := bidding(t, abc, 1)
	promiseFrom(p, "b", 3)
	promiseFrom(p, "a", 1)
	promiseFrom(p, "b", 1, recallBy("b", 2))
	expectSent(t, p, abc, "accept 5.a slot 1 = a/1/1")
}

func TestALateCopyOfAVoidPromiseDoesNotReplaceAFreshOne(t *testing.T) {
	p := bidding(t, abc, 1)
	promiseFrom(p, "b", 1, recallBy("b", 2))
	promiseFrom(p, "b", 1)
	promiseFrom(p, "a", 1)
	expectSent(t, p, abc, "accept 5.a slot 1 = a/1/1")
}

func TestAVoteInAVoidPromiseIsStillProposed(t *testing.T) {
	p := bidding(t, abc, 1)
	promiseFrom(p, "a", 1, recallBy("b", 4))
	promise(p, "b", rivalVote(3, 1))
	promise(p, "c")
	expectSent(t, p, abc, "accept 5.a slot 1 = b/1/3", "accept 5.a slot 2 = a/1/1")
}

func TestAPromiseCountsOnlyInTheMembershipInWhichItWasAsked(t *testing.T) {
	same := append(slices.Clone(abc), paxos.Era{From: 2, Members: abc[0].Members})
	p := bidding(t, same, 3)
	promise(p, "a")
	promise(p, "b")
	var out paxos.Outbox
	p.Advance(same, 0, &out)
	expectSaid(t, out, "accept 5.a slot 1 = a/1/1", "prepare 5.a from slot 2")
	if len(out) != 6 {
		t.Fatalf("sent %d messages, want both to each of three", len(out))
	}

	promise(p, "c") // late, from the first membership
	promiseFrom(p, "a", 2)
	expectSent(t, p, same)
	expectResent(t, p, same, "accept 5.a slot 1 = a/1/1", "prepare 5.a from slot 2")
	promiseFrom(p, "b", 2)
	expectSent(t, p, same, "accept 5.a slot 2 = a/1/2", "accept 5.a slot 3 = a/1/3")
}

func TestNobodyIsAskedForASlotBeforeTheFirstMembership(t *testing.T) {
	for _, schedule := range []paxos.Schedule{nil, {{From: 2, Members: members("a")}}} {
		p := New("a", 1, 1)
		p.Bid(0)
		expectSent(t, p, schedule)
	}
}
