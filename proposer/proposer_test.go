package proposer

import (
	"fmt"
	"slices"
	"testing"

	"paxosd/internal/verify/describe"
	"paxosd/paxos"
)

func members(ids ...paxos.ID) (ms paxos.Members) {
	for _, id := range ids {
		ms = append(ms, paxos.Member{ID: id, Weight: 1})
	}
	return ms
}

var abc = paxos.Schedule{{From: 1, Members: members("a", "b", "c")}}

func value(origin paxos.ID, seq uint64) paxos.Value {
	return paxos.Value{ID: paxos.ValueID{Origin: origin, Boot: 1, Seq: seq}}
}

func rivalBallot(round uint64) paxos.Ballot { return paxos.Ballot{Round: round, Member: "b", Boot: 1} }

func rivalVote(round uint64, slot paxos.Slot) paxos.Vote {
	return paxos.Vote{Slot: slot, Ballot: rivalBallot(round), Value: value("b", round)}
}

// bidding gives a proposer that has sent its Prepare for ballot 5.a.
func bidding(t *testing.T, schedule paxos.Schedule, values uint64) *Proposer {
	p := New("a", 1, 1)
	for seq := range values {
		p.Submit(value("a", seq+1))
	}
	p.Observe(rivalBallot(4))
	p.Bid(0)
	expectSent(t, p, schedule, "prepare 5.a from slot 1")
	return p
}

func promise(p *Proposer, from paxos.ID, votes ...paxos.Vote) {
	p.OnPromise(from, paxos.Promise{Ballot: p.highest, From: 1, Votes: votes})
}

// said gives each distinct message in out, but for whom it is.
func said(out paxos.Outbox) (lines []string) {
	for _, m := range out {
		lines = append(lines, describe.Body(m.Body))
	}
	return slices.Compact(lines)
}

func expectSaid(t *testing.T, out paxos.Outbox, want ...string) {
	t.Helper()
	if got := said(out); !slices.Equal(got, want) {
		t.Fatalf("sent %q, want %q", got, want)
	}
}

func expectSent(t *testing.T, p *Proposer, schedule paxos.Schedule, want ...string) {
	t.Helper()
	var out paxos.Outbox
	p.Advance(schedule, 0, &out)
	p.Announce(schedule, &out)
	expectSaid(t, out, want...)
}

func TestNothingIsProposedBeforeAQuorumHasPromisedThisBallot(t *testing.T) {
	p := bidding(t, abc, 1)
	promise(p, "a")
	promise(p, "a")
	promise(p, "stranger")
	p.OnPromise("b", paxos.Promise{Ballot: rivalBallot(4), From: 1})
	expectSent(t, p, abc)
	promise(p, "b")
	expectSent(t, p, abc, "accept 5.a slot 1 = a/1/1")
}

func TestTheHighestReportedVoteIsProposedAndHolesGetNoOps(t *testing.T) {
	p := bidding(t, abc, 1)
	promise(p, "a", rivalVote(3, 1), rivalVote(1, 3))
	promise(p, "b", rivalVote(2, 1), rivalVote(4, 3))
	expectSent(t, p, abc,
		"accept 5.a slot 1 = b/1/3", "accept 5.a slot 2 = no-op", "accept 5.a slot 3 = b/1/4", "accept 5.a slot 4 = a/1/1")
}

func TestTheWinnerSkipsPhaseOneUntilItIsOutbid(t *testing.T) {
	p := bidding(t, abc, 0)
	promise(p, "a")
	promise(p, "b")
	p.Submit(value("a", 1))
	expectSent(t, p, abc, "accept 5.a slot 1 = a/1/1")
	p.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
	expectSent(t, p, abc, "commit 5.a below slot 2")
	p.Submit(value("a", 2))
	expectSent(t, p, abc, "accept 5.a slot 2 = a/1/2")
	p.Observe(rivalBallot(6))
	p.Submit(value("a", 3))
	expectSent(t, p, abc)
}

func TestALostSlotIsRetriedWithAHigherBallotInAHigherSlot(t *testing.T) {
	p := bidding(t, abc, 1)
	promise(p, "a")
	promise(p, "b")
	expectSent(t, p, abc, "accept 5.a slot 1 = a/1/1")
	p.Observe(rivalBallot(6))
	p.OnChosen(paxos.Entry{Slot: 1, Value: value("b", 6)})
	expectSent(t, p, abc) // above all, no Commit: it would call a/1/1 chosen

	p.Bid(0)
	expectSent(t, p, abc, "prepare 7.a from slot 2")
	promise(p, "a")
	promise(p, "c")
	expectSent(t, p, abc, "accept 7.a slot 2 = a/1/1")
	if want := (Stats{Ballots: 2, Retries: 1, AcceptConflicts: 1, SlotConflicts: 1}); p.stats != want {
		t.Errorf("counted %+v, want %+v", p.stats, want)
	}
}

