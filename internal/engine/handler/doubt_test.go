package handler

import (
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

func ballot(round uint64) paxos.Ballot { return paxos.Ballot{Round: round, Member: "n2#x", Boot: 1} }

// doubt has n2 remember a promise that n1 does not.
func (r *rig) doubt() {
	r.Helper()
	r.n2.beat.Yours.Promised = ballot(50)
	r.run(2 * cluster.HeartbeatInterval)
	r.n2.beat.Yours = cluster.Mark{}
	r.expectStanding(cluster.InDoubt)
}

// loseQuorum leaves no quorum without n1, though every voter is heard.
func (r *rig) loseQuorum() { r.n3.beat.Standing = cluster.InDoubt }

// fetch has n1 begin to fetch a snapshot from n2.
func (r *rig) fetch() { r.hear(r.n2, paxos.Trimmed{Through: r.h.replica.Applied + 1}) }

// wayOut lets ample time pass, and says what n1 did.
func (r *rig) wayOut() string {
	r.run(4 * steadyAfter)
	restart := r.restart()
	switch r.err = nil; {
	case restart != nil:
		return []string{"restarts", "takes a new identity", "goes back"}[restart.Identity]
	case len(take[cluster.Recall](r, r.n2.Address)) > 0:
		return "recalls"
	}
	return "waits"
}

func TestTheWayOutOfDoubtDependsOnWhoIsThere(t *testing.T) {
	for name, c := range map[string]struct {
		arrange       func(*rig)
		want, waiting string
	}{
		"a quorum without it":  {func(*rig) {}, "takes a new identity", "in doubt"},
		"it drains":            {func(r *rig) { r.ask(Drain) }, "waits", "stopping"},
		"it fetches":           {(*rig).fetch, "waits", "fetching"},
		"no quorum":            {(*rig).loseQuorum, "recalls", "in doubt"},
		"no quorum, and lag":   {func(r *rig) { r.loseQuorum(); r.n2.first = 5 }, "waits", "in doubt"},
		"a voter is silent":    {func(r *rig) { r.n3.beat.Hears = false }, "waits", "waiting for n3"},
		"a voter is starting":  {func(r *rig) { r.n3.beat.Standing = cluster.Starting }, "waits", "waiting for n3"},
		"a voter disagrees":    {func(r *rig) { r.n3.beat.Differs = true }, "waits", "waiting for n3"},
		"a voter has format 1": {func(r *rig) { r.loseQuorum(); r.n3.beat.Format = 1 }, "waits", "waiting for n3"},
		"a voter is contradicted, and silent": {func(r *rig) {
			r.n3.beat.Standing, r.n3.beat.Hears = cluster.Contradicted, false
		}, "recalls", "in doubt"},
		"a member that does not vote is silent": {func(r *rig) {
			r.n3.Weight, r.n3.beat.Hears = 0, false
			r.reseat(member(r.h.self), r.n2.Member, r.n3.Member)
		}, "recalls", "in doubt"},
		"it is being removed": {func(r *rig) { r.choose(r.change(r.n2.Member, r.n3.Member)) }, "recalls", "in doubt"},
		"it has halted":       {func(r *rig) { r.n3.beat.Standing = cluster.Superseded }, "waits", "superseded"},
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			r.doubt()
			c.arrange(r)
			got := r.wayOut()
			r.check(got == c.want, "it %s", got)
			r.expectWaiting(c.waiting)
		})
	}
}

func TestARemovedNodeComesBackOnlyIfALostIncarnationOfItsOwnReplacedIt(t *testing.T) {
	for seat, want := range map[paxos.Member]string{
		member("n1#lost"): "takes a new identity",
		{ID: "n1#other", Address: "elsewhere:1", Weight: 1}: "waits",
		member("n1#"): "waits",
		{ID: "n4#x"}:  "waits",
	} {
		for _, inDoubt := range []bool{false, true} {
			r := trio(t)
			if inDoubt {
				r.doubt()
			}
			r.reseat(seat, r.n2.Member, r.n3.Member)
			got := r.wayOut()
			r.check(got == want, "with the seat %v, it %s", seat, got)
		}
	}
}

