package handler

import (
	"encoding/binary"
	"slices"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/room"
	"paxosd/internal/testing/proctest"
	"paxosd/paxos"
	"paxosd/rsm"
)

const mebibyte = 1 << 20

// volume gives a disk of 200 MiB that can spare so many bytes.
func volume(spare int64) room.Disk {
	return room.Disk{Size: 200 * mebibyte, Free: 100*mebibyte + spare}
}

func (r *rig) write(g Growth, key string, size int) *call {
	c := r.call(Write, nil)
	c.Growth, c.Command.Key, c.Command.Data = g, key, make([]byte, size)
	return r.submit(c)
}

// expectWrites takes the answers to a write of each kind of growth, from the least.
func (r *rig) expectWrites(answers ...error) {
	r.Helper()
	for g, want := range answers {
		c := r.write(Growth(g), "", 0)
		r.run(cluster.HeartbeatInterval / 2)
		r.expectAnswer(want, c)
	}
}

func (r *rig) settle() { r.run(2 * cluster.HeartbeatInterval) }

func (r *rig) chooseBytes(size int) {
	r.choose(r.value(replica.Command{Kind: replica.Invoke, Data: make([]byte, size)}))
}

func TestGrowthIsRefusedWhileAnyMemberLacksRoomAndNoLonger(t *testing.T) {
	r := trio(t)
	r.disk, r.n3.beat.Lacks = volume(-mebibyte/2), 3*mebibyte
	r.settle()
	r.expectWrites(nil, nil, ErrNoSpace)
	r.expectWaiting("")
	r.check(says(r.status.NoSpace, "n1 lacks 1 MiB, n3 lacks 3 MiB; trim"), "it says %v", r.status.NoSpace)
	told := r.lastBeat(r.n2).Room
	r.check(told.Lacks >= mebibyte/2 && told.Spare == 0 && !told.Exhausted, "it tells n2 %+v", told)

	r.disk = volume(mebibyte)
	r.settle()
	r.expectWrites(nil, nil, ErrNoSpace)
	r.n3.beat.Lacks = 0
	r.settle()
	r.expectWrites(nil, nil, nil)
	r.check(r.status.NoSpace == nil, "it says %v", r.status.NoSpace)
}

func TestOnlyMembersThatFollowTheLogHoldUpGrowth(t *testing.T) {
	r := trio(t)
	r.puppet("n4#x").beat.Lacks = 1
	r.n3.beat.Lacks, r.n3.beat.Standing = 1, cluster.Contradicted
	r.settle()
	r.expectWrites(nil, nil, nil)
}

func TestAPeersShortageOutlastsItsRestartButNotItsAbsence(t *testing.T) {
	r := trio(t)
	r.n3.beat.Lacks = 1
	r.settle()
	r.n3.silent = true
	r.run(5 * time.Second)
	r.expectWrites(nil, nil, ErrNoSpace)
	r.run(6 * time.Second)
	r.expectWrites(nil, nil, nil)
}

func TestWhatWasChosenSinceAMeasurementCountsAgainstIt(t *testing.T) {
	for name, setUp := range map[string]func(*rig){
		"own disk": func(r *rig) { r.disk = volume(mebibyte) },
		"a peer's": func(r *rig) { r.n3.beat.Spare = mebibyte },
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			setUp(r)
			r.settle()
			r.chooseBytes(mebibyte / 2)
			r.expectAnswer(errNoAnswer, r.pausedWrite())
			r.chooseBytes(mebibyte / 2)
			r.expectAnswer(ErrNoSpace, r.write(AnyGrowth, "", 0))
		})
	}
}

// pausedWrite gives a write that no peer votes for.
func (r *rig) pausedWrite() *call {
	r.n2.mute, r.n3.mute = true, true
	return r.write(AnyGrowth, "", 0)
}

