package handler

import (
	"slices"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/recall"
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
		"a voter of the next membership is down": {func(r *rig) {
			r.choose(r.change(member(r.h.self), r.n2.Member, r.n3.Member, member("n4#x")))
		}, cluster.PeerTimeout},
		"a voter of the last membership is down": {func(r *rig) {
			r.n3.silent = true
			r.choose(r.change(member(r.h.self), r.n2.Member))
		}, cluster.PeerTimeout},
		"a voter has heard no boot number":      {func(r *rig) { r.n3.beat.Boot = 1 }, 0},
		"a voter has heard only an earlier run": {func(r *rig) { r.n3.beat.Boot, r.n3.beat.Heard = 1, r.h.boot }, cluster.PeerTimeout},
		"it is a quorum by itself until the next membership": {func(r *rig) {
			r.n2.silent, r.n3.silent = true, true
			r.reseat(paxos.Member{ID: r.h.self, Address: "n1:1", Weight: 3}, r.n2.Member, r.n3.Member)
			r.choose(r.change(member(r.h.self), r.n2.Member, r.n3.Member))
		}, cluster.PeerTimeout},
		"it is a quorum by itself": {func(r *rig) {
			r.n2.silent, r.n3.silent = true, true
			r.reseat(paxos.Member{ID: r.h.self, Address: "n1:1", Weight: 3}, r.n2.Member, r.n3.Member)
		}, cluster.PeerTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			c.arrange(r)
			r.reopen()
			r.deliver(r.beats()...)
			if c.wait > 0 {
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

func TestHeartbeatsTellOfRunsAndRecallsOnlyFromFormat3On(t *testing.T) {
	for format, tells := range map[uint64]bool{2: false, 3: true} {
		r, _, _ := quintet(t, format)
		r.n2.beat.Boot = 7
		r.hear(r.n2, recall.Ask{Prepare: paxos.Prepare{Ballot: ballot(5), From: 1}})
		r.run(pingEvery + 2*cluster.HeartbeatInterval)
		beat := r.lastBeat(r.n2)
		r.check((beat.Boot == 1) == tells && (beat.Heard == 7) == tells && (beat.Recall.Ballot == ballot(5)) == tells, "format %d: it says %+v", format, beat)
	}
}

func TestANodeIsInDoubtWhenAPeerKnowsOfALaterRecallOfItsOwn(t *testing.T) {
	r := trio(t)
	r.n2.beat.Recall = paxos.Recall{Era: 1, Ballot: ballot(1)}
	r.run(cluster.HeartbeatInterval)
	r.expectWaiting("n2 remembers its recall under ballot 1.n2")
}

func TestANodeListensToOneCopyOfAPeerAndTellsTheOther(t *testing.T) {
	for format, fences := range map[uint64]bool{2: false, 3: true} {
		r, _, _ := quintet(t, format)
		clone := &puppet{Member: paxos.Member{ID: r.n2.ID, Address: "clone:1"}}
		r.hear(clone, paxos.Chosen{Entries: entries(1, noops(1)...)})
		r.check((r.status.Applied == 0) == fences && len(take[cluster.Twin](r, "clone:1")) == 0, "format %d: it has applied slot %d", format, r.status.Applied)
		r.hear(clone, r.n2.beat)
		told := take[cluster.Twin](r, "clone:1")
		r.check(slices.Equal(told, []cluster.Twin{{Address: "n2:1"}}) == fences, "format %d: it told the clone %v", format, told)

		r.n2.silent = true
		r.run(cluster.PeerTimeout + cluster.HeartbeatInterval)
		r.hear(clone, r.n2.beat)
		r.check(r.h.peers.Find(r.n2.ID).Address() == "clone:1", "format %d: it does not follow a peer that has moved", format)
	}
}

func TestANodeThatStartsWaitsWhileAPeerHearsAnotherCopyOfIt(t *testing.T) {
	for name, end := range map[string]func(*rig){
		"the peer hears this one": func(r *rig) { r.n3.silent = false },
		"the peer falls silent":   func(*rig) {},
	} {
		r := trio(t)
		r.n3.silent = true
		r.reopen()
		for range 20 {
			r.hear(r.n3, cluster.Twin{Address: "other:1"})
			r.run(cluster.HeartbeatInterval)
		}
		r.expectWaiting("another copy of this node at other:1")
		r.hear(r.n2, recall.Ask{Prepare: paxos.Prepare{Ballot: ballot(5), From: 1}})
		r.check(!r.votes() && len(take[recall.Answer](r, r.n2.Address)) == 0, "it votes, or answers a recall")
		r.check(take[cluster.Twin](r, "other:1")[0] == cluster.Twin{Address: "n1:1", Rank: cluster.Unchecked, Boot: r.h.boot}, "it does not call the other")
		end(r)
		r.run(2 * cluster.PeerTimeout)
		r.check(r.votes(), "%s: it does not vote", name)
	}
}

func TestOfTwoCopiesTheHigherRankStaysOrElseTheLowerAddress(t *testing.T) {
	for _, c := range []struct {
		rank, other cluster.Rank
		address     string
		want        cluster.Standing
	}{
		{cluster.Voted, cluster.Unchecked, "a:1", cluster.Good},
		{cluster.Voted, cluster.Voted, "a:1", cluster.Duplicate},
		{cluster.Voted, cluster.Voted, "z:1", cluster.InDoubt}, // it lacks the votes of the other
		{cluster.Unchecked, cluster.Voted, "z:1", cluster.Duplicate},
		{cluster.Unchecked, cluster.Doubtful, "a:1", cluster.Starting},
		{cluster.Doubtful, cluster.Unchecked, "z:1", cluster.Duplicate},
		{cluster.Doubtful, cluster.Doubtful, "a:1", cluster.Duplicate},
		{cluster.Doubtful, cluster.Doubtful, "z:1", cluster.InDoubt},
	} {
		r := trio(t)
		if c.rank == cluster.Doubtful {
			r.doubt()
		}
		if c.rank != cluster.Voted {
			r.reopen()
		}
		other := &puppet{Member: paxos.Member{ID: r.h.self, Address: c.address}}
		r.hear(other, cluster.Twin{Address: "n1:1"})
		r.hear(other, cluster.Twin{Address: c.address, Rank: c.other, Boot: 7}) // perhaps from long ago
		told := take[cluster.Twin](r, c.address)
		r.check(slices.Equal(told, []cluster.Twin{{Address: "n1:1", Rank: c.rank, Boot: r.h.boot, Heard: 7}}) && len(take[cluster.Twin](r, "n1:1")) == 0, "%+v: it said %v", c, told)
		r.hear(other, cluster.Twin{Address: c.address, Rank: c.other, Boot: 7, Heard: r.h.boot})
		answers := len(take[cluster.Twin](r, c.address))
		r.check(r.status.Standing == c.want && (answers == 0) == (c.want == cluster.Duplicate), "%+v: it is %q, and gave %d answers", c, r.status.Standing, answers)
	}
}

func TestADuplicateSaysNothingMoreAndStartsAgainInDoubt(t *testing.T) {
	r := trio(t)
	waiting := r.inFlight()
	r.hear(&puppet{Member: paxos.Member{ID: r.h.self, Address: "a:1"}}, cluster.Twin{Address: "a:1", Rank: cluster.Voted, Heard: r.h.boot})
	r.expectAnswer(ErrUnknown, waiting)
	r.sent = nil
	r.hear(r.n2, recall.Ask{Prepare: paxos.Prepare{Ballot: ballot(99), From: 1}})
	r.hear(r.n2, cluster.Twin{Address: "a:1"})
	r.run(time.Second)
	r.expectWaiting("duplicate: another copy of this node runs at a:1")
	r.check(len(r.sent) == 0, "it sent %v", r.sent)
	r.reopen()
	r.expectStanding(cluster.InDoubt)
}

func TestWhatACopyThatIsTurnedAwayHasPromisedIsToldToTheOther(t *testing.T) {
	r := trio(t)
	beat := r.n2.beat
	beat.Mine.Promised = ballot(7)
	m := r.from(r.n2, beat)
	m.Address = "copy:1"
	r.deliver(m)
	r.run(2 * cluster.HeartbeatInterval)
	told := r.lastBeat(r.n2).Yours
	r.check(told.Promised == ballot(7), "it tells n2 of %+v", told)
}
