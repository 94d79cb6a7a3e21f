package sim

import (
	"slices"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/paxos"
)

// slowTransfers has a state take seconds to copy, in which the log is trimmed many times.
func slowTransfers() Plan {
	p := quiet(3)
	p.CheckpointSlots, p.TransferRate = 2, 8000
	p.Clients, p.Period, p.Keys = 1, 20*ms, 1
	return p
}

// beginTransfer leaves a node behind a state of some hundred entries, and returns when it
// has begun to fetch that under steady writes.
func (s scene) beginTransfer() (late *host, t *transfer) {
	h := s.cast()
	late = h[2]
	s.kill(late, "is killed")
	s.startClients()
	s.runFor(10 * time.Second)
	s.start(late)
	s.until("a transfer", func() bool {
		for _, from := range h[:2] {
			if uploads := from.process.uploads; len(uploads) > 0 {
				t = uploads[0]
			}
		}
		return t != nil
	})
	return late, t
}

func (s scene) expectLevelAfterOneSnapshot(late *host) {
	s.t.Helper()
	s.until("the snapshot", func() bool { return late.process.status.Snapshots > 0 })
	goal := s.oracle.applied() + 100
	s.until("the node to follow", func() bool {
		s.check(late.process.status.Snapshots == 1, "%d snapshots", late.process.status.Snapshots)
		return late.ready() && late.process.status.Applied >= goal
	})
	s.until("the transfer to end", func() bool {
		for _, h := range s.hosts {
			if h.process != nil && len(h.process.uploads) > 0 {
				return false
			}
		}
		return true
	})
}

func TestOneSlowSnapshotIsEnoughUnderSteadyWrites(t *testing.T) {
	play(t, slowTransfers(), 2, func(s scene) {
		late, _ := s.beginTransfer()
		s.expectLevelAfterOneSnapshot(late)
		s.check(s.paths[snapshotFailed] == 0, "a transfer failed")
	})
}

func TestTransferThatBreaksOffResumes(t *testing.T) {
	play(t, slowTransfers(), 1, func(s scene) {
		late, t := s.beginTransfer()
		for _, reached := range []func() bool{
			func() bool { return t.crossed > t.size/2 },
			func() bool { return s.paths[logTransferred] > 0 },
		} {
			s.until("the transfer to get on", reached)
			s.partition(func(from, to *host) bool { return from == late || to == late })
			s.runFor(time.Second)
			s.heal()
		}
		s.expectLevelAfterOneSnapshot(late)
		s.check(s.paths[transferResumed] == 2 && s.paths[snapshotFailed] == 0, "the transfer began again")
	})
}

func TestNodeTurnsToAnotherPeerWhenItsSourceStaysAway(t *testing.T) {
	play(t, slowTransfers(), 1, func(s scene) {
		late, t := s.beginTransfer()
		s.partition(func(from, to *host) bool { return from == t.from.host && to == late })
		s.until("the transfer to fail", func() bool { return s.paths[snapshotFailed] > 0 })
		s.expectLevelAfterOneSnapshot(late)
	})
}

func TestSnapshotIsNotInstalledIfItsSourceHasBeenContradicted(t *testing.T) {
	play(t, slowTransfers(), 1, func(s scene) {
		late, t := s.beginTransfer()
		p := late.process
		s.until("most of the snapshot", func() bool { return t.crossed > t.size*3/4 })
		p.pausedUntil = s.now + 5*time.Second
		s.runFor(5*time.Second - ms)
		s.check(t.state == nil, "the snapshot has not arrived")
		for i, m := range p.proposer.queue {
			if beat, ok := m.Body.(cluster.Heartbeat); ok && m.From == t.from.host.id {
				beat.Standing = cluster.Contradicted
				p.proposer.queue[i].Body = beat
			}
		}
		s.runFor(100 * ms)
		s.check(p.status.Snapshots == 0, "the snapshot was installed")
	})
}

// So it is with a source that has installed a snapshot, and applies nothing after it.
func TestTransferEndsIfItsSourceIsAheadAndSendsNoLog(t *testing.T) {
	play(t, slowTransfers(), 1, func(s scene) {
		late, t := s.beginTransfer()
		t.close()
		s.until("a second snapshot", func() bool { return late.process.status.Snapshots == 2 })
	})
}

