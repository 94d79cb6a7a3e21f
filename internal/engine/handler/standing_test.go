package handler

import (
	"slices"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// votes reports whether n1's acceptor answers a Prepare.
func (r *rig) votes() bool {
	r.hear(r.n2, paxos.Prepare{Ballot: ballot(r.a.State().Promised.Round + 1), From: r.h.replica.Applied + 1})
	return len(take[paxos.Promise](r, r.n2.Address)) > 0
}

func TestANodeThatStartsVotesOnceItsPeersHaveHadTheirSay(t *testing.T) {
	for name, c := range map[string]struct {
		arrange func(*rig)
		wait    time.Duration
	}{
		"all are heard":   {func(*rig) {}, 0},
		"a voter is down": {func(r *rig) { r.n3.silent = true }, cluster.PeerTimeout},
		"one that does not vote is down": {func(r *rig) {
			r.n3.silent, r.n3.Weight = true, 0
			r.reseat(member(r.h.self), r.n2.Member, r.n3.Member)
		}, 0},
		"it is a quorum by itself": {func(r *rig) {
			r.n2.silent, r.n3.silent = true, true
			r.reseat(paxos.Member{ID: r.h.self, Address: "n1:1", Weight: 3}, r.n2.Member, r.n3.Member)
		}, cluster.PeerTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			c.arrange(r)
			r.reopen()
			if r.deliver(r.beats()...); c.wait > 0 {
				r.run(c.wait - 1)
				r.expectWaiting("starting")
				r.check(!r.votes(), "it votes too soon")
				r.run(1)
			}
			r.expectStanding(cluster.Good)
			r.check(r.votes(), "it does not vote")
		})
	}
}

func TestTheWaitForPeersBeginsOnlyWhenOneIsHeard(t *testing.T) {
	r := trio(t)
	r.n2.beat.Hears, r.n3.silent, r.walHangs = false, true, true
	r.reopen()
	r.expectStanding(cluster.Starting)
	r.walHangs = false
	r.run(5 * time.Second)
	r.expectWaiting("1 of 3 members reachable")
	r.n2.beat.Hears = true
	r.run(cluster.PeerTimeout - cluster.HeartbeatInterval)
	r.expectStanding(cluster.Starting)
}

func TestANodeIsInDoubtWhenAPeerRemembersMoreOfItThanItDoes(t *testing.T) {
	for name, c := range map[string]struct {
		remembered cluster.Mark
		differs    bool
		want       string
	}{
		"its vote":               {cluster.Mark{Promised: ballot(2), Voted: ballot(2), Slot: 1}, false, ""},
		"a higher vote":          {cluster.Mark{Promised: ballot(3), Voted: ballot(3), Slot: 1}, false, "n2 remembers its vote in slot 1"},
		"a vote in another slot": {cluster.Mark{Promised: ballot(2), Voted: ballot(2), Slot: 2}, false, "n2 remembers its vote in slot 2"},
		"a higher promise":       {cluster.Mark{Promised: ballot(4)}, false, "n2 remembers its promise of ballot 4.n2"},
		"one of another history": {cluster.Mark{Promised: ballot(4)}, true, ""},
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			r.hear(r.n2, paxos.Accept{Ballot: ballot(2), Slot: 1})
			r.hear(r.n2, paxos.Prepare{Ballot: ballot(3), From: 1})
			r.n2.beat.Yours, r.n2.beat.Differs, r.n2.mute, r.n3.mute = c.remembered, c.differs, true, true
			r.run(3 * cluster.HeartbeatInterval)
			r.expectWaiting(c.want)
			r.n2.beat.Yours = cluster.Mark{}
			r.reopen()
			r.run(3 * cluster.HeartbeatInterval)
			r.expectWaiting(c.want)
			r.check(r.votes() == (c.want == ""), "it votes in doubt, or only then")
		})
	}
}

func (r *rig) lastBeat(to *puppet) cluster.Heartbeat {
	r.Helper()
	beats := take[cluster.Heartbeat](r, to.Address)
	r.check(len(beats) > 0, "%s was sent no heartbeat", to.ID)
	return beats[len(beats)-1]
}