func TestWhatAPeerHasYetToApplyCountsAgainstItsRoomUnlessItTakesASnapshot(t *testing.T) {
	r := trio(t)
	r.choose(noops(3)...)
	r.n3.first, r.n3.beat.Spare = 4, mebibyte
	r.chooseBytes(mebibyte)
	r.settle()
	r.expectWrites(nil, nil, ErrNoSpace)
	r.n3.beat.Fetching = true
	r.settle()
	r.expectWrites(nil, nil, nil)
}

func TestANodeHasNoMoreInFlightThanItsShareOfTheRoom(t *testing.T) {
	for spare, want := range map[int64]int{mebibyte: 1, 8 * mebibyte: 3, 90 * mebibyte: int(paxos.Alpha)} {
		r := trio(t)
		r.disk = volume(spare)
		r.settle()
		r.expectWrites(nil)
		r.n2.mute, r.n3.mute = true, true
		for range 10 {
			r.write(AnyGrowth, "", mebibyte)
		}
		r.run(cluster.HeartbeatInterval / 2)
		got := len(r.h.clients.batches.inFlight)
		r.check(got == want, "with %d bytes to spare, %d batches are in flight, want %d", spare, got, want)
	}
}

func TestWritesThatWaitAreRefusedWhenTheRoomRunsOut(t *testing.T) {
	r := trio(t)
	r.n2.silent, r.n3.silent = true, true
	r.run(time.Second)
	grows, frees := r.write(AnyGrowth, "", 0), r.write(NoGrowth, "", 0)
	r.disk = volume(-1)
	r.settle()
	r.expectAnswer(ErrNoSpace, grows)
	r.expectAnswer(errNoAnswer, frees)
}

func TestARepeatLearnsItsOutcomeThoughThereIsNoRoom(t *testing.T) {
	r := trio(t)
	first := r.write(AnyGrowth, "key", 1)
	r.disk = volume(-1)
	r.settle()
	again, other := r.write(AnyGrowth, "key", 1), r.write(AnyGrowth, "other", 1)
	r.settle()
	r.expectAnswer(nil, first, again)
	r.expectAnswer(ErrNoSpace, other)
}

func TestAWriteWithAKeyIsNotRefusedByANodeThatMayNotHaveSeenItsFirstAttempt(t *testing.T) {
	r := trio(t)
	r.disk = volume(-1)
	r.settle()
	r.n2.mute, r.n3.mute = true, true
	again := r.write(AnyGrowth, "key", 1)
	r.settle()
	r.expectAnswer(errNoAnswer, again)
	r.choose(r.value(again.Command))
	r.n2.mute, r.n3.mute = false, false
	r.run(2 * time.Second)
	r.expectAnswer(nil, again)
}

func TestSlightGrowthIsRefusedOnlyWhenAQuorumNeedsItsLastRoom(t *testing.T) {
	r := trio(t)
	r.disk = room.Disk{Size: 200 * mebibyte}
	r.settle()
	r.check(r.lastBeat(r.n2).Exhausted, "it does not tell its peers")
	r.expectWrites(nil, nil, ErrNoSpace)
	r.n2.beat.Lacks, r.n2.beat.Exhausted = 1, true
	r.settle()
	r.expectWrites(nil, ErrNoSpace, ErrNoSpace)
	r.disk.Free, r.disk.Reserved = 7*mebibyte, 25*mebibyte
	r.settle()
	r.expectWrites(nil, nil, ErrNoSpace)
}

func TestOldKeysAreForgottenWhileThereIsNoRoomForNewOnes(t *testing.T) {
	proctest.Extra(t, "stores a million keys")
	const kept, surplus = 1_000_000, 1500
	r := trio(t)
	commands := make([]replica.Command, kept+surplus)
	for i := range commands {
		commands[i] = replica.Command{Kind: replica.Invoke, Key: string(binary.AppendUvarint(nil, uint64(i)))}
	}
	for part := range slices.Chunk(commands, 10_000) {
		r.choose(r.value(part...))
	}
	r.settle()
	r.check(r.h.replica.Remembers(commands[0].Key), "a key has gone, though there is room")
	r.disk = volume(-1)
	r.run(2 * time.Second)
	r.check(!r.h.replica.Remembers(commands[surplus-1].Key) && r.h.replica.Remembers(commands[surplus].Key), "other keys than the surplus have gone")
}

