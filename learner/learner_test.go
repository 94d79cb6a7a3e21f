package learner

import (
	"slices"
	"testing"
	"time"

	"paxosd/paxos"
)

func members(ids ...paxos.ID) (ms paxos.Members) {
	for _, id := range ids {
		ms = append(ms, paxos.Member{ID: id, Weight: 1})
	}
	return ms
}

var (
	abc      = members("a", "b", "c")
	schedule = paxos.Schedule{{From: 1, Members: abc}}
)

func ballot(round uint64) paxos.Ballot { return paxos.Ballot{Round: round, Member: "p"} }

func value(seq uint64) paxos.Value { return paxos.Value{ID: paxos.ValueID{Origin: "p", Seq: seq}} }

// propose shows l a proposal and the votes for it.
func propose(l *Learner, round uint64, slot paxos.Slot, seq uint64, voters ...paxos.ID) {
	l.OnAccept(paxos.Accept{Ballot: ballot(round), Slot: slot, Value: value(seq)})
	for _, voter := range voters {
		l.OnAccepted(voter, paxos.Accepted{Ballot: ballot(round), Slot: slot})
	}
}

func expectNext(t *testing.T, l *Learner, s paxos.Schedule, want ...uint64) {
	t.Helper()
	var got []uint64
	for e, ok := l.Next(s); ok; e, ok = l.Next(s) {
		got = append(got, e.Value.ID.Seq)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("learned %v, want %v", got, want)
	}
}

func TestAValueIsChosenOnlyByAQuorumUnderOneBallot(t *testing.T) {
	l := New(0, nil)
	propose(l, 1, 1, 7, "a", "a", "stranger")
	propose(l, 2, 1, 7, "b")
	expectNext(t, l, schedule)
	propose(l, 2, 1, 7, "c")
	expectNext(t, l, schedule, 7)
}

func TestAVoteThatOvertakesItsAcceptCountsForThatBallotAlone(t *testing.T) {
	l := New(0, nil)
	l.OnAccepted("a", paxos.Accepted{Ballot: ballot(2), Slot: 1})
	l.OnAccepted("b", paxos.Accepted{Ballot: ballot(2), Slot: 1})
	l.OnCommit(paxos.Commit{Ballot: ballot(2), First: 2})
	expectNext(t, l, schedule)
	propose(l, 1, 1, 10, "c")
	expectNext(t, l, schedule)
	propose(l, 2, 1, 20)
	expectNext(t, l, schedule, 20)
}

func TestEarlyVotesTakeBoundedMemory(t *testing.T) {
	l := New(1, nil)
	for slot := range 2 * horizon {
		for round := range uint64(3) {
			l.OnAccepted("a", paxos.Accepted{Ballot: ballot(round + 1), Slot: slot})
		}
	}
	if len(l.early) != int(horizon) || len(l.early[2]) != 1 {
		t.Fatalf("it keeps votes in %d slots, and %d in the first", len(l.early), len(l.early[2]))
	}
	l.OnChosen(paxos.Chosen{Entries: []paxos.Entry{{Slot: 2, Value: value(1)}}})
	expectNext(t, l, schedule, 1)
	if l.early[2] != nil {
		t.Error("it keeps the votes of a slot that it has handed over")
	}
	l.Skip(horizon)
	if len(l.early) != 1 {
		t.Errorf("after a snapshot it keeps votes in %d slots", len(l.early))
	}
}

func TestWithAGapAReadDoesNotWaitForTheAnswersToAnEarlierOne(t *testing.T) {
	for gap, want := range map[time.Duration][3]int{0: {3, 0, 0}, 5: {3, 0, 3}} {
		r := NewReads(1)
		r.Gap = gap
		var sent [3]int
		for i, now := range []time.Duration{100, 104, 105} {
			var out paxos.Outbox
			r.Begin()
			r.Tick(&paxos.Clock{Now: now}, 1, abc, time.Second, &out)
			sent[i] = len(out)
		}
		if sent != want {
			t.Errorf("with a gap of %v, it sent %v probes", gap, sent)
		}
	}
}