func TestWhatWasHeardOfEachAcceptorIsStoredAndRepeated(t *testing.T) {
	r := trio(t)
	r.puppet("outsider#x").beat.Mine.Promised = ballot(8)
	r.expectAnswer(nil, r.ask(Write))
	r.n3.beat.Mine.Promised = ballot(7)
	r.run(3 * cluster.HeartbeatInterval)
	beat := r.lastBeat(r.n2)
	r.check(beat.Mine.Slot == 1 && beat.Yours.Slot == 1, "after a vote of both, it says %+v", beat)

	r.n3.beat.Mine = cluster.Mark{}
	r.check(len(r.saved().Marks) == 2, "it has stored %v", r.saved().Marks)
	r.reopen()
	r.run(cluster.HeartbeatInterval)
	r.check(r.lastBeat(r.n3).Yours.Promised == ballot(7), "it has forgotten the promise of n3")
}

func TestANodeIsStalledOnlyWhileASyncTakesLong(t *testing.T) {
	r := trio(t)
	before := r.a.pings
	r.run(2 * pingEvery) // the count wraps at scrubPings
	r.check(r.a.pings-before == 2, "an idle node has synced %d times", r.a.pings-before)
	r.now += time.Minute // the process is paused
	r.deliver(r.beats()...)
	r.check(!slices.ContainsFunc(take[cluster.Heartbeat](r, r.n2.Address), func(b cluster.Heartbeat) bool { return b.Standing == cluster.Stalled }),
		"it has blamed its disk")
	r.walHangs = true
	r.run(StallAfter - cluster.HeartbeatInterval)
	r.expectWaiting("")
	r.run(pingEvery + 2*cluster.HeartbeatInterval)
	r.expectWaiting("the disk is stalled")
	r.expectAnswer(nil, r.ask(Write)) // the others are a quorum
	r.n3.silent = true
	r.run(2 * cluster.PeerTimeout)
	r.check(!r.status.Quorum, "it counts itself towards a quorum")
	r.walHangs = false
	r.run(cluster.HeartbeatInterval)
	r.expectWaiting("")
}

func TestANodeThatMeetsABatchFromALostIncarnationMakesNoMoreAndAnswersItsClients(t *testing.T) {
	r := trio(t)
	proposed := r.inFlight()
	r.choose(paxos.Value{ID: paxos.ValueID{Origin: r.h.self, Boot: r.h.boot, Seq: 1}, Data: r.value().Data})
	r.expectAnswer(ErrUnknown, proposed)
	r.check(r.saved().Ban.Standing == cluster.InDoubt, "the doubt is not stored")
	r.n2.mute, r.n3.mute = false, false
	later := r.ask(Write)
	r.run(cluster.PeerTimeout)
	r.check(later.Withdraw(), "it made a batch")
}

func TestANodeHaltsWhenNoQuorumCanHaveItsState(t *testing.T) {
	r := trio(t)
	r.choose(noops(3)...)
	r.reopen()
	r.run(cluster.HeartbeatInterval)
	r.n2.beat.Hash = 1
	r.run(3 * cluster.HeartbeatInterval)
	r.expectWaiting("")
	r.check(r.lastBeat(r.n2).Differs && r.status.Mismatches == 1, "it has counted %d mismatches, or not told n2", r.status.Mismatches)

	r.choose(noops(2)...)
	proposed, reading := r.inFlight(), r.ask(Read)
	r.n3.first, r.n3.beat.Hash = 5, 1
	r.run(cluster.HeartbeatInterval)
	r.expectWaiting("contradicted: replicas differ: the state of n2, n3 is not this node's")
	r.expectAnswer(ErrUnknown, proposed)
	r.expectAnswer(ErrNotReady, reading, r.ask(Write))

	// It keeps its state as it is, durably, and passes none of it on.
	r.choose(noops(1)...)
	r.hear(r.n2, paxos.Fetch{From: 4})
	r.hear(r.n2, cluster.Hello{})
	r.n2.first, r.n2.beat.Hash, r.n3.beat.Standing = 0, 0, cluster.Superseded
	r.run(cluster.HeartbeatInterval)
	r.n2.first = 9
	r.run(time.Second)
	r.check(r.status.Applied == 5 && len(r.checkpoints) == 1, "it has applied slot %d, with the checkpoints %v", r.status.Applied, r.checkpoints)
	r.check(len(take[paxos.Chosen](r, "n2:1"))+len(take[cluster.Welcome](r, "n2:1"))+len(take[paxos.Fetch](r, "n2:1")) == 0, "it has dealt with n2")
	r.reopen()
	r.expectStanding(cluster.Contradicted)
}

func TestAPeerIsNotComparedAtASlotThatThisNodeHasNotApplied(t *testing.T) {
	r := trio(t)
	r.n2.first, r.n2.beat.Hash = 9, 1
	r.run(2 * cluster.HeartbeatInterval)
	r.check(r.status.Mismatches == 0, "it has found a mismatch")
}
