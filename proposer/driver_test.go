package proposer

import (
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
	unreachable paxos.ID
}

func newRig(leader bool) *rig {
	r := &rig{Driver: NewDriver(Config{Self: "a", Boot: 1, First: 1, Leader: leader, Random: rand.New(rand.NewPCG(1, 1))})}
	r.world = World{Schedule: abc, Quorum: true, Voter: true, Source: r, Reachable: func(id paxos.ID) bool { return id != r.unreachable }}
	return r
}

func (r *rig) Waiting() bool { return len(r.waiting) > 0 }

func (r *rig) Next(int) (v paxos.Value, ok bool) {
	if ok = r.Waiting(); ok {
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
	if expectSaid(t, out, "prepare 1.a from slot 1"); len(out) <= 3 {
		t.Errorf("sent only %d messages", len(out))
	}
}

func TestAnIdleOrCutOffNodeStartsNoBallotAndTakesNoRequest(t *testing.T) {
	r := newRig(false)
	expectSaid(t, r.pass(time.Second))
	r.waiting, r.world.Quorum = []paxos.Value{value("a", 1)}, false
	if expectSaid(t, r.pass(time.Second)); !r.Waiting() {
		t.Error("the request was taken, and so can no longer be rejected")
	}
}

func TestARivalGetsToProposeBeforeItIsOutbid(t *testing.T) {
	r := newRig(false)
	r.hear("b", paxos.Prepare{Ballot: rivalBallot(1), From: 1})
	r.waiting = []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(firstRound), "prepare 2.a from slot 1, after 1.b")
	if told := r.Status().Ballot; told != rivalBallot(1) {
		t.Errorf("heartbeats tell of %v, which would outbid the rival", told)
	}
	r.hear("b", paxos.Accept{Ballot: rivalBallot(1), Slot: 1})
	if expectSaid(t, r.pass(0)); r.Status().Ballot.Member != "a" {
		t.Errorf("the turn is still that of %v", r.Status().Ballot)
	}
}

func TestARivalThatHasProposedIsOutbidAtOnce(t *testing.T) {
	r := newRig(false)
	r.hear("b", paxos.Accept{Ballot: rivalBallot(1), Slot: 1})
	r.waiting = []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(0), "prepare 2.a from slot 1")
}

func TestABidInLineEndsTheTurnOnlyAfterItsFirstProposal(t *testing.T) {
	r := newRig(false)
	r.waiting = []paxos.Value{value("a", 1)}
	r.pass(0)
	own := r.Status().Ballot
	r.hear("b", paxos.Prepare{Ballot: rivalBallot(2), From: 1, After: own})
	for _, from := range []paxos.ID{"a", "b"} {
		r.hear(from, paxos.Promise{Ballot: own, From: 1})
	}
	expectSaid(t, r.pass(0), "accept 1.a slot 1 = a/1/1")
	expectSaid(t, r.pass(0))
	r.waiting = []paxos.Value{value("a", 2)}
	expectSaid(t, r.pass(0), "prepare 3.a from slot 1, after 2.b")
}

func TestNobodyGetsInLineBehindARivalWithManySlotsToFinish(t *testing.T) {
	r := newRig(false)
	r.hear("b", paxos.Prepare{Ballot: rivalBallot(1), From: 1})
	r.waiting, r.world.Fill = []paxos.Value{value("a", 1)}, 3
	expectSaid(t, r.pass(firstRound))
	r.hear("b", paxos.Accept{Ballot: rivalBallot(1), Slot: 1})
	expectSaid(t, r.pass(0), "prepare 2.a from slot 1")
}

func TestOnlyOneBidWaitsInLine(t *testing.T) {
	r := newRig(false)
	r.hear("c", paxos.Prepare{Ballot: paxos.Ballot{Round: 2, Member: "c"}, From: 1, After: rivalBallot(1)})
	r.waiting = []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(0))
	r.hear("b", paxos.Accept{Ballot: rivalBallot(1), Slot: 1})
	expectSaid(t, r.pass(0), "prepare 3.a from slot 1, after 2.c")
}

func TestARivalThatNeverProposesIsOutbidInTheEnd(t *testing.T) {
	r := newRig(false)
	r.hear("b", paxos.Prepare{Ballot: rivalBallot(1), From: 1})
	r.waiting = []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(firstRound), "prepare 2.a from slot 1, after 1.b")
	expectSaid(t, r.pass(minTimeout), "prepare 2.a from slot 1")
}

func TestAProposerQueuesBehindARivalOnlyWhileThatIsReachable(t *testing.T) {
	r := newRig(false)
	r.turns.sawTurn(0, paxos.Ballot{Round: 1, Member: "a", Boot: 1})
	r.waiting = []paxos.Value{value("a", 1)}
	r.hear("c", paxos.Prepare{Ballot: paxos.Ballot{Round: 2, Member: "c"}, From: 1})
	r.hear("b", paxos.Accept{Ballot: rivalBallot(3), Slot: 1})
	expectSaid(t, r.pass(0))
	r.unreachable = "c"
	expectSaid(t, r.pass(0), "prepare 4.a from slot 1")
}

