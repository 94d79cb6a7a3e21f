package proposer

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"paxosd/paxos"
)

// A rig runs node a's driver against a clock and a world that the test sets.
type rig struct {
	*Driver
	world       World
	now         time.Duration
	waiting     []paxos.Value
	inFlight    int // as the source was last told
	unreachable paxos.ID
}

func newRig(leader bool) *rig {
	r := &rig{Driver: NewDriver(Config{Self: "a", Boot: 1, First: 1, Leader: leader, Random: rand.New(rand.NewPCG(1, 1))})}
	r.world = World{Schedule: abc, Quorum: true, Voter: true, Source: r, Reachable: func(id paxos.ID) bool { return id != r.unreachable }}
	return r
}

func (r *rig) Waiting() bool { return len(r.waiting) > 0 }

func (r *rig) Next(inFlight int) (v paxos.Value, ok bool) {
	r.inFlight = inFlight
	ok = r.Waiting()
	if ok {
		v, r.waiting = r.waiting[0], r.waiting[1:]
	}
	return v, ok
}

func (r *rig) hear(from paxos.ID, body paxos.Body) (out paxos.Outbox) {
	r.Receive(&paxos.Clock{Now: r.now}, paxos.Message{From: from, Body: body}, &out)
	return out
}

// pass ticks now, and then whenever the driver asks to within d.
func (r *rig) pass(d time.Duration) (out paxos.Outbox) {
	end := r.now + d
	for clock := (paxos.Clock{Wake: r.now}); clock.Wake <= end; {
		clock = paxos.Clock{Now: clock.Wake, Wake: end + 1}
		r.Tick(&clock, &r.world, &out)
	}
	r.now = end
	return out
}

func TestSilenceRepeatsTheSameBallot(t *testing.T) {
	r := newRig(false)
	r.waiting = []paxos.Value{value("a", 1)}
	out := r.pass(time.Second)
	expectSaid(t, out, "prepare 1.a from slot 1")
	if len(out) <= 3 {
		t.Errorf("sent only %d messages", len(out))
	}
}

func TestAnIdleOrCutOffNodeStartsNoBallotAndTakesNoRequest(t *testing.T) {
	r := newRig(false)
	expectSaid(t, r.pass(time.Second))
	r.waiting, r.world.Quorum = []paxos.Value{value("a", 1)}, false
	expectSaid(t, r.pass(time.Second))
	if !r.Waiting() {
		t.Error("the request was taken, and so can no longer be rejected")
	}
}

// A turn lasts at least turn, and less than twice that.
const turn = firstRound * 4 / 3

func ballotOf(member paxos.ID, round uint64) paxos.Ballot {
	return paxos.Ballot{Round: round, Member: member, Boot: 1}
}

// win gives the driver's ballot a quorum of promises.
func (r *rig) win() {
	for _, from := range []paxos.ID{"a", "b"} {
		r.hear(from, paxos.Promise{Ballot: r.Status().Ballot, From: 1})
	}
}

func expectForwards(t *testing.T, out paxos.Outbox, want ...string) {
	t.Helper()
	var got []string
	for _, m := range out {
		if f, ok := m.Body.(paxos.Forward); ok {
			got = append(got, fmt.Sprintf("%v to %s%s", f.Value.ID, m.To, map[bool]string{true: ", tell"}[f.Tell]))
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("forwarded %q, want %q", got, want)
	}
}

func TestARivalGetsThisNodesValuesAndATurnBeforeItIsOutbid(t *testing.T) {
	r := newRig(false)
	r.hear("c", paxos.Prepare{Ballot: ballotOf("c", 1), From: 1})
	r.waiting = []paxos.Value{value("a", 1)}
	expectForwards(t, r.pass(0), "a/1/1 to c")
	expectSaid(t, r.pass(2*firstRound))
	r.hear("c", paxos.Accept{Ballot: ballotOf("c", 1), Slot: 1})
	expectSaid(t, r.pass(turn-1))
	expectSaid(t, r.pass(turn), "prepare 2.a from slot 1")
}

func TestARivalWhoseTurnIsOverIsOutbidAtOnce(t *testing.T) {
	r := newRig(false)
	r.hear("c", paxos.Accept{Ballot: ballotOf("c", 1), Slot: 1})
	r.pass(2 * turn)
	r.hear("c", paxos.Accept{Ballot: ballotOf("c", 1), Slot: 2})
	r.waiting = []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(0), "prepare 2.a from slot 1")
}