func TestNodeHasNotCaughtUpWhileTheLogLiesInBuffers(t *testing.T) {
	play(t, slowTransfers(), 1, func(s scene) {
		late, t := s.beginTransfer()
		s.until("the snapshot", func() bool { return late.process.status.Snapshots == 1 })
		next := late.process.status.Applied + 1
		s.check(t.next > next+50, "the source is only at slot %d, and the node at %d", t.next, next)
		late.process.proposer.put(paxos.Message{Body: handler.Transfer{Latest: true, Taken: func(bool) {}}})
		s.until("the node to be ready", late.ready)
		applied := late.process.status.Applied
		s.check(applied+20 > t.next, "it is ready at slot %d, while its source is at %d", applied, t.next)
	})
}

func TestBidderThatHasMissedTrimmedSlotsFetchesThem(t *testing.T) {
	// The first Fetch goes to the proposer, so a proposer that does not hear it costs a timeout more.
	for name, c := range map[string]struct {
		cut    func(from, to, proposer, bidder *host) bool
		within time.Duration
	}{
		"all links":        {func(_, _, _, _ *host) bool { return false }, 2 * cluster.HeartbeatInterval},
		"deaf to proposer": {func(from, to, p, b *host) bool { return from == p && to == b }, 2 * cluster.HeartbeatInterval},
		"mute to proposer": {func(from, to, p, b *host) bool { return from == b && to == p }, 4 * cluster.HeartbeatInterval},
	} {
		t.Run(name, func(t *testing.T) {
			p := quiet(3)
			p.Mode, p.CheckpointSlots = Leaderless, 2
			play(t, p, 3, func(s scene) {
				proposer, bidder := s.hosts[0], s.hosts[2]
				s.must(proposer, Append)
				s.runFor(time.Second)
				s.only(proposer, s.hosts[1])
				for range 7 {
					s.must(proposer, Append)
				}
				s.runFor(20 * ms)
				s.partition(func(from, to *host) bool { return c.cut(from, to, proposer, bidder) })

				began, pages := s.now, s.paths[logFetched]
				s.must(bidder, Append)
				status := bidder.process.status
				s.check(s.now-began <= c.within, "the append took %v", s.now-began)
				s.check(status.Ballots > 0 && s.paths[logFetched] > pages && status.Snapshots == 0,
					"%d ballots, %d pages and %d snapshots", status.Ballots, s.paths[logFetched]-pages, status.Snapshots)
			})
		})
	}
}

// On a narrow link a page takes seconds, and its sender's heartbeats wait behind it.
func TestLargePageThatIsOnItsWayIsNotAskedForAgain(t *testing.T) {
	play(t, quiet(3), 1, func(s scene) {
		h := s.cast()
		late := h[2]
		s.kill(late, "is killed")
		for range 3 {
			s.check(s.do(h[0], s.begin(&operation{kind: Append}, false, paxos.PageBytes)) == nil, "a large append failed")
		}
		s.start(late)
		p := late.process
		s.until("the first page to be sent", func() bool { return s.paths[logFetched] == 1 })
		p.pausedUntil = s.now + 20*ms
		s.runFor(10 * ms)
		held := p.proposer.queue
		p.proposer.queue = nil
		arriving := held[slices.IndexFunc(held, func(m paxos.Message) bool { return m.Body.Kind() == "chosen" })]
		arriving.Body = cluster.Arriving{PerByte: 3 * time.Microsecond}
		s.partition(func(from, to *host) bool { return from.id == arriving.From && to == late })
		for range 30 {
			p.proposer.put(arriving)
			s.runFor(cluster.HeartbeatInterval)
		}
		s.heal()
		s.check(s.paths[logFetched] == 1 && p.status.Applied == 0, "%d pages were sent", s.paths[logFetched])

		for _, m := range held {
			p.proposer.put(m)
		}
		s.until("the other pages", func() bool { return p.status.Applied == s.oracle.applied() })
	})
}

func TestTransferEndsWhenItsSourceIsAheadAndHasNoLogToSend(t *testing.T) {
	play(t, slowTransfers(), 1, func(s scene) {
		late, t := s.beginTransfer()
		// The source keeps no slot from now on, as if it had got them in a snapshot.
		t.from.uploads = nil
		t.log, t.unsent = nil, 0
		s.runFor(200 * ms)
		s.finishClients()
		s.until("the node to be level", func() bool { return late.ready() && late.process.status.Applied == s.oracle.applied() })
	})
}
