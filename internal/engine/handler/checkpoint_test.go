package handler

import (
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

func every(slots int) func(*Config) { return func(c *Config) { c.CheckpointSlots = slots } }

// large gives values of just under a mebibyte.
func (r *rig) large(n int) (values []paxos.Value) {
	v := r.value(replica.Command{Kind: replica.Invoke, Data: make([]byte, 1<<20-1000)})
	return slices.Repeat([]paxos.Value{v}, n)
}

func (r *rig) expectCheckpoints(want ...paxos.Slot) {
	r.Helper()
	r.check(slices.Equal(r.checkpoints, want), "the checkpoints are %v, want %v", r.checkpoints, want)
}

func TestOneCheckpointAtATimeIsDueAfterSoManySlotsOrBytesOrTheLastSlotOfAMembership(t *testing.T) {
	r := trio(t, every(100))
	r.choose(noops(99)...)
	r.expectCheckpoints()
	r.choose(noops(1)...)
	r.choose(r.large(checkpointBytes >> 20)...)
	r.expectCheckpoints(100)
	r.choose(r.large(1)...)
	r.choose(r.change(member(r.h.self), r.n2.Member))
	r.expectCheckpoints(100, 109)

	r.storeHangs = true
	r.choose(noops(paxos.Alpha - 1)...)
	r.choose(noops(200)...)
	r.expectCheckpoints(100, 109, 117)
	r.deliver(paxos.Message{Body: Checkpointed{117}})
	r.expectCheckpoints(100, 109, 117, 317)
	r.check(r.status.Checkpoints == 3, "it has counted %d", r.status.Checkpoints)
}

func TestTheLogOnDiskKeepsAShortTailOfWhatTheStoreHolds(t *testing.T) {
	for interval, tail := range map[paxos.Slot]paxos.Slot{10: 10, 100: walTailSlots} {
		r := trio(t, every(int(interval)))
		r.choose(noops(interval)...)
		r.choose(noops(interval)...)
		saved := r.saved()
		r.check(saved.Acceptor.Trimmed == 2*interval-tail && cmp.Equal(saved.Chosen, entries(2*interval-tail+1, noops(tail)...)),
			"after slot %d, it has trimmed through %d and keeps %d", 2*interval, saved.Acceptor.Trimmed, len(saved.Chosen))
	}
}

func TestChosenSlotsReachTheLogWhenTheNodeIsIdleOrManyHaveGathered(t *testing.T) {
	r := trio(t)
	for range 5 {
		r.choose(noops(1)...)
		r.run(cluster.HeartbeatInterval)
	}
	r.check(len(r.saved().Chosen) == 0, "a busy node syncs for them alone")
	r.run(cluster.HeartbeatInterval)
	r.check(len(r.saved().Chosen) == 5, "an idle node has stored %d", len(r.saved().Chosen))
	r.choose(noops(reportSlots)...)
	r.check(len(r.h.reporter.chosen) == 0, "it holds on to them")
}

// oldest gives the first slot that n1 can send without a snapshot.
func (r *rig) oldest() paxos.Slot {
	r.sent = nil
	r.hear(r.puppets[len(r.puppets)-1], paxos.Fetch{From: 1})
	for _, p := range r.sent {
		if trimmed, ok := p.Body.(paxos.Trimmed); ok {
			return trimmed.Through + 1
		}
	}
	return 1
}

func TestACleanStopKeepsEveryAppliedSlotForStragglers(t *testing.T) {
	for _, format := range []uint64{0, 2} {
		r := ofFormat(t, format)
		r.choose(noops(reportSlots)...) // which the acceptor holds
		r.walHangs = true
		r.choose(noops(reportSlots)...) // which wait in its queue
		r.choose(noops(1)...)           // which it has not been told of
		r.h.Yield(nil)
		r.must(r.a.Close(r.toAcceptor))
		r.must(r.open(nil))
		r.check(r.oldest() == 1, "in format %d, it keeps the slots from %d on", format, r.oldest())
		r.check(cmp.Equal(r.saved().Chosen, entries(1, noops(2*reportSlots+1)...)), "the log has %v", r.saved().Chosen)
	}
}

func TestTheLogInMemoryIsKeptForStragglersWithinBounds(t *testing.T) {
	const interval = 2
	small := func(*rig) []paxos.Value { return noops(40) }
	large := func(r *rig) []paxos.Value { return r.large(40) }
	for name, c := range map[string]struct {
		log    func(*rig) []paxos.Value
		first  paxos.Slot // of n2
		hears  bool
		oldest paxos.Slot
	}{
		"all are level":             {small, 41, true, 41 - memoryCheckpoints*interval},
		"one catches up":            {small, 5, true, 5},
		"one is unreachable":        {small, 5, false, 41 - memoryCheckpoints*interval},
		"all have the large values": {large, 41, true, 41 - marginBytes>>20},
		"one lacks them":            {large, 5, true, 41 - memoryBytes>>20},
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t, every(interval))
			r.storeHangs, r.walHangs = true, true
			r.choose(c.log(r)...)
			r.n2.first, r.n2.beat.Hears = c.first, c.hears
			r.deliver(append(r.beats(), paxos.Message{Body: Checkpointed{40}})...)
			r.check(r.oldest() == c.oldest, "it keeps the slots from %d on, want %d", r.oldest(), c.oldest)
		})
	}
}

func TestAPeerThatNeedsASnapshotAnywayKeepsNoLogAlive(t *testing.T) {
	r := trio(t, every(2))
	r.choose(noops(40)...)
	r.run(cluster.HeartbeatInterval)
	r.choose(noops(40)...)
	r.choose(noops(40)...)
	r.n3.first = 1
	r.run(cluster.HeartbeatInterval)
	r.n2.first = 161
	r.choose(noops(40)...)
	r.check(r.oldest() == 161-2*memoryCheckpoints, "it keeps the slots from %d on", r.oldest())
}

func TestACheckpointThatASnapshotHasOvertakenChangesNothing(t *testing.T) {
	r := trio(t, every(2))
	r.storeHangs = true
	r.choose(noops(2)...)
	r.fetch()
	r.step(Transfer{Snapshot: r.snapshot(noops(5)...)})
	r.deliver(paxos.Message{Body: Checkpointed{2}})
	r.run(cluster.HeartbeatInterval)
	r.check(r.lastBeat(r.n2).Stored == 7 && r.saved().Acceptor.Trimmed == 7, "it has gone back")
}