func TestANearbyRivalThatServesThisNodeGetsALongerTurn(t *testing.T) {
	for _, c := range []struct {
		round, want time.Duration
		change      func(*turns, *rig)
	}{
		{time.Millisecond, servedRounds * time.Millisecond, func(*turns, *rig) {}},
		{9 * time.Millisecond, maxServedTurn, func(*turns, *rig) {}},
		{90 * time.Millisecond, 120 * time.Millisecond, func(*turns, *rig) {}},
		{3 * time.Millisecond, 4 * time.Millisecond, func(t *turns, _ *rig) { t.served = false }},
		{3 * time.Millisecond, 4 * time.Millisecond, func(_ *turns, r *rig) { r.world.Distant = true }},
		{3 * time.Millisecond, 4 * time.Millisecond, func(_ *turns, r *rig) { r.unreachable = "c" }},
	} {
		r, turns := newRig(false), turns{self: "a", holder: ballotOf("c", 1), won: true, served: true, jitter: 1}
		c.change(&turns, r)
		if due := turns.due(&timer{average: c.round}, &r.world, 1); due != c.want {
			t.Errorf("with rounds of %v, the turn is %v and not %v", c.round, due, c.want)
		}
	}
}

func TestARivalThatNeverProposesIsOutbidInTheEnd(t *testing.T) {
	r := newRig(false)
	r.hear("c", paxos.Prepare{Ballot: ballotOf("c", 1), From: 1})
	r.waiting = []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(backoffRounds*firstRound-1), "forward a/1/1")
	expectSaid(t, r.pass(backoffRounds*firstRound), "prepare 2.a from slot 1")
}

func TestNodesBidInTheOrderOfTheMembershipFromTheHolderOn(t *testing.T) {
	for _, c := range []struct {
		self, holder, unreachable paxos.ID
		ahead                     int
	}{
		{"b", "a", "", 0}, {"e", "a", "", 3}, {"a", "e", "", 0}, {"b", "d", "", 2}, {"b", "c", "", 3},
		{"b", "d", "e", 1}, {"e", "a", "c", 2},
	} {
		w := World{
			Schedule:  paxos.Schedule{{From: 1, Members: members("a", "b", "c", "d", "e")}},
			Reachable: func(id paxos.ID) bool { return id != c.unreachable },
		}
		turns := turns{self: c.self, holder: ballotOf(c.holder, 1), won: true, jitter: 1}
		if due := turns.due(&timer{average: firstRound}, &w, 1); due != turn+time.Duration(c.ahead)*firstRound {
			t.Errorf("%+v: its bid is due at %v", c, due)
		}
	}
}

func TestTheWinnerProposesAllThatItHolds(t *testing.T) {
	r := newRig(false)
	r.waiting = []paxos.Value{value("a", 1)}
	r.pass(0)
	for _, from := range []paxos.ID{"b", "c", "b"} {
		r.hear(from, paxos.Forward{Value: value(from, 1)})
	}
	r.hear("b", paxos.Forward{})
	r.win()
	expectSaid(t, r.pass(0), "accept 1.a slot 1 = b/1/1", "accept 1.a slot 2 = c/1/1", "accept 1.a slot 3 = a/1/1")
}

