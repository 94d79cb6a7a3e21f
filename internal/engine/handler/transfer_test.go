package handler

import (
	"errors"
	"slices"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/codec"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

var errDisk = errors.New("the disk has failed")

func (r *rig) expectEnd(want error) {
	r.Helper()
	r.check(errors.Is(r.err, want), "the handlers gave %v, want %v", r.err, want)
	r.err = nil
}

type snapshot struct {
	*kv.Memory
	into      *kv.Memory
	err       error // of Install
	discarded bool
}

// snapshot gives the state of a peer that has applied some more values than n1.
func (r *rig) snapshot(values ...paxos.Value) *snapshot {
	s := &snapshot{Memory: r.store.Clone(), into: r.store}
	peer, err := replica.Open(s.Memory, echo)
	r.must(err)
	for _, e := range entries(peer.Applied+1, values...) {
		_, err := peer.Apply(e)
		r.must(err)
	}
	return s
}

// spoiled gives a snapshot in which one record cannot be read.
func (r *rig) spoiled(key string) *snapshot {
	s := r.snapshot(noops(5)...)
	r.must(s.Commit([]kv.Write{{Key: key, Value: []byte{0x80}}}))
	return s
}

func (s *snapshot) Install() error {
	var writes []kv.Write
	err := s.Scan("", "z", func(key string, value []byte) bool {
		writes = append(writes, kv.Write{Key: key, Value: append([]byte{}, value...)})
		return true
	})
	return errors.Join(s.err, err, s.into.Commit(writes))
}

func (s *snapshot) Discard() { s.discarded = true }

// step reports whether n1 wants another.
func (r *rig) step(t Transfer) (more bool) {
	t.Taken = func(wanted bool) { more = wanted }
	r.deliver(paxos.Message{Body: t})
	return more
}

func TestASnapshotIsInstalledOnlyIfItWasAskedForAndBringsThisClusterForward(t *testing.T) {
	for name, spoil := range map[string]func(*rig, *snapshot){
		"nobody asked":          func(r *rig, _ *snapshot) { r.step(Transfer{Err: errDisk}) },
		"it is no further":      func(r *rig, _ *snapshot) { r.choose(noops(5)...) },
		"it cannot be read":     func(r *rig, s *snapshot) { *s = *r.spoiled(kv.FormatKey) },
		"it is of no cluster":   func(r *rig, s *snapshot) { r.must(replica.Detach(s)) },
		"its source disagrees":  func(r *rig, _ *snapshot) { r.n2.beat.Differs = true },
		"its source has halted": func(r *rig, _ *snapshot) { r.n2.beat.Standing = cluster.Contradicted },
		"this node has halted":  func(r *rig, _ *snapshot) { r.n3.beat.Standing = cluster.Superseded },
		"this node was removed": func(r *rig, s *snapshot) {
			r.reseat(r.n2.Member, r.n3.Member)
			*s = *r.snapshot(noops(5)...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			r.fetch()
			s := r.snapshot(noops(5)...)
			spoil(r, s)
			r.run(cluster.HeartbeatInterval)
			more := r.step(Transfer{Snapshot: s})
			r.check(!more && r.status.Snapshots == 0 && s.discarded, "it installed the snapshot, or kept it")
			r.run(cluster.HeartbeatInterval)
			r.check(!r.lastBeat(r.n3).Fetching, "it says that it still fetches")
		})
	}
}

func TestOneSnapshotIsFetchedAtATimeAndAFailureIsFollowedByAPause(t *testing.T) {
	for name, failure := range map[string]func(*rig) Transfer{
		"an error":               func(*rig) Transfer { return Transfer{Err: errDisk} },
		"an unreadable snapshot": func(r *rig) Transfer { return Transfer{Snapshot: r.spoiled(kv.FormatKey)} },
		"a source in dispute": func(r *rig) Transfer {
			r.n2.beat.Differs = true
			r.run(cluster.HeartbeatInterval)
			return Transfer{}
		},
		"a gap": func(*rig) Transfer { return Transfer{Log: entries(2, noops(1)...)} },
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			r.hear(r.n2, paxos.Trimmed{}) // of slots that it has by now
			r.check(len(r.snapshots) == 0, "it fetches a snapshot that it does not need")
			r.n2.first = 9
			r.fetch()
			r.fetch()
			r.run(time.Second)
			r.check(r.lastBeat(r.n3).Fetching && !r.step(failure(r)), "it does not say that it fetches, or goes on")
			r.n2.beat.Differs = false
			r.run(snapshotPause - 1)
			r.fetch()
			r.check(len(r.snapshots) == 1 && len(take[paxos.Fetch](r, r.n2.Address)) == 0, "it asked again too soon")
			r.run(1)
			r.fetch()
			r.check(len(r.snapshots) == 2, "it did not ask again")
		})
	}
}

func TestAWriteThatASnapshotHoldsHasAnUnknownOutcomeAndIsNotProposedAgain(t *testing.T) {
	r := trio(t)
	proposed := r.inFlight()
	r.fetch()
	r.deliver(paxos.Message{Body: Transfer{Snapshot: r.snapshot(take[paxos.Accept](r, r.n3.Address)[0].Value, paxos.Value{})}})
	r.expectAnswer(ErrUnknown, proposed)
	r.n2.mute = false
	r.run(time.Second)
	r.expectWaiting("")
	r.check(r.status.Applied == 2 && r.status.Snapshots == 1 && r.lastBeat(r.n2).Stored == 2, "its status is %+v", r.status)
	r.n2.beat.Hash = 1
	r.run(cluster.HeartbeatInterval)
	r.check(r.status.Mismatches == 1, "it does not compare the state that it installed")
	r.n2.beat.Hash = 0
	next := r.ask(Write)
	r.run(time.Second)
	r.expectAnswer(nil, next)
	r.check(slices.Equal(r.applied, []paxos.Slot{3}) && r.status.Ballots > 1, "it has gone on with the slots %v, after %d ballots", r.applied, r.status.Ballots)
}