func TestANodeThatHasHaltedStaysSoThoughALostIncarnationReplacedIt(t *testing.T) {
	r := trio(t)
	r.reseat(member("n1#lost"), r.n2.Member, r.n3.Member)
	r.puppet("outsider#x").beat.Standing = cluster.Superseded
	r.check(r.wayOut() == "waits", "it has left its bar behind")
}

func TestANodeInDoubtThatHasYetToJoinTakesANewIdentity(t *testing.T) {
	r := outsider(t, "")
	r.leave()
}

func TestANodeKeepsItsIdentityWhileTheQuorumComesAndGoes(t *testing.T) {
	r := trio(t)
	r.doubt()
	for range 4 {
		r.n3.beat.Standing = cluster.Starting
		r.run(2 * cluster.HeartbeatInterval)
		r.n3.beat.Standing = cluster.Good
		r.run(steadyAfter - 2*cluster.HeartbeatInterval)
	}
	r.must(r.err)
}

// leave gives n1 a new identity, which the others do not get to admit.
func (r *rig) leave() (former paxos.ID) {
	r.Helper()
	former, r.n2.mute, r.n3.mute = r.h.self, true, true
	r.doubt()
	r.run(2 * steadyAfter)
	r.reopen()
	r.check(r.h.self != former, "it has kept its identity")
	return former
}

func TestANodeReturnsToItsFormerIdentityOnlyIfARecallCouldFollow(t *testing.T) {
	for name, c := range map[string]struct {
		arrange func(*rig)
		want    string
	}{
		"every voter is heard":     {func(*rig) {}, "goes back"},
		"the quorum is there":      {func(r *rig) { r.n3.beat.Standing = cluster.Good }, "waits"},
		"a voter is silent":        {func(r *rig) { r.n3.beat.Hears = false; r.puppet("outsider#x") }, "waits"},
		"it has left its seat too": {func(r *rig) { r.n3.silent = true; r.puppet("n3#new") }, "goes back"},
		"it lags":                  {func(r *rig) { r.n2.first = 5 }, "waits"},
		"it drains":                {func(r *rig) { r.ask(Drain) }, "waits"},
		"it has halted":            {func(r *rig) { r.n3.beat.Standing = cluster.Superseded }, "waits"},
		"it has been admitted":     {func(r *rig) { r.reseat(paxos.Member{ID: r.h.self, Address: "n1:1"}, r.n2.Member, r.n3.Member) }, "waits"},
		"a seat is vacant":         {func(r *rig) { r.reseat(member(r.h.former), r.n2.Member, r.n3.Member, member("n4#")) }, "goes back"},
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			r.leave()
			r.loseQuorum()
			c.arrange(r)
			got := r.wayOut()
			r.check(got == c.want, "it %s", got)
		})
	}
}

func TestANodeRemembersBothIdentitiesUntilOneIsAdmitted(t *testing.T) {
	r := trio(t)
	seated := r.leave()
	second := r.leave()
	third := r.h.self
	r.check(r.saved().Former == seated, "after %s and %s, its former identity is %s", seated, second, r.saved().Former)
	r.loseQuorum()
	r.run(time.Minute)
	r.reopen()
	saved := r.saved()
	r.check(saved.Node.ID == seated && saved.Former == third && saved.Ban.Standing == cluster.InDoubt, "its log has %+v", saved)
}

// A promise that it has forgotten may still be on its way to a proposer.
func TestANodeThatAQuorumCanReadmitDoesNotRecallAndSaysThatItIsInDoubt(t *testing.T) {
	r := trio(t)
	r.doubt()
	r.run(steadyAfter - 3*cluster.HeartbeatInterval)
	r.check(len(take[cluster.Recall](r, r.n2.Address)) == 0, "it recalls")
	r.check(r.lastBeat(r.n2).Standing == cluster.InDoubt, "its peers are not told")
}

func TestAPauseDoesNotMakeAConditionSteady(t *testing.T) {
	var c condition
	c.steady(&paxos.Clock{Now: time.Second}, false)
	if c.steady(&paxos.Clock{Now: time.Minute}, true) {
		t.Error("it counts the time before it was seen to hold")
	}
}