func TestWhatIsNotChosenGoesToEachNewHolderOnce(t *testing.T) {
	r := newRig(false)
	r.waiting = []paxos.Value{value("a", 1), value("a", 2)}
	r.pass(0)
	r.win()
	r.hear("b", paxos.Forward{Value: value("b", 1)})
	r.pass(0)
	r.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
	r.hear("c", paxos.Prepare{Ballot: ballotOf("c", 2), From: 2})
	expectForwards(t, r.pass(firstRound), "b/1/1 to c", "a/1/2 to c")
	r.hear("c", paxos.Prepare{Ballot: ballotOf("c", 3), From: 2})
	expectForwards(t, r.pass(0))
	r.Skip(2, func(id paxos.ValueID) bool { return id.Origin == "b" })
	r.hear("b", paxos.Prepare{Ballot: rivalBallot(4), From: 3})
	expectForwards(t, r.pass(0), "a/1/2 to b")
}

func TestANodeBidsForAnothersValueOnlyIfNoProposerSeesToIt(t *testing.T) {
	for name, c := range map[string]struct {
		unreachable paxos.ID
		quiet       time.Duration
	}{"it is overdue": {"", forwardSlack + minTimeout}, "the holder is gone": {"c", turn}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(false)
			r.unreachable = c.unreachable
			r.hear("c", paxos.Accept{Ballot: ballotOf("c", 1), Slot: 1})
			r.hear("b", paxos.Forward{Value: value("b", 1)})
			r.pass(c.quiet - 1)
			if r.Status().Ballots != 0 {
				t.Fatal("it has bid too soon")
			}
			r.pass(turn)
			if r.Status().Ballots != 1 {
				t.Fatal("it has not bid")
			}
		})
	}
}

func TestANodeTakesOnlySoManyValuesFromOthers(t *testing.T) {
	r := newRig(false)
	r.hear("c", paxos.Prepare{Ballot: ballotOf("c", 1), From: 1})
	for seq := range uint64(2 * maxHeld) {
		r.hear("b", paxos.Forward{Value: value("b", seq+1)})
	}
	if out := r.pass(0); len(out) != maxHeld {
		t.Errorf("it passes on %d values", len(out))
	}

	r, large := following(), sized(value("c", 0), maxHeldBytes/4)
	for large.ID.Seq = range uint64(minHeld + 1) {
		r.hear("c", paxos.Forward{Value: large})
	}
	if out := r.pass(0); len(out) != minHeld {
		t.Errorf("it passes on %d large values", len(out))
	}
}

func TestANodeThatCannotReachTheHolderForwardsToAVoterAndAsksToBeTold(t *testing.T) {
	r := newRig(false)
	r.unreachable, r.waiting = "c", []paxos.Value{value("a", 1)}
	r.hear("b", paxos.Heartbeat{Ballot: ballotOf("c", 1)})
	expectForwards(t, r.pass(firstRound), "a/1/1 to b, tell")
}

func TestALargeValueIsNotWaitedForOnceItsProposerIsGone(t *testing.T) {
	for name, wants := range map[string]func(*rig){
		"by a read":  func(r *rig) { r.world.Fill = 1 },
		"by a write": func(r *rig) { r.waiting = []paxos.Value{value("a", 1)} },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(false)
			r.hear("c", paxos.Accept{Ballot: ballotOf("c", 1), Slot: 1, Value: paxos.Value{Data: make([]byte, 4<<20)}})
			wants(r)
			r.pass(500 * time.Millisecond)
			if r.Status().Ballots != 0 {
				t.Fatal("a proposer that can be reached was given no time for its value")
			}
			r.unreachable = "c"
			r.pass(0)
			if r.Status().Ballots != 1 {
				t.Fatal("it still waits")
			}
		})
	}
}

func TestAnAbandonedSlotIsFinishedWithNoRequestWaiting(t *testing.T) {
	r := newRig(false)
	r.world.Fill = 1
	expectSaid(t, r.pass(time.Second), "prepare 1.a from slot 1")
	r.win()
	expectSaid(t, r.pass(0), "accept 1.a slot 1 = no-op")
}