func TestABallotThatLosesASlotStillCommitsThoseBeforeIt(t *testing.T) {
	p := bidding(t, abc, 3)
	promise(p, "a")
	promise(p, "b")
	p.Advance(abc, 0, new(paxos.Outbox))
	for i, chosen := range []paxos.Value{value("a", 1), value("b", 6), value("a", 3)} {
		p.OnChosen(paxos.Entry{Slot: paxos.Slot(i + 1), Value: chosen})
	}
	expectSent(t, p, abc, "commit 5.a below slot 2")
}

func TestATrimmedSlotIsNotTakenForOneWithNoVote(t *testing.T) {
	p := bidding(t, abc, 1)
	promise(p, "a")
	p.OnPromise("b", paxos.Promise{Ballot: p.highest, From: 2})
	expectSent(t, p, abc)
	p.OnChosen(paxos.Entry{Slot: 1, Value: value("b", 1)})
	expectSent(t, p, abc, "accept 5.a slot 2 = a/1/1")
}

func TestTheNextPageOfVotesIsAskedForBeforeItsSlotsAreUsed(t *testing.T) {
	p := bidding(t, abc, 1)
	promise(p, "a")
	p.OnPromise("b", paxos.Promise{Ballot: p.highest, From: 1, Until: 2, Votes: []paxos.Vote{rivalVote(1, 1)}})
	expectSent(t, p, abc, "accept 5.a slot 1 = b/1/1", "prepare 5.a from slot 2")
}

func TestAtMostAlphaSlotsAreInFlight(t *testing.T) {
	p := bidding(t, abc, uint64(paxos.Alpha)+1)
	promise(p, "a")
	promise(p, "b")
	var want []string
	for slot := range paxos.Alpha {
		want = append(want, fmt.Sprintf("accept 5.a slot %d = a/1/%[1]d", slot+1))
	}
	expectSent(t, p, abc, want...)
	p.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
	expectSent(t, p, abc, "accept 5.a slot 9 = a/1/9")
}

func TestEachMembershipNeedsItsOwnQuorumOfPromises(t *testing.T) {
	changing := append(slices.Clone(abc), paxos.Era{From: 2, Members: members("a", "d", "e")})
	p := bidding(t, changing, 2)
	promise(p, "a")
	promise(p, "b")
	expectSent(t, p, changing, "accept 5.a slot 1 = a/1/1", "prepare 5.a from slot 2")
	promiseFrom(p, "d", 2)
	expectSent(t, p, changing)
	promiseFrom(p, "a", 2)
	expectSent(t, p, changing, "accept 5.a slot 2 = a/1/2")
}

func TestNoBallotIsUsedAgainAfterARestart(t *testing.T) {
	before, after := New("a", 1, 1), New("a", 2, 1)
	before.Bid(0)
	after.Bid(0)
	if before.highest == after.highest {
		t.Errorf("both lives bid %v", after.highest)
	}
}

// proposing gives a proposer that has won ballot 5.a, and sent its values in slots from 1.
func proposing(t *testing.T, schedule paxos.Schedule, values uint64) *Proposer {
	p := bidding(t, schedule, values)
	promise(p, "a")
	promise(p, "b")
	p.Advance(schedule, 0, new(paxos.Outbox))
	return p
}

func expectResent(t *testing.T, p *Proposer, schedule paxos.Schedule, want ...string) {
	t.Helper()
	var out paxos.Outbox
	p.Resend(schedule, &out)
	expectSaid(t, out, want...)
}

// An Accept or a Commit of ballot 5.a that names a later first slot would call a/1/1 chosen in slot 1.
func TestABallotEndsWhenItsProposalMayHaveLost(t *testing.T) {
	for name, pass := range map[string]func(*Proposer){
		"within a snapshot":          func(p *Proposer) { p.Skip(1) },
		"to a ballot it never heard": func(p *Proposer) { p.OnChosen(paxos.Entry{Slot: 1, Value: value("b", 6)}) },
	} {
		t.Run(name, func(t *testing.T) {
			p := proposing(t, abc, 2)
			pass(p)
			expectResent(t, p, abc)
			p.OnChosen(paxos.Entry{Slot: 2, Value: value("a", 2)})
			expectSent(t, p, abc)
			p.Bid(0)
			expectSent(t, p, abc, "prepare 6.a from slot 3")
		})
	}
}

