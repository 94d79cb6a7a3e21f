package proposer

import (
	"testing"
	"time"

	"paxosd/paxos"
)

// leading gives a driver that has claimed the lead.
func leading(t *testing.T) *rig {
	r := newRig(true)
	r.pass(maxTakeover)
	r.expectLeader(t, "a")
	return r
}

// following gives a driver that has heard b claim the lead in round 5.
func following() *rig {
	r := newRig(true)
	r.hear("b", paxos.Heartbeat{Leader: rivalBallot(5)})
	r.pass(0)
	return r
}

func (r *rig) expectLeader(t *testing.T, want paxos.ID) {
	t.Helper()
	if got := r.Status().Leader; got != want {
		t.Fatalf("the leader is %q, want %q", got, want)
	}
}

func TestTheLeaderIsTheHighestClaimThatAReachablePeerStandsFor(t *testing.T) {
	type reports map[paxos.ID]paxos.Ballot
	b1, c1, d2 := ballotOf("b", 1), ballotOf("c", 1), ballotOf("d", 2)
	for name, c := range map[string]struct {
		reports             reports
		unreachable, leader paxos.ID
		repeated            paxos.Ballot
		forwards            []string
	}{
		"two claim it":            {reports{"c": c1, "d": d2}, "", "d", d2, []string{"a/1/1 to d"}},
		"it has fallen silent":    {reports{"b": b1}, "b", "", paxos.Ballot{}, nil},
		"it denies the hearsay":   {reports{"b": {}, "c": b1}, "", "", paxos.Ballot{}, nil},
		"only others can hear it": {reports{"c": b1, "d": b1}, "b", "b", paxos.Ballot{}, []string{"a/1/1 to c, tell"}},
	} {
		t.Run(name, func(t *testing.T) {
			for range 100 { // the reports are in a map, whose order varies
				r := newRig(true)
				r.unreachable, r.waiting = c.unreachable, []paxos.Value{value("a", 1)}
				for peer, claim := range c.reports {
					r.hear(peer, paxos.Heartbeat{Leader: claim})
				}
				expectForwards(t, r.pass(0), c.forwards...)
				r.expectLeader(t, c.leader)
				if r.Status().Claim != c.repeated {
					t.Fatalf("its heartbeats name %v", r.Status().Claim)
				}
			}
		})
	}
}

func TestALeaderProposesUntilItHearsAHigherClaim(t *testing.T) {
	r := leading(t)
	r.hear("c", paxos.Accept{Ballot: ballotOf("c", 1), Slot: 1})
	r.pass(2 * turn)
	r.hear("b", paxos.Forward{Value: value("b", 1)})
	expectSaid(t, r.pass(0), "prepare 2.a from slot 1")
	r.win()
	expectSaid(t, r.pass(0), "accept 2.a slot 1 = b/1/1")
	r.hear("b", paxos.Heartbeat{Leader: rivalBallot(5)})
	r.waiting = []paxos.Value{value("a", 1)}
	expectForwards(t, r.pass(0), "b/1/1 to b", "a/1/1 to b")
}

func TestWhenTheLeaderIsGoneRequestsWaitForAClaimAboveItsOwn(t *testing.T) {
	r := newRig(true)
	r.pass(minTakeover - 1) // a wait that the leader's heartbeat must cancel
	r.hear("b", paxos.Heartbeat{Leader: rivalBallot(5)})
	r.hear("c", paxos.Heartbeat{})
	r.pass(time.Second)
	r.unreachable, r.waiting = "b", []paxos.Value{value("a", 1)}
	expectSaid(t, r.pass(minTakeover-1))
	r.expectLeader(t, "")
	if !r.Waiting() {
		t.Error("the request was taken, and so can no longer be rejected")
	}
	r.pass(maxTakeover)
	if r.Status().Claim != (paxos.Ballot{Round: 6, Member: "a"}) {
		t.Errorf("its claim is %v", r.Status().Claim)
	}
}

func TestANodeThatIsBehindOrHasResignedClaimsNoLead(t *testing.T) {
	behind, resigned := newRig(true), leading(t)
	behind.world.Behind = true
	resigned.Resign("b", new(paxos.Outbox))
	for _, r := range []*rig{behind, resigned} {
		r.pass(time.Second)
		r.expectLeader(t, "")
	}
}

func TestNoDistanceKeepsANodeFromTheLeadForLong(t *testing.T) {
	r := newRig(true)
	r.world.RoundTrip = time.Hour
	r.pass(maxTakeover + 2*maxRound)
	r.expectLeader(t, "a")
}

func TestASuccessorsClaimIsAboveAllThatItHasHeard(t *testing.T) {
	for handed, want := range map[uint64]uint64{5: 8, 9: 10} {
		r := following()
		r.hear("c", paxos.Heartbeat{Leader: ballotOf("d", 7)})
		r.hear("b", paxos.Handover{Claim: rivalBallot(handed)})
		r.pass(0)
		if r.Status().Claim.Round != want {
			t.Errorf("handed round %d, it claims %v", handed, r.Status().Claim)
		}
	}
}

func TestAHandoverThatANodeCannotTakeUpLapses(t *testing.T) {
	r := following()
	r.hear("b", paxos.Handover{Claim: rivalBallot(5)})
	for _, r.world.Voter = range []bool{false, true} {
		r.pass(0)
		r.expectLeader(t, "b")
	}
}

func TestOnlyALeaderWithASuccessorHandsOver(t *testing.T) {
	var out paxos.Outbox
	following().HandOver("c", &out)
	leading(t).HandOver("", &out)
	leading(t).HandOver("b", &out)
	if len(out) != 1 || out[0].To != "b" {
		t.Errorf("sent %v", out)
	}
}

func TestANodeWithNoVoteFollowsUnlessAQuorumIsThereAndNamesNoLeader(t *testing.T) {
	led, cutOff := following(), newRig(true)
	cutOff.world.Quorum = false
	for _, r := range []*rig{led, cutOff} {
		r.world.Voter = false
		r.pass(0)
		if !r.Status().Follows {
			t.Errorf("with a quorum %v, it does not follow", r.world.Quorum)
		}
	}
	r := newRig(true)
	r.world.Voter = false
	r.hear("c", paxos.Accept{Ballot: ballotOf("c", 1), Slot: 1})
	r.hear("b", paxos.Forward{Value: value("b", 1)})
	expectSaid(t, r.pass(4*turn), "forward b/1/1")
}