func TestASnapshotIsNotAskedForUntilItFits(t *testing.T) {
	r := trio(t)
	r.disk, r.n2.beat.State = volume(-50*mebibyte), 60*mebibyte
	offer := func() {
		r.run(snapshotPause)
		r.hear(r.n2, paxos.Trimmed{Through: 8})
		r.settle()
	}
	offer()
	r.expectWaiting("it takes about 60 MiB beside this node's state, and the disk has 44 MiB")
	r.check(len(r.snapshots) == 0 && r.lastBeat(r.n2).Fetching, "it has asked for %v, or wants Accepts", r.snapshots)

	r.n2.beat.State = 30 * mebibyte
	offer()
	r.check(len(r.snapshots) == 1, "it has asked for %v", r.snapshots)

	r.deliver(paxos.Message{Body: Transfer{Err: syscall.ENOSPC, Received: 100 * mebibyte}})
	offer()
	r.expectWaiting("no room for a snapshot")
	r.disk.Free *= 2
	offer()
	r.check(len(r.snapshots) == 2, "it has asked for %v", r.snapshots)
}

func TestAShortageIsForgottenWhenNoPeerOffersASnapshot(t *testing.T) {
	r := trio(t)
	r.disk, r.n2.beat.State = volume(0), 1<<30
	r.settle()
	r.hear(r.n2, paxos.Trimmed{Through: 8})
	r.run(shortageLasts + cluster.PeerTimeout)
	r.expectWaiting("")
}

func TestASnapshotIsNotBlamedForADiskThatSomethingElseFilledMeanwhile(t *testing.T) {
	r := trio(t)
	r.disk = volume(0)
	for range 2 {
		r.run(snapshotPause)
		r.hear(r.n2, paxos.Trimmed{Through: 8})
		r.deliver(paxos.Message{Body: Transfer{Err: syscall.ENOSPC, Received: mebibyte}})
	}
	r.check(len(r.snapshots) == 2, "it has asked for %v", r.snapshots)
}

func TestCopiesCountAgainstTheRoomAndShrinkWhatIsInFlight(t *testing.T) {
	thrice := func(c *Config) {
		c.Machine = func(tx rsm.Tx, command []byte) ([]byte, error) {
			tx.(interface{ Copied(int) }).Copied(3 * len(command))
			return nil, nil
		}
	}
	r := trio(t, thrice)
	r.disk = volume(mebibyte)
	r.settle()
	r.chooseBytes(mebibyte / 4)
	r.expectAnswer(ErrNoSpace, r.write(AnyGrowth, "", 0))

	r.disk = volume(32 * mebibyte)
	r.settle()
	r.expectWrites(nil)
	r.n2.mute, r.n3.mute = true, true
	for range 10 {
		r.write(AnyGrowth, "", mebibyte)
	}
	r.run(cluster.HeartbeatInterval / 2)
	got := len(r.h.clients.batches.inFlight)
	r.check(got == 3, "%d batches are in flight, want 3", got)
}

// Otherwise its refusal could name no member that lacks room.
func TestAWriteIsNotRefusedForAShortageThatHasJustEnded(t *testing.T) {
	r := trio(t)
	r.disk = volume(0)
	r.settle()
	space, v := &r.h.space, r.h.view()
	r.check(space.check(v, AnyGrowth) != nil, "a full disk refuses nothing")
	space.measure(volume(32 * mebibyte))
	r.must(space.check(v, AnyGrowth))
}