func TestSlotsAreHandedOverInOrder(t *testing.T) {
	l := New(0, nil)
	propose(l, 1, 2, 20, "a", "b")
	expectNext(t, l, schedule)
	propose(l, 1, 1, 10, "a", "b")
	expectNext(t, l, schedule, 10, 20)
}

func TestACommitMarksOnlyProposalsOfItsOwnBallot(t *testing.T) {
	l := New(0, nil)
	propose(l, 1, 1, 10)
	l.OnCommit(paxos.Commit{Ballot: ballot(2), First: 3})
	expectNext(t, l, schedule)
	propose(l, 2, 1, 11)
	propose(l, 2, 2, 20)
	l.OnCommit(paxos.Commit{Ballot: ballot(2), First: 2})
	expectNext(t, l, schedule, 11)
}

func TestAnAcceptIsACommitToo(t *testing.T) {
	l := New(0, nil)
	propose(l, 1, 1, 10)
	l.OnAccept(paxos.Accept{Ballot: ballot(1), Slot: 2, Value: value(20), First: 2})
	expectNext(t, l, schedule, 10)
}

func TestVotesInPromisesCount(t *testing.T) {
	l, votes := New(0, nil), []paxos.Vote{{Slot: 1, Ballot: ballot(1), Value: value(10)}}
	l.OnVotes("a", votes)
	expectNext(t, l, schedule)
	l.OnVotes("b", votes)
	expectNext(t, l, schedule, 10)
}

func TestALateProposalCostsNoOtherItsVotesAndChangesNoValue(t *testing.T) {
	l := New(0, nil)
	propose(l, 2, 1, 11, "a")
	propose(l, 1, 1, 10)
	propose(l, 2, 1, 11, "b")
	propose(l, 1, 2, 20, "a")
	propose(l, 2, 2, 20)
	propose(l, 1, 2, 20, "b")
	propose(l, 2, 3, 31)
	propose(l, 1, 3, 30)
	expectNext(t, l, schedule, 11, 20)
	propose(l, 3, 3, 30, "a", "b")
	expectNext(t, l, schedule, 30)
}

func TestEverySlotThatIsHeardOfIsInUse(t *testing.T) {
	for name, hear := range map[string]func(*Learner){
		"a proposal":     func(l *Learner) { propose(l, 1, 900, 1) },
		"a chosen value": func(l *Learner) { l.OnChosen(paxos.Chosen{Entries: []paxos.Entry{{Slot: 900}}}) },
		"a snapshot":     func(l *Learner) { l.Skip(900) },
	} {
		l := New(0, nil)
		hear(l)
		if l.Highest() != 900 {
			t.Errorf("after %s, the highest slot is %d", name, l.Highest())
		}
	}
}

func TestProposalsTakeBoundedMemory(t *testing.T) {
	l := New(0, nil)
	expectKept := func(what string, slots int) {
		t.Helper()
		if len(l.proposals) != slots || len(l.chosen) != slots {
			t.Fatalf("%s, it keeps proposals in %d slots and outcomes in %d, want %d", what, len(l.proposals), len(l.chosen), slots)
		}
	}
	for slot := range 2 * horizon {
		propose(l, 1, slot+1, 1)
		propose(l, 2, slot+1, 2, "a")
		propose(l, 2, slot+1, 2, "a")
	}
	if kept := l.proposals[1]; len(kept) != 1 || len(kept[0].voters) != 1 {
		t.Errorf("of a dead proposal and a repeated one, it keeps %v", kept)
	}
	l.OnCommit(paxos.Commit{Ballot: ballot(2), First: ^paxos.Slot(0)})
	expectKept("far behind", int(horizon))
	l.Next(schedule)
	propose(l, 3, 1, 2)
	expectKept("after a slot", int(horizon)-1)
	l.Skip(horizon - 1)
	expectKept("after a snapshot", 1)
}