func TestAnAbandonedSlotIsFinishedWithNoRequestWaiting(t *testing.T) {
	r := newRig(false)
	r.world.Fill = 1
	expectSaid(t, r.pass(time.Second), "prepare 1.a from slot 1")
	for _, from := range []paxos.ID{"a", "b"} {
		r.hear(from, paxos.Promise{Ballot: r.Status().Ballot, From: 1})
	}
	expectSaid(t, r.pass(0), "accept 1.a slot 1 = no-op")
}

func TestAFollowerForwardsUntilItsValueIsChosenAndStartsNoBallot(t *testing.T) {
	r := newRig(true)
	r.hear("b", paxos.Heartbeat{Leader: rivalBallot(1)})
	r.waiting = []paxos.Value{value("a", 1)}
	out := r.pass(time.Second)
	if expectSaid(t, out, "forward a/1/1"); len(out) < 2 || out[0].To != "b" {
		t.Errorf("sent %v", out)
	}
	r.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
	expectSaid(t, r.pass(time.Second))
}

func TestAFollowerWhoseLeaderGetsNoTurnTriesOtherPeers(t *testing.T) {
	r := newRig(true)
	r.hear("b", paxos.Heartbeat{Leader: rivalBallot(1)})
	r.waiting = []paxos.Value{value("a", 1)}
	toC := func(m paxos.Message) bool { return m.To == "c" }
	if slices.ContainsFunc(r.pass(5*time.Second), toC) {
		t.Error("it went round its leader, though nothing was chosen")
	}
	r.OnChosen(paxos.Entry{Slot: 1, Value: value("c", 1)})
	out := r.pass(5 * time.Second)
	if expectSaid(t, out, "forward a/1/1"); !slices.ContainsFunc(out, toC) {
		t.Errorf("sent only %v", out)
	}
}

func TestALeaderThatOnlyAPeerCanReachIsNotChallenged(t *testing.T) {
	r := newRig(true)
	r.unreachable, r.waiting = "b", []paxos.Value{value("a", 1)}
	r.hear("c", paxos.Heartbeat{Leader: rivalBallot(1)})
	out := r.pass(time.Second)
	if expectSaid(t, out, "forward a/1/1"); slices.ContainsFunc(out, func(m paxos.Message) bool { return m.To != "c" }) {
		t.Errorf("sent %v", out)
	}
}

func TestOnlyANodeWithAQuorumTakesOrKeepsTheLead(t *testing.T) {
	r := newRig(true)
	for _, quorum := range []bool{false, true, false} {
		r.world.Quorum = quorum
		if r.pass(time.Second); (r.Status().Leader == "a") != quorum {
			t.Errorf("with a quorum %v, the leader is %q", quorum, r.Status().Leader)
		}
	}
}

func TestAHandoverIsTakenUpAtOnce(t *testing.T) {
	r := newRig(true)
	r.hear("b", paxos.Heartbeat{Leader: rivalBallot(1)})
	r.pass(0)
	r.hear("b", paxos.Handover{Claim: rivalBallot(1)})
	if r.pass(0); r.Status().Leader != "a" || !rivalBallot(1).Less(r.Status().Claim) {
		t.Errorf("the status is %+v", r.Status())
	}
}

func TestANodeWithNoVoteAndNoLeaderProposesForItselfInTheEnd(t *testing.T) {
	r := newRig(true)
	r.world.Voter, r.waiting = false, []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(strandedWait/2))
	if expectSaid(t, r.pass(strandedWait), "prepare 1.a from slot 1"); r.Status().Leader != "" {
		t.Error("it has claimed the lead")
	}
}

func TestALargeValueIsNotSentAgainWhileItMayStillBeOnItsWay(t *testing.T) {
	r, large := newRig(false), value("a", 1)
	large.Data = make([]byte, 1<<20)
	r.waiting = []paxos.Value{large}
	r.pass(0)
	for _, from := range []paxos.ID{"a", "b"} {
		r.hear(from, paxos.Promise{Ballot: r.Status().Ballot, From: 1})
	}
	if first, later := len(r.pass(time.Second)), len(r.pass(time.Second)); first != 3 || later != 3 {
		t.Errorf("sent %d messages in the first second, and %d in the next", first, later)
	}
}

func TestANodeThatIsNoMemberHandsItsValuesToOneThatIs(t *testing.T) {
	r := newRig(false)
	r.world.Schedule, r.world.Behind = paxos.Schedule{{From: 1, Members: members("b")}}, true
	r.waiting = []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(0), "forward a/1/1")
}

func TestACommitWaitsAMomentForAnAcceptUnlessAnotherNodesClientsWait(t *testing.T) {
	r := newRig(false)
	r.waiting = []paxos.Value{value("a", 1)}
	r.pass(0)
	for _, from := range []paxos.ID{"a", "b"} {
		r.hear(from, paxos.Promise{Ballot: r.Status().Ballot, From: 1})
	}
	r.pass(0)
	r.OnChosen(paxos.Entry{Slot: 1, Value: value("a", 1)})
	expectSaid(t, r.pass(commitDelay-1))
	expectSaid(t, r.pass(1), "commit 1.a below slot 2")

	r.hear("b", paxos.Forward{Value: value("b", 1)})
	expectSaid(t, r.pass(0), "accept 1.a slot 2 = b/1/1")
	r.OnChosen(paxos.Entry{Slot: 2, Value: value("b", 1)})
	expectSaid(t, r.pass(0), "commit 1.a below slot 3")
}