func TestAFollowerForwardsUntilItsValueIsChosenAndStartsNoBallot(t *testing.T) {
	r := newRig(true)
	r.hear("b", paxos.Heartbeat{Leader: rivalBallot(1)})
	r.waiting = []paxos.Value{value("a", 1)}
	out := r.pass(time.Second)
	expectSaid(t, out, "forward a/1/1")
	if len(out) < 2 || out[0].To != "b" {
		t.Errorf("sent %v", out)
	}
	r.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
	expectSaid(t, r.pass(time.Second))
}

func TestAnOverdueValueGoesToOtherVotersToo(t *testing.T) {
	r := newRig(true)
	r.hear("b", paxos.Heartbeat{Leader: rivalBallot(1)})
	r.waiting = []paxos.Value{value("a", 1)}
	expectForwards(t, r.pass(forwardSlack+minTimeout-1), "a/1/1 to b")
	out := r.pass(5 * time.Second)
	expectSaid(t, out, "forward a/1/1")
	if !slices.ContainsFunc(out, func(m paxos.Message) bool { return m.To == "c" }) {
		t.Errorf("sent only %v", out)
	}
}

func TestAFollowerPassesOnAnothersValueToTheLeader(t *testing.T) {
	r := newRig(true)
	r.hear("b", paxos.Heartbeat{Leader: rivalBallot(1)})
	r.hear("c", paxos.Forward{Value: value("c", 1)})
	expectForwards(t, r.pass(0), "c/1/1 to b")
}

func TestAFarNodeClaimsTheLeadAfterAnyNearOne(t *testing.T) {
	r := newRig(true)
	r.world.RoundTrip = 100 * time.Millisecond
	r.pass(maxTakeover + 50*time.Millisecond)
	if r.Status().Leader != "" {
		t.Fatal("it has claimed the lead already")
	}
	r.pass(maxTakeover)
	if r.Status().Leader != "a" {
		t.Fatal("it has not claimed the lead")
	}
}

func TestALeaderThatOnlyAPeerCanReachIsNotChallenged(t *testing.T) {
	r := newRig(true)
	r.unreachable, r.waiting = "b", []paxos.Value{value("a", 1)}
	r.hear("c", paxos.Heartbeat{Leader: rivalBallot(1)})
	out := r.pass(time.Second)
	expectSaid(t, out, "forward a/1/1")
	if slices.ContainsFunc(out, func(m paxos.Message) bool { return m.To != "c" }) {
		t.Errorf("sent %v", out)
	}
}

func TestOnlyANodeWithAQuorumTakesOrKeepsTheLead(t *testing.T) {
	r := newRig(true)
	for _, quorum := range []bool{false, true, false} {
		r.world.Quorum = quorum
		r.pass(time.Second)
		if (r.Status().Leader == "a") != quorum {
			t.Errorf("with a quorum %v, the leader is %q", quorum, r.Status().Leader)
		}
	}
}

func TestAHandoverIsTakenUpAtOnce(t *testing.T) {
	r := newRig(true)
	r.hear("b", paxos.Heartbeat{Leader: rivalBallot(1)})
	r.pass(0)
	r.hear("b", paxos.Handover{Claim: rivalBallot(1)})
	r.pass(0)
	if r.Status().Leader != "a" || !rivalBallot(1).Less(r.Status().Claim) {
		t.Errorf("the status is %+v", r.Status())
	}
}

func TestANodeWithNoVoteAndNoLeaderProposesForItself(t *testing.T) {
	r := newRig(true)
	r.world.Voter, r.waiting = false, []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(time.Second), "prepare 1.a from slot 1")
	if r.Status().Leader != "" {
		t.Error("it has claimed the lead")
	}
}

func TestALargeValueIsNotSentAgainWhileItMayStillBeOnItsWay(t *testing.T) {
	r, large := newRig(false), value("a", 1)
	large.Data = make([]byte, 1<<20)
	r.waiting = []paxos.Value{large}
	r.pass(0)
	r.win()
	if first, later := len(r.pass(time.Second)), len(r.pass(time.Second)); first != 3 || later != 3 {
		t.Errorf("sent %d messages in the first second, and %d in the next", first, later)
	}
}