func TestVotesAreWeighedByTheMembershipOfTheirSlot(t *testing.T) {
	changing := append(slices.Clone(schedule), paxos.Era{From: 2, Members: members("c", "d", "e")})
	l := New(0, nil)
	propose(l, 1, 1, 10, "a", "b")
	propose(l, 1, 2, 20, "a", "b", "c")
	expectNext(t, l, changing, 10)
	propose(l, 1, 2, 20, "d")
	expectNext(t, l, changing, 20)
}

func TestAStragglerGetsTheLogOrIsToldThatItIsTrimmed(t *testing.T) {
	l := New(3, []paxos.Entry{{Slot: 1, Value: value(10)}, {Slot: 3, Value: value(30)}, {Slot: 4, Value: value(40)}})
	expectNext(t, l, schedule, 40)
	if reply := l.OnFetch(paxos.Fetch{From: 1}); reply != (paxos.Trimmed{Through: 2}) {
		t.Errorf("a fetch from before a gap gave %v", reply)
	}
	straggler := New(2, nil)
	straggler.OnChosen(l.OnFetch(paxos.Fetch{From: 3}).(paxos.Chosen))
	expectNext(t, straggler, schedule, 30, 40)
	l.Trim(3)
	if l.Holds(3) || !l.Holds(4) || l.OnFetch(paxos.Fetch{From: 5}) != nil {
		t.Errorf("after a trim through slot 3, the log is %v", l.log)
	}
}

func TestAStragglerWaitsAndThenAsksEachPeerInTurn(t *testing.T) {
	var c CatchUp
	var out paxos.Outbox
	for now := range time.Duration(25) {
		c.Tick(&paxos.Clock{Now: now}, 1, []Position{{"a", 9}, {"b", 5}}, 2, 10, &out)
		if now < 2 && len(out) > 0 {
			t.Fatalf("asked at time %d, within the grace", now)
		}
	}
	if len(out) != 3 || out[0].To != "a" || out[1].To != "b" || out[2].To != "a" {
		t.Errorf("asked %v", out)
	}
}

func TestAStragglerDoesNotWaitForAPeerThatIsGone(t *testing.T) {
	var c CatchUp
	var out paxos.Outbox
	both, onlyB := []Position{{"a", 9}, {"b", 5}}, []Position{{"b", 5}}
	for now, step := range []struct {
		ahead []Position
		grace time.Duration
		asked int
	}{{both, 1000, 0}, {both, 1, 0}, {both, 1, 1}, {both, 1, 1}, {onlyB, 1, 2}, {onlyB, 1, 2}} {
		c.Tick(&paxos.Clock{Now: time.Duration(now)}, 1, step.ahead, step.grace, 1000, &out)
		if len(out) != step.asked {
			t.Fatalf("at time %d it has asked %v", now, out)
		}
	}
}

func TestAStragglerAsksForTheNextPageAtOnceAndWaitsAgainAtTheNextGap(t *testing.T) {
	var c CatchUp
	step := func(now time.Duration, first paxos.Slot, want paxos.ID, ahead ...Position) {
		t.Helper()
		var out paxos.Outbox
		var asked paxos.ID
		c.Tick(&paxos.Clock{Now: now}, first, ahead, 2, 10, &out)
		if len(out) > 0 {
			asked = out[0].To
		}
		if asked != want {
			t.Fatalf("at time %d it asked %q, want %q", now, asked, want)
		}
	}
	a, b := Position{"a", 90}, Position{"b", 80}
	step(0, 1, "", Position{"a", 9})
	step(2, 1, "a", a, b)
	c.Answered(&paxos.Clock{Now: 3}, Position{"a", 50})
	step(3, 20, "a", a, b)
	step(20, 50, "", a, b) // it is where a was, so this is a new gap
	step(22, 50, "a", a, b)
	step(40, 50, "")
	step(50, 50, "", a, b)
}

type reader struct {
	*Reads
	out paxos.Outbox
}

func (r *reader) done(first paxos.Slot, ms paxos.Members) uint64 {
	return r.Tick(&paxos.Clock{}, first, ms, time.Second, &r.out)
}