func TestAHoleIsFilledWhicheverPromiseReportsTheLastVote(t *testing.T) {
	p := bidding(t, abc, 0)
	promise(p, "a", rivalVote(3, 3))
	promise(p, "b", rivalVote(1, 1))
	expectSent(t, p, abc, "accept 5.a slot 1 = b/1/1", "accept 5.a slot 2 = no-op", "accept 5.a slot 3 = b/1/3")
}

func TestAPageOfVotesIsAskedForOnceAndOnlyWhenItIsNeeded(t *testing.T) {
	p := bidding(t, abc, 1)
	first := paxos.Promise{Ballot: p.highest, From: 1, Until: 2, Votes: []paxos.Vote{rivalVote(1, 1)}}
	p.OnPromise("b", first)
	expectSent(t, p, abc)
	promise(p, "a")
	expectSent(t, p, abc, "accept 5.a slot 1 = b/1/1", "prepare 5.a from slot 2")
	expectSent(t, p, abc)
	p.OnPromise("b", paxos.Promise{Ballot: p.highest, From: 2})
	p.OnPromise("b", first) // a late copy
	expectSent(t, p, abc, "accept 5.a slot 2 = a/1/1")
}

func TestAVacantSeatIsNotAskedForAPromise(t *testing.T) {
	p := New("a", 1, 1)
	p.Bid(0)
	var out paxos.Outbox
	p.Advance(paxos.Schedule{{From: 1, Members: members("a", paxos.NewID("b", ""))}}, 0, &out)
	if len(out) != 1 {
		t.Errorf("sent %v", out)
	}
}

func TestAChosenProposalIsAnnouncedThoughAnotherSlotFollowsIt(t *testing.T) {
	p := proposing(t, abc, 1)
	p.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
	p.OnChosen(paxos.Entry{Slot: 2, Value: value("b", 6)})
	expectSent(t, p, abc, "commit 5.a below slot 3")
}

func TestNoMembershipIsAskedForPromisesWhileItCouldStillChange(t *testing.T) {
	changing := append(slices.Clone(abc), paxos.Era{From: 1 + paxos.Alpha, Members: members("d")})
	var out paxos.Outbox
	proposing(t, changing, uint64(paxos.Alpha)).Resend(changing, &out)
	if slices.ContainsFunc(out, func(m paxos.Message) bool { return m.To == "d" }) {
		t.Errorf("sent %q", said(out))
	}
}

func TestALongTermKeepsNothingOfChosenSlots(t *testing.T) {
	p := bidding(t, abc, 0)
	promise(p, "a", rivalVote(1, 1))
	promise(p, "b")
	expectSent(t, p, abc, "accept 5.a slot 1 = b/1/1")
	p.OnChosen(paxos.Entry{Slot: 1, Value: value("b", 1)})
	promise(p, "c", rivalVote(1, 1))
	if term := p.term; len(term.proposed)+len(term.reported)+len(term.promises["c"].Votes) > 0 {
		t.Errorf("it keeps %+v", term)
	}
}

func TestBeingOutbidIsAConflictOnlyIfItCutsSomethingShort(t *testing.T) {
	for want, p := range map[Stats]*Proposer{
		{Ballots: 1, PrepareConflicts: 1}: bidding(t, abc, 1),
		{Ballots: 1, AcceptConflicts: 1}:  proposing(t, abc, 1),
		{Ballots: 1}:                      proposing(t, abc, 0),
	} {
		p.Observe(rivalBallot(6))
		if p.stats != want {
			t.Errorf("counted %+v, want %+v", p.stats, want)
		}
	}
}

func TestAPrepareThatHadNoAnswerIsSentAgain(t *testing.T) {
	expectResent(t, bidding(t, abc, 1), abc, "prepare 5.a from slot 1")
}

func TestAValueThatIsSubmittedTwiceTakesOneSlotAndAnAdoptedOneIsARetry(t *testing.T) {
	p := bidding(t, abc, 1)
	p.Submit(value("a", 1))
	promise(p, "a", rivalVote(1, 1))
	promise(p, "b")
	expectSent(t, p, abc, "accept 5.a slot 1 = b/1/1", "accept 5.a slot 2 = a/1/1")
	if p.stats.Retries != 1 {
		t.Errorf("counted %+v", p.stats)
	}
}
