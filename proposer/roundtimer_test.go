package proposer

import (
	"testing"
	"time"

	"paxosd/paxos"
)

// won gives a leaderless driver whose phase 1 took round, with a/1/1 in flight.
func won(round time.Duration) *rig {
	r := newRig(false)
	r.waiting = []paxos.Value{value("a", 1)}
	r.pass(round)
	r.win()
	r.pass(0)
	return r
}

func TestTheFirstRoundIsMeasuredWithinBoundsThoughItOutlastsTheTimeout(t *testing.T) {
	for took, want := range map[time.Duration]time.Duration{0: minRound, 2 * minTimeout: 2 * minTimeout, time.Minute: maxRound} {
		if s := won(took).Status(); s.Round != want || s.Timeout != max(minTimeout, 3*want) {
			t.Errorf("after a round of %v, it expects %v, and waits %v", took, s.Round, s.Timeout)
		}
	}
}

func TestALaterRoundCountsForAQuarterUnlessAMessageWasSentAgain(t *testing.T) {
	const ms = time.Millisecond
	for took, want := range map[time.Duration]time.Duration{16 * ms: 10 * ms, minTimeout + ms: 9 * ms} {
		r := won(8 * ms)
		r.pass(took)
		r.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
		r.pass(0)
		if r.Status().Round != want {
			t.Errorf("after a round of %v, it expects %v", took, r.Status().Round)
		}
	}
}

func TestANodeThatTimesNoRoundsGoesByItsRoundTripWithinBounds(t *testing.T) {
	r := newRig(false)
	r.world.RoundTrip = time.Hour
	r.pass(0)
	if r.Status().Round != maxRound {
		t.Errorf("it expects a round of %v", r.Status().Round)
	}
}

const perByte = time.Microsecond

func sized(v paxos.Value, bytes int) paxos.Value {
	v.Data = make([]byte, bytes)
	return v
}

func TestTheTimeoutAllowsForTheLargestValueOfAPromiseAPageOrAForward(t *testing.T) {
	large := sized(value("a", 1), 1000)
	promised, paged, forwarded := newRig(false), newRig(false), following()
	paged.hear("b", paxos.Chosen{Entries: []paxos.Entry{{Value: large}}})
	promised.hear("b", paxos.Promise{Votes: []paxos.Vote{{Value: large}, {}}})
	forwarded.waiting = []paxos.Value{large}
	for _, r := range []*rig{promised, paged, forwarded} {
		r.pass(0)
		if r.Status().Timeout != minTimeout+1000*perByte {
			t.Errorf("it waits %v", r.Status().Timeout)
		}
	}
}

func TestTheTimeoutFollowsTheRateOfANarrowLink(t *testing.T) {
	r := following()
	r.world.PerByte, r.waiting = 8*perByte, []paxos.Value{sized(value("a", 1), 1000)}
	r.pass(0)
	if r.Status().Timeout != minTimeout+8000*perByte {
		t.Errorf("it waits %v", r.Status().Timeout)
	}
}

func TestARoundAllowsForLargeValuesOnlyWhileTheirProposerIsThere(t *testing.T) {
	for unreachable, want := range map[paxos.ID]time.Duration{"": firstRound + 1000*perByte, "c": firstRound} {
		r := newRig(false)
		r.unreachable = unreachable
		r.hear("c", paxos.Accept{Ballot: ballotOf("c", 1), Slot: 1, Value: sized(value("c", 1), 1000)})
		r.pass(0)
		if r.Status().Round != want {
			t.Errorf("without %q, it expects a round of %v", unreachable, r.Status().Round)
		}
	}
}

func TestNothingIsSentAgainWithoutAQuorum(t *testing.T) {
	r := won(0)
	r.world.Quorum = false
	expectSaid(t, r.pass(time.Second))
}

func TestLostBidsRaiseTheWaitAndTheBallotOnlySoFar(t *testing.T) {
	w := &newRig(false).world
	for round, want := range map[time.Duration]time.Duration{minRound: backoffRounds * minRound << maxDoublings, maxRound: maxBackoff} {
		turns := turns{self: "a", holder: ballotOf("c", 1), jitter: 1, losses: 2 * maxDoublings}
		if due, skip := turns.due(&timer{average: round}, w, 1), turns.bid(); due != want || skip != maxDoublings {
			t.Errorf("with rounds of %v, it waits %v and skips %d", round, due, skip)
		}
	}
}

func TestProgressPutsOffAResendAndAnIdleProposerHasNoTimeouts(t *testing.T) {
	r := won(0)
	r.waiting = []paxos.Value{value("a", 2)}
	r.pass(minTimeout - 1)
	r.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
	expectSaid(t, r.pass(minTimeout-1), "commit 1.a below slot 2")
	r.OnChosen(paxos.Entry{Slot: 2, Value: value("a", 2)})
	expectSaid(t, r.pass(commitDelay-1))
	expectSaid(t, r.pass(1), "commit 1.a below slot 3")
	round := r.Status().Round
	expectSaid(t, r.pass(time.Second))
	if r.Status().Round != round {
		t.Errorf("it expected a round of %v, and now one of %v", round, r.Status().Round)
	}
}

func TestProgressOrAFetchPutsOffTakingOverUnfinishedSlots(t *testing.T) {
	r := newRig(false)
	r.world.Fill = 9
	expectSaid(t, r.pass(2*minTimeout-1))
	r.OnChosen(paxos.Entry{Slot: 1})
	for _, r.world.Fetching = range []bool{false, true, false} {
		expectSaid(t, r.pass(2*minTimeout-1))
	}
	expectSaid(t, r.pass(1), "prepare 1.a from slot 2")
}

func TestARivalsQuickPhaseOneLowersTheEstimateAndASlowOneDoesNot(t *testing.T) {
	for took, want := range map[time.Duration]time.Duration{time.Millisecond: 4 * time.Millisecond, time.Second: firstRound} {
		r := newRig(false)
		r.hear("c", paxos.Prepare{Ballot: ballotOf("c", 1), From: 1})
		r.pass(took)
		r.hear("c", paxos.Accept{Ballot: ballotOf("c", 1), Slot: 1})
		r.hear("c", paxos.Accept{Ballot: ballotOf("c", 1), Slot: 2})
		if got := r.Status().Round; got != want {
			t.Errorf("after a phase 1 of %v, a round is %v and not %v", took, got, want)
		}
	}
}