func TestANodeThatIsNoMemberHandsItsValuesToOneThatIs(t *testing.T) {
	r := newRig(false)
	r.world.Schedule, r.world.Behind = paxos.Schedule{{From: 1, Members: members("b")}}, true
	r.waiting = []paxos.Value{value("a", 1)}
	expectForwards(t, r.pass(0), "a/1/1 to b, tell")
}

func TestACommitWaitsAMomentForAnAcceptUnlessAnotherNodesClientsWait(t *testing.T) {
	r := newRig(false)
	r.waiting = []paxos.Value{value("a", 1)}
	r.pass(0)
	r.win()
	r.pass(0)
	r.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
	expectSaid(t, r.pass(commitDelay-1))
	expectSaid(t, r.pass(1), "commit 1.a below slot 2")

	r.hear("b", paxos.Forward{Value: value("b", 1)})
	expectSaid(t, r.pass(0), "accept 1.a slot 2 = b/1/1")
	r.OnChosen(paxos.Entry{Slot: 2, Value: value("b", 1)})
	expectSaid(t, r.pass(0), "commit 1.a below slot 3")
}

func TestACommitDoesNotWaitOnceNoAcceptWillFollow(t *testing.T) {
	for name, end := range map[string]func(*rig){
		"it is outbid": func(r *rig) { r.hear("c", paxos.Prepare{Ballot: ballotOf("c", 2), From: 2}) },
		"it resigns":   func(r *rig) { r.Resign("b", new(paxos.Outbox)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := won(0)
			r.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
			end(r)
			expectSaid(t, r.pass(0), "commit 1.a below slot 2")
		})
	}
}

func TestRequestsAreTakenOnlyForFreeSlotsAndTheSourceIsToldOfItsOwnValues(t *testing.T) {
	r := won(0)
	r.hear("b", paxos.Forward{Value: value("b", 1)})
	for seq := range uint64(paxos.Alpha) {
		r.waiting = append(r.waiting, value("a", seq+2))
	}
	r.pass(0)
	if len(r.waiting) != 2 || r.inFlight != int(paxos.Alpha)-2 {
		t.Errorf("%d requests wait, and the last was taken with %d in flight", len(r.waiting), r.inFlight)
	}
}

func TestALateAcceptOfAnEarlierBallotDoesNotShortenTheWaitForItsSuccessor(t *testing.T) {
	r := newRig(false)
	r.hear("c", paxos.Prepare{Ballot: ballotOf("c", 2), From: 1})
	r.hear("b", paxos.Accept{Ballot: rivalBallot(1), Slot: 1})
	r.waiting = []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(backoffRounds*firstRound-1), "forward a/1/1")
}

func TestANodeWhoseBallotEndedWithASnapshotBidsAgainAtOnce(t *testing.T) {
	r := won(0)
	r.Skip(1, func(paxos.ValueID) bool { return false })
	expectSaid(t, r.pass(0), "prepare 2.a from slot 2")
}

func TestTheFirstBidIsAboveThePromiseThatTheNodeRemembers(t *testing.T) {
	r := newRig(false)
	r.Driver = NewDriver(Config{Self: "a", Boot: 1, First: 1, Promised: rivalBallot(7), Random: r.turns.random})
	r.waiting = []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(0), "prepare 8.a from slot 1")
}

func TestEachNewHolderGetsTimeToWinWithJitterOfItsOwn(t *testing.T) {
	r := newRig(false)
	r.hear("b", paxos.Accept{Ballot: rivalBallot(1), Slot: 1})
	jitter := r.turns.jitter
	r.hear("c", paxos.Prepare{Ballot: ballotOf("c", 2), From: 1})
	r.waiting = []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(backoffRounds*firstRound-1), "forward a/1/1")
	if r.turns.jitter == jitter {
		t.Error("two nodes that once bid together would always do so")
	}
}
