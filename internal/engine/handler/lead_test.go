package handler

import (
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

func leaderMode(c *Config) { c.Leader = true }

func TestALeaderHandsOverWhenAnotherVoterIsMuchNearerToAQuorum(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		own, theirs time.Duration
		handovers   int
	}{
		"much nearer":       {100 * ms, 49 * ms, 1},
		"half as far":       {100 * ms, 50 * ms, 0},
		"within the margin": {farMargin + ms, ms, 0},
		"it does not say":   {100 * ms, 0, 0},
	} {
		r := trio(t, leaderMode)
		for _, p := range r.puppets {
			p.trip, p.beat.RoundTrip = c.own, uint64(c.theirs.Microseconds())
		}
		r.run(steadyAfter + cluster.PeerTimeout)
		handovers, said := len(take[paxos.Handover](r, r.n2.Address)), r.lastBeat(r.n2).RoundTrip
		r.check(handovers == c.handovers && said == uint64(c.own.Microseconds()), "%s: %d handovers, at a round trip of %d µs", name, handovers, said)
	}
}

func TestALeaderIsNotTakenForFarWhileItsOwnBatchesMayFillItsLinks(t *testing.T) {
	const trip = 100 * time.Millisecond
	for bytes, want := range map[int]int{70_000: 1, 90_000: 0} {
		r := trio(t, leaderMode)
		for _, p := range r.puppets {
			p.trip, p.beat.RoundTrip = trip, 1000
		}
		for range 5 {
			r.choose(r.value(replica.Command{Kind: replica.Invoke, Data: make([]byte, bytes)}), r.value())
			r.run(3 * cluster.HeartbeatInterval)
		}
		during := len(take[paxos.Handover](r, r.n2.Address))
		r.run(steadyAfter + cluster.HeartbeatInterval)
		after := len(take[paxos.Handover](r, r.n2.Address))
		r.check(during == want && during+after > 0, "batches of %d bytes: %d handovers during them, and %d after", bytes, during, after)
	}
}

func TestALeaderWithNoVoteOrAStalledDiskGivesUpTheLead(t *testing.T) {
	for name, arrange := range map[string]func(*rig){
		"no vote": func(r *rig) { r.reseat(paxos.Member{ID: r.h.self, Address: "n1:1"}, r.n2.Member, r.n3.Member) },
		"stalled": func(r *rig) { r.walHangs = true },
	} {
		r := trio(t, leaderMode)
		arrange(r)
		r.run(2 * StallAfter)
		r.check(r.status.Leader == "", "%s: %q leads", name, r.status.Leader)
	}
}

func TestALeaderThatIsAloneDrainsWithoutWaitingForASuccessor(t *testing.T) {
	r := trio(t, leaderMode)
	r.reseat(member(r.h.self))
	r.run(cluster.HeartbeatInterval)
	r.expectAnswer(nil, r.ask(Drain))
}

func TestAChangeOfLeaderIsToldAtOnceAndOnce(t *testing.T) {
	r := trio(t, leaderMode)
	r.sent, r.n2.beat.Leader = nil, ballot(9)
	r.deliver(r.beats()...)
	r.deliver()
	beats := take[cluster.Heartbeat](r, r.n3.Address)
	r.check(len(beats) == 1 && beats[0].Leader == ballot(9), "it sent %+v", beats)
}
