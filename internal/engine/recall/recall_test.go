package recall

import (
	"fmt"
	"strings"
	"testing"

	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

// members gives one voter of weight 1 for each letter.
func members(letters string) (ms paxos.Members) {
	for _, letter := range letters {
		ms = append(ms, paxos.Member{ID: paxos.ID(letter), Weight: 1})
	}
	return ms
}

// A trial is an attempt by node a, with what that node has applied.
type trial struct {
	*Recall
	t        *testing.T
	first    paxos.Slot
	schedule paxos.Schedule
}

func begin(t *testing.T, ms paxos.Members) *trial {
	return &trial{New(recallBy("a", 1, 5)), t, 1, paxos.Schedule{{From: 1, Members: ms}}}
}

// underWay gives an attempt that its own acceptor has answered.
func underWay(t *testing.T, ms paxos.Members) *trial {
	r := begin(t, ms)
	r.take("a", inDoubt())
	return r
}

func sound(votes ...paxos.Vote) Answer {
	m := inDoubt(votes...)
	m.Sound = true
	return m
}

func inDoubt(votes ...paxos.Vote) Answer {
	return Answer{Promise: paxos.Promise{Ballot: ballot(5, "a"), From: 1, Votes: votes}}
}

func page(m Answer, from, until paxos.Slot) Answer {
	m.From, m.Until = from, until
	return m
}

func knowing(m Answer, recalls ...paxos.Recall) Answer {
	m.Recalls = recalls
	return m
}

// changeIn gives a vote for a value that changes the membership.
func changeIn(slot paxos.Slot, round uint64, ms paxos.Members) paxos.Vote {
	v := voteIn(slot, round)
	v.Value.Data = replica.NewReconfiguration(paxos.Era{From: 1}, ms).AppendTo(replica.NewBatch(0, 0))
	return v
}

func (r *trial) take(from paxos.ID, m Answer) {
	r.t.Helper()
	expect(r.t, "news", r.OnAnswer(from, m), true)
}

func (r *trial) ignore(from paxos.ID, m Answer) {
	r.t.Helper()
	expect(r.t, "news", r.OnAnswer(from, m), false)
}

func (r *trial) expectMissing(want ...paxos.ID) {
	r.t.Helper()
	expect(r.t, "missing", r.Missing(r.first, r.schedule), want)
}

// expectAsked takes each node and the slot that it is asked from, as in "b1 c4".
func (r *trial) expectAsked(want string) {
	r.t.Helper()
	var out paxos.Outbox
	r.Ask(r.first, r.schedule, &out)
	var asked []string
	for _, m := range out {
		ask := m.Body.(Ask)
		expect(r.t, "ask", ask, askFor(r.name, ask.From))
		asked = append(asked, fmt.Sprint(m.To, ask.From))
	}
	expect(r.t, "asked", strings.Join(asked, " "), want)
}

func TestTheKindsAreThoseOnTheWire(t *testing.T) {
	expect(t, "kinds", []string{Ask{}.Kind(), Answer{}.Kind()}, []string{"recall", "recalled"})
}

func TestNoPeerIsAskedBeforeTheNodesOwnAcceptorHasToldAll(t *testing.T) {
	r := begin(t, members("abc"))
	r.expectAsked("a1")
	r.take("a", page(inDoubt(), 1, 4))
	r.expectAsked("a4")
	r.take("a", page(inDoubt(), 4, 0))
	r.expectAsked("b1 c1")
}

func TestTheNodesOwnAnswerIsNeededEvenBesideASoundQuorum(t *testing.T) {
	r := begin(t, members("abc"))
	r.expectMissing("a", "b", "c")
	r.take("b", sound())
	r.take("c", sound())
	r.expectMissing("a")
	r.take("a", inDoubt())
	r.expectMissing()
}

func TestAQuorumOfSoundVotersEndsARecall(t *testing.T) {
	r := underWay(t, members("abcde"))
	r.take("b", sound())
	r.take("c", sound())
	r.take("stranger", sound())
	r.expectMissing("d", "e")
	r.take("d", sound())
	r.expectMissing()
}

func TestWithNoSoundQuorumEveryVoterMustAnswer(t *testing.T) {
	r := underWay(t, members("abcde"))
	r.take("b", sound())
	r.take("c", sound())
	r.take("d", inDoubt())
	r.expectMissing("e")
	r.take("e", inDoubt())
	r.expectMissing()
}

func TestALoneVoterNeedsOnlyItself(t *testing.T) {
	r := underWay(t, members("a"))
	r.expectMissing()
	r.expectAsked("")
}

func TestASoundQuorumIsOneOfWeight(t *testing.T) {
	ms := members("abcde")
	ms[4].Weight = 5
	light, heavy := underWay(t, ms), underWay(t, ms)
	for _, id := range []paxos.ID{"b", "c", "d"} {
		light.take(id, sound())
	}
	light.expectMissing("e")
	heavy.take("e", sound())
	heavy.expectMissing()
}

func TestMembersThatDoNotVoteAreNeitherAskedNorAwaited(t *testing.T) {
	r := underWay(t, append(members("ab"), paxos.Member{ID: "c"}, paxos.Member{ID: paxos.NewID("d", ""), Weight: 1}))
	r.expectAsked("b1")
	r.expectMissing("b")
	r.take("c", sound())
	r.expectMissing("b")
}

func TestANodeThatDoesNotVoteStillNeedsItsOwnAnswer(t *testing.T) {
	r := begin(t, append(members("b"), paxos.Member{ID: "a"}))
	r.take("b", sound())
	r.expectMissing("a")
}

func TestAVoterInDoubtIsAskedAgainUntilItIsSound(t *testing.T) {
	r := underWay(t, members("abcde"))
	r.take("b", sound())
	r.take("c", sound())
	r.take("d", inDoubt())
	r.ignore("d", inDoubt())
	r.expectAsked("d1 e1")
	r.take("d", sound())
	r.ignore("d", sound())
	r.ignore("d", inDoubt()) // a late copy
	r.expectAsked("e1")
	r.expectMissing()
}

func TestEachMembershipFromTheFirstUnappliedSlotOnMustAnswer(t *testing.T) {
	r := &trial{New(recallBy("a", 20, 5)), t, 10, paxos.Schedule{
		{From: 1, Members: members("axy")}, {From: 10, Members: members("abc")}, {From: 20, Members: members("acd")},
	}}
	r.take("a", inDoubt())
	r.expectAsked("b10 c10 d10")
	r.expectMissing("b", "c", "d")
	r.take("b", sound())
	r.take("c", sound())
	r.expectMissing("d")
}

func TestASoundQuorumOfOneMembershipDoesNotExcuseTheNext(t *testing.T) {
	r := underWay(t, members("abc"))
	r.take("b", sound(changeIn(1, 3, members("ade"))))
	r.take("c", sound())
	r.expectMissing("d", "e")
}

func TestAnAttemptFromBeforeTheLatestMembershipNeverEnds(t *testing.T) {
	r := underWay(t, members("a"))
	r.schedule = append(r.schedule, paxos.Era{From: 2, Members: members("a")})
	r.expectMissing("a")
}

func TestAMembershipInAVoteMustAnswerAndMayTellOfAnother(t *testing.T) {
	r := underWay(t, members("ab"))
	r.take("b", sound(changeIn(1, 3, members("bc"))))
	r.expectAsked("c1")
	r.take("c", sound(changeIn(9, 3, members("cd"))))
	expect(t, "memberships", r.Memberships(r.first, r.schedule), []paxos.Members{members("ab"), members("bc"), members("cd")})
	r.expectMissing("d")
	r.take("d", sound())
	r.expectMissing()
}

func TestAMembershipInAVoteIsDroppedOnceThatVoteIsOutbidOrItsSlotApplied(t *testing.T) {
	r := underWay(t, members("abc"))
	r.take("b", sound(changeIn(1, 3, members("x")), changeIn(2, 3, members("y"))))
	r.expectMissing("c", "x", "y")
	r.take("c", sound(voteIn(2, 4)))
	r.expectMissing("x")
	r.first = 2
	r.expectMissing()
}

func TestAnAnswerSaysNothingOfTrimmedSlotsUntilTheNodeHasAppliedThem(t *testing.T) {
	r := underWay(t, members("abc"))
	r.take("b", sound())
	r.take("c", page(sound(), 4, 0))
	r.first = 3
	r.expectMissing("c")
	r.first = 4
	r.expectMissing()
}

func TestAVoterIsHeardOnlyWhenItsPagesAreJoined(t *testing.T) {
	r := underWay(t, members("ab"))
	r.take("b", page(sound(voteIn(1, 3)), 1, 2))
	r.expectAsked("b2")
	r.take("b", page(sound(voteIn(2, 3)), 2, 3))
	r.ignore("b", page(sound(), 1, 2)) // late copies
	r.ignore("b", page(sound(), 2, 3))
	r.expectAsked("b3")
	r.expectMissing("b")
	r.take("b", page(sound(voteIn(3, 3)), 3, 0))
	r.ignore("b", page(sound(), 2, 3))
	r.expectAsked("")
	r.expectMissing()
	expect(t, "votes", r.Outcome(1).Votes, []paxos.Vote{voteIn(1, 3), voteIn(2, 3), voteIn(3, 3)})
}

func TestPagesWithAGapBetweenThemAreNotJoined(t *testing.T) {
	r := underWay(t, members("ab"))
	r.take("b", page(sound(), 1, 2))
	r.take("b", page(sound(), 3, 0)) // it has trimmed slot 2 meanwhile
	r.expectMissing("b")
	r.first = 3
	r.expectMissing()
}

func TestTheNextPageSkipsTheSlotsThatWereAppliedMeanwhile(t *testing.T) {
	r := underWay(t, members("ab"))
	r.take("b", page(sound(), 1, 2))
	r.first = 6
	r.expectAsked("b6")
	r.expectMissing("b")
	r.take("b", page(sound(), 6, 0))
	r.expectMissing()
}

func TestAnAnswerIsSoundOnlyIfEveryPageIs(t *testing.T) {
	for _, c := range []struct {
		first, second Answer
		missing       []paxos.ID
	}{
		{sound(), sound(), nil},
		{inDoubt(), sound(), []paxos.ID{"c"}},
		{sound(), inDoubt(), []paxos.ID{"c"}},
	} {
		ms := members("abc")
		ms[1].Weight = 3
		r := underWay(t, ms)
		r.take("b", page(c.first, 1, 2))
		r.take("b", page(c.second, 2, 0))
		r.expectMissing(c.missing...)
	}
}

func TestLaterPagesAreNotNeededOnceTheLastVoteIsInAnAppliedSlot(t *testing.T) {
	r := underWay(t, members("ab"))
	m := page(sound(), 1, 2)
	m.Last = 7
	r.take("b", m)
	r.first = 7
	r.expectMissing("b")
	r.expectAsked("b7")
	r.first = 8
	r.expectMissing()
	r.expectAsked("")
}

func TestAnAnswerToAnotherAttemptIsIgnored(t *testing.T) {
	r := underWay(t, members("ab"))
	m := sound(voteIn(1, 3))
	m.Ballot.Boot++
	r.ignore("b", m)
	r.expectMissing("b")
	expect(t, "votes", r.Outcome(1).Votes, nil)
}

func TestAnAnswerFromBeforeItsSendersRecallDoesNotCount(t *testing.T) {
	latest := recallBy("b", 1, 2)
	for name, arrive := range map[string]func(*trial){
		"the answer comes first": func(r *trial) {
			r.take("b", sound())
			r.take("c", knowing(sound(), latest))
		},
		"word of the recall comes first": func(r *trial) {
			r.take("c", knowing(sound(), latest))
			r.ignore("b", sound())
		},
		"the answer follows an earlier recall": func(r *trial) {
			r.take("c", knowing(sound(), latest))
			r.ignore("b", knowing(sound(), recallBy("b", 1, 1)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := underWay(t, members("abc"))
			arrive(r)
			r.expectMissing("b")
			r.expectAsked("b1")
			r.take("b", knowing(inDoubt(), latest))
			r.ignore("b", sound()) // a late copy
			r.expectMissing()
		})
	}
}

func TestAPageFromBeforeItsSendersRecallIsNotContinued(t *testing.T) {
	latest := recallBy("b", 1, 2)
	r := underWay(t, members("abc"))
	r.take("b", page(sound(), 1, 4))
	r.take("c", knowing(sound(), latest))
	r.expectAsked("b1")
	r.OnAnswer("b", knowing(page(sound(), 4, 0), latest))
	r.expectMissing("b")
}

// Such a page looks like the answer of an acceptor that has trimmed the slots before it.
func TestAVoterWhoseLaterPageStandsAloneIsAskedFromTheStart(t *testing.T) {
	latest := recallBy("b", 1, 2)
	for name, answers := range map[string][]Answer{
		"a sound page comes twice":      {page(inDoubt(), 1, 4), page(sound(), 4, 0), page(sound(), 4, 0)},
		"it recalls between two pages":  {page(sound(), 1, 4), knowing(page(sound(), 4, 0), latest)},
		"it is in doubt by the second":  {page(sound(), 1, 4), knowing(page(inDoubt(), 4, 0), latest)},
		"a third page is still to come": {page(sound(), 1, 4), knowing(page(sound(), 4, 8), latest)},
	} {
		t.Run(name, func(t *testing.T) {
			r := underWay(t, members("ab"))
			for _, m := range answers {
				r.OnAnswer("b", m)
			}
			r.expectAsked("b1")
			r.take("b", page(answers[len(answers)-1], 1, 0))
			r.expectMissing()
		})
	}
}

func TestTheOutcomeHasTheHighestVoteInEachUnappliedSlotAndEveryRecall(t *testing.T) {
	r := underWay(t, members("abc"))
	ofB, ofC := recallBy("b", 1, 1), recallBy("c", 1, 2)
	r.take("b", knowing(sound(voteIn(2, 4), voteIn(3, 4), voteIn(4, 2), voteIn(7, 1)), ofB))
	r.take("c", knowing(inDoubt(voteIn(3, 3), voteIn(4, 3), voteIn(5, 1)), ofC))
	expect(t, "outcome", r.Outcome(3), Outcome{
		Recall:  r.name,
		Applied: 2,
		Votes:   []paxos.Vote{voteIn(3, 4), voteIn(4, 3), voteIn(5, 1), voteIn(7, 1)},
		Recalls: paxos.Recalls{ofB, ofC},
	})
}

func TestOnlyTheHighestVoteOfASlotTakesMemory(t *testing.T) {
	r := underWay(t, members("ab"))
	r.take("b", sound(voteIn(1, 3)))
	expect(t, "votes kept with the answer", r.answers["b"].Votes, nil)
}