func (r *reader) answer(seq uint64, highest paxos.Slot, from ...paxos.ID) {
	for _, id := range from {
		r.OnProbed(id, paxos.Probed{ID: paxos.ProbeID{Boot: 2, Seq: seq}, Highest: highest})
	}
}

func TestAReadWaitsForEverySlotThatAQuorumHasVotedIn(t *testing.T) {
	r := &reader{Reads: NewReads(2)}
	round := r.Begin()
	r.done(5, abc)
	r.answer(round, 4, "a")
	r.answer(round, 6, "b")
	if r.done(5, abc) >= round || r.done(6, abc) >= round || r.done(7, abc) < round {
		t.Error("with a vote in slot 6, the read must run when slot 6 is applied, and no sooner")
	}
}

func TestAReadTakesNoAnswerToAProbeSentBeforeItArrived(t *testing.T) {
	r := &reader{Reads: NewReads(2)}
	early := r.Begin()
	r.done(1, abc)
	late, together := r.Begin(), r.Begin()
	r.answer(early, 0, "a", "b")
	if done := r.done(1, abc); done != early || late <= early || together != late {
		t.Errorf("rounds %d, %d and %d are done through %d", early, late, together, done)
	}
	for _, id := range []paxos.ID{"a", "b"} {
		r.OnProbed(id, paxos.Probed{ID: paxos.ProbeID{Boot: 1, Seq: 99}})
	}
	if r.done(1, abc) >= late {
		t.Error("answers to an earlier life were counted")
	}
}

func TestAReadNeedsAQuorumOfAMembershipThatBeganOnTheWay(t *testing.T) {
	r, next := &reader{Reads: NewReads(2)}, members("c", "d", "e")
	round := r.Begin()
	r.done(1, abc)
	r.answer(round, 8, "a", "b", "c")
	if r.done(9, next) >= round {
		t.Error("the old members' word was enough")
	}
	r.answer(round, 0, "d")
	if r.done(9, next) < round {
		t.Error("the new members' word was not")
	}
}

func TestAnAcceptorsFirstAnswerCountsForItsRoundAndEarlierOnes(t *testing.T) {
	r := &reader{Reads: NewReads(2)}
	early := r.Begin()
	r.done(1, abc)
	r.answer(early, 0, "a")
	r.answer(early, 5, "b")
	late := r.Begin()
	r.done(1, abc)
	r.answer(early, 0, "c")
	r.answer(late, 9, "a")
	if done := r.done(1, abc); done != early {
		t.Errorf("reads are done through round %d, want %d: a later vote of a must not hold that one up", done, early)
	}
	r.answer(late, 0, "b")
	if r.done(1, abc) >= late {
		t.Error("the answer of c to an earlier probe was counted")
	}
}

func TestProbesAreSentOnlyForReadsAndInBoundedRounds(t *testing.T) {
	r := &reader{Reads: NewReads(2)}
	expectRounds := func(when string, want int) {
		t.Helper()
		r.done(1, abc)
		if len(r.out) != want*len(abc) {
			t.Fatalf("%s, %d probes were sent, want %d rounds", when, len(r.out), want)
		}
	}
	expectRounds("with no read", 0)
	r.Begin()
	expectRounds("with one", 1)
	r.Begin()
	expectRounds("while its round has no answers", 1)
	for range 2 * maxRounds {
		r.answer(r.started, 9, "a", "b")
		r.Begin()
		r.done(1, abc)
	}
	expectRounds("while a slot holds all reads up", maxRounds)
}

func TestOneCopyOfAValueServesEveryBallot(t *testing.T) {
	l, first := New(0, nil), []byte("data")
	for round, data := range [][]byte{first, slices.Clone(first)} {
		l.OnAccept(paxos.Accept{Ballot: ballot(uint64(round + 1)), Slot: 1, Value: paxos.Value{ID: value(1).ID, Data: data}})
	}
	l.OnCommit(paxos.Commit{Ballot: ballot(2), First: 2})
	if e, ok := l.Next(schedule); !ok || &e.Value.Data[0] != &first[0] {
		t.Error("it has kept a second copy")
	}
}