func TestASnapshotThatHoldsABatchFromALostIncarnationRaisesDoubt(t *testing.T) {
	r := trio(t)
	r.fetch()
	r.step(Transfer{Snapshot: r.snapshot(paxos.Value{ID: paxos.ValueID{Origin: r.h.self, Boot: 9, Seq: 1}, Data: r.value().Data})})
	r.expectStanding(cluster.InDoubt)
}

func TestATransferGoesOnUntilTheNodeHasCaughtUpAndALittleLonger(t *testing.T) {
	r := trio(t)
	r.run(idleAfter)
	r.n2.first = 10
	r.fetch()
	r.check(r.step(Transfer{Snapshot: r.snapshot(noops(5)...)}), "it wants no log")
	for i, c := range []struct {
		after          time.Duration
		step           Transfer
		more, fetching bool
	}{
		{cluster.HeartbeatInterval, Transfer{Latest: true}, true, true},
		{idleAfter, Transfer{Log: entries(4, noops(3)...), Latest: true}, true, true},
		{caughtUpWithin, Transfer{Log: entries(7, noops(2)...)}, true, true},
		{caughtUpWithin, Transfer{Log: entries(9, noops(1)...), Latest: true}, true, false},
		{transferLinger - 1, Transfer{Latest: true}, true, false},
		{1, Transfer{Latest: true}, false, false},
	} {
		r.run(c.after)
		more := r.step(c.step)
		r.check(more == c.more && says(r.status.Waiting, "fetching") == c.fetching, "step %d: more is %v, and it waits with %v", i, more, r.status.Waiting)
	}
	r.check(r.status.Applied == 9, "it has applied slot %d", r.status.Applied)
}

func TestANodeIsLevelWithWhereItsSourceLatelyWasOrIfThatIsGone(t *testing.T) {
	for name, meanwhile := range map[string]func(*rig){
		"it has moved on": func(r *rig) { r.n2.first = 99; r.run(cluster.HeartbeatInterval) },
		"it was removed": func(r *rig) {
			r.n2.silent = true
			r.run(time.Second)
			r.hear(r.n3, paxos.Chosen{Entries: entries(6, append([]paxos.Value{r.change(member(r.h.self), r.n3.Member)}, noops(paxos.Alpha)...)...)})
		},
	} {
		r := trio(t)
		r.n2.first = 7
		r.fetch()
		r.step(Transfer{Snapshot: r.snapshot(noops(5)...)})
		r.step(Transfer{Latest: true})
		meanwhile(r)
		r.step(Transfer{Log: entries(6, noops(1)...), Latest: true})
		r.check(!r.lastBeat(r.n3).Fetching, "%s, and this node still fetches", name)
	}
}

func TestAnInstalledStateThatCannotBeOpenedStopsTheNode(t *testing.T) {
	r := trio(t)
	r.fetch()
	r.step(Transfer{Snapshot: r.spoiled("m/origin/n2")})
	r.expectEnd(codec.ErrMalformed)
}

func TestAPeerThatFetchesOrIsSilentIsSparedAcceptsUnlessAQuorumNeedsIt(t *testing.T) {
	for name, c := range map[string]struct {
		arrange func(*rig)
		spared  bool
	}{
		"it fetches":   {func(r *rig) { r.n3.beat.Fetching = true }, true},
		"it is silent": {func(r *rig) { r.n3.silent = true }, true},
		"it is needed": {func(r *rig) { r.n3.beat.Fetching, r.n2.silent = true, true }, false},
	} {
		r := trio(t)
		c.arrange(r)
		r.run(time.Second)
		r.sent = nil
		r.expectAnswer(nil, r.ask(Write))
		r.run(cluster.HeartbeatInterval)
		r.check((len(take[paxos.Accept](r, r.n3.Address)) == 0) == c.spared, "%s: spared is %v", name, !c.spared)
		r.check(r.lastBeat(r.n3).Hears == !r.n3.silent, "%s: it is not told whether it is heard", name)
	}
}

func TestATransferEndsWhenItsSourceSaysThatItHasNoMoreThoughItIsAhead(t *testing.T) {
	r := trio(t)
	r.n2.first = 99
	r.fetch()
	r.step(Transfer{Snapshot: r.snapshot(noops(5)...)})
	r.run(idleAfter + 1)
	for _, latest := range []bool{false, true} {
		r.step(Transfer{Latest: latest})
		r.check(says(r.status.Waiting, "fetching") != latest, "latest is %v, and it waits with %v", latest, r.status.Waiting)
	}
}

func TestANodeFollowsTheMembershipInASnapshot(t *testing.T) {
	r := trio(t)
	r.fetch()
	r.step(Transfer{Snapshot: r.snapshot(append([]paxos.Value{r.change(r.n2.Member, r.n3.Member)}, noops(paxos.Alpha)...)...)})
	r.expectAnswer(ErrNotReady, r.ask(Write))
}
