package sim

import (
	"slices"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// waits has some clients on every host append for a while, each with pauses of up to think.
// It gives how long each host's requests took, sorted.
func (s scene) waits(clients int, think, length time.Duration) [][]time.Duration {
	took, end := make([][]time.Duration, len(s.hosts)), s.now+length
	for i, h := range s.hosts {
		var next func()
		next = func() {
			o := s.begin(&operation{kind: Append}, false, 0)
			s.try(h, o, 5*time.Second, func(err error) {
				if err != nil {
					s.t.Errorf("%v on %s: %v", o, h.name, err)
				}
				took[i] = append(took[i], s.now-o.called)
				if s.now < end {
					s.after(s.upTo(think), next)
				}
			})
		}
		for range clients {
			s.after(s.upTo(2*s.Plan.Delay), next)
		}
	}
	s.runFor(length + time.Second)
	for _, one := range took {
		slices.Sort(one)
	}
	return took
}

func percentile(sorted []time.Duration, percent int) time.Duration {
	return sorted[(len(sorted)-1)*percent/100]
}

const trip = 40 * ms

// distant runs a script on clusters of each size whose nodes are a round trip apart. It gives
// the script the median wait of an append, in tenths of a round trip, that is to be kept.
func distant(t *testing.T, script func(s scene, tenths time.Duration)) {
	for _, c := range []struct {
		nodes  int
		tenths time.Duration
	}{{3, 12}, {5, 17}, {7, 17}} {
		p := quiet(c.nodes)
		p.Delay, p.Jitter, p.Sync = trip/2, 0, 300*time.Microsecond
		play(t, p, 1, func(s scene) {
			s.runFor(time.Second)
			script(s, c.tenths)
		})
	}
}

func (s scene) expectWaits(what string, waits []time.Duration, median, p99 time.Duration) {
	s.t.Helper()
	slices.Sort(waits)
	s.check(percentile(waits, 50) <= median && percentile(waits, 99) <= p99,
		"%s: the median wait is %v, and p99 is %v", what, percentile(waits, 50), percentile(waits, 99))
}

func TestADistantAppendWaitsOneRoundTripOnThreeNodesAndHalfMoreOnMore(t *testing.T) {
	proctest.Extra(t, "simulates for seconds")
	distant(t, func(s scene, tenths time.Duration) {
		s.expectWaits("with no pauses", slices.Concat(s.waits(4, 300*time.Microsecond, 40*trip)...), trip*tenths/10, 3*trip)
		s.expectWaits("with pauses", slices.Concat(s.waits(4, 2*trip, 40*trip)...), trip*tenths/10, 3*trip)
	})
}

func TestSoDoesOneAppendAtATimeEachAtAnotherNode(t *testing.T) {
	distant(t, func(s scene, tenths time.Duration) {
		var waits []time.Duration
		for i := range 30 {
			began := s.now
			s.must(s.hosts[i%len(s.hosts)], Append)
			waits = append(waits, s.now-began)
		}
		s.expectWaits("one at a time", waits, trip*tenths/10, 3*trip)
		s.check(s.Plan.Mode == Leader || len(s.oracle.ballots) > 3, "only %d ballots", len(s.oracle.ballots))
	})
}

func TestADistantReadBesideWritesWaitsOneRoundTrip(t *testing.T) {
	distant(t, func(s scene, _ time.Duration) {
		var waits []time.Duration
		for i := range 200 {
			s.after(trip+s.upTo(20*trip), func() {
				o := s.begin(&operation{kind: Read}, false, 0)
				s.try(s.hosts[i%len(s.hosts)], o, 5*time.Second, func(error) { waits = append(waits, s.now-o.called) })
			})
		}
		s.waits(4, trip, 22*trip)
		s.expectWaits("reads", waits, trip*11/10, 2*trip)
	})
}

func TestEveryNodeWithClientsBidsIsOutbidAndRetries(t *testing.T) {
	p := quiet(5)
	p.Mode, p.Delay, p.Jitter = Leaderless, 20*ms, 0
	play(t, p, 2, func(s scene) {
		s.waits(4, 80*ms, 200*2*p.Delay)
		for _, h := range s.hosts {
			stats := h.process.status.Stats
			s.check(stats.Ballots >= 10 && stats.AcceptConflicts >= 10 && stats.Retries > 0, "after 200 round trips, %s has %+v", h.name, stats)
		}
	})
}

// Rounds are then far shorter than a node's first guess, and only a winner can time its own.
func TestEveryNodeWithClientsBidsOnAFastNetworkToo(t *testing.T) {
	proctest.Extra(t, "simulates for seconds")
	p := quiet(5)
	p.Mode, p.Delay, p.Jitter, p.Sync = Leaderless, 100*time.Microsecond, 0, 200*time.Microsecond
	play(t, p, 3, func(s scene) {
		s.waits(2, 300*time.Microsecond, time.Second)
		for _, h := range s.hosts {
			stats := h.process.status.Stats
			s.check(stats.Ballots >= 5 && stats.AcceptConflicts > 0, "after a second, %s has %+v", h.name, stats)
		}
	})
}

func TestNodeWhoseClientsHaveLeftTakesNoMoreTurns(t *testing.T) {
	p := quiet(3)
	p.Mode, p.Delay, p.Jitter, p.Clients = Leaderless, 20*ms, 0, 1
	play(t, p, 2, func(s scene) {
		s.startClients()
		s.waits(2, 0, time.Second)
		ballots := len(s.oracle.ballots)
		s.runFor(time.Second)
		s.check(len(s.oracle.ballots) == ballots, "%d more ballots", len(s.oracle.ballots)-ballots)
	})
}

func TestFarNodeHoldsUpNobodyElse(t *testing.T) {
	const trip = 100 * ms
	p := quiet(3)
	p.Delay, p.Jitter, p.Sync = 200*time.Microsecond, 0, 300*time.Microsecond
	play(t, p, 2, func(s scene) {
		s.runFor(time.Second)
		far := s.cast()[0] // the leader, if there is one
		far.distance = trip / 2
		s.runFor(2 * time.Second)
		for i, took := range s.waits(2, 20*ms, 2*time.Second) {
			limit := 20 * ms
			if i == far.index {
				limit = 3 * trip
			}
			s.check(percentile(took, 99) <= limit, "p99 on %s is %v, and %s is far", s.hosts[i].name, percentile(took, 99), far.name)
		}
	})
}

func TestLeadStaysWhereAllAreEquallyFarOrAfterOnePause(t *testing.T) {
	p := leaderPlan()
	p.Delay, p.Jitter = 50*ms, 20*ms
	for _, p := range []Plan{p, leaderPlan()} {
		play(t, p, 2, func(s scene) {
			s.runFor(2 * time.Second)
			s.cast()[0].process.pausedUntil = s.now + 300*ms
			s.runFor(5 * time.Second)
			s.check(s.paths[handedOver] == 0, "the lead was handed over")
		})
	}
}

func TestReadsResumeWithinASecondOfALargeWritersDeath(t *testing.T) {
	for _, peerIsTold := range []bool{false, true} {
		play(t, quiet(3), 2, func(s scene) {
			s.runFor(time.Second)
			h := s.cast()
			s.must(h[0], Append)
			o := s.begin(&operation{kind: Append}, false, 2<<20)
			s.check(s.do(h[0], o) == nil, "the large write failed")
			if peerIsTold {
				s.partition(func(from, to *host) bool { return from == h[0] && to == h[1] })
				s.runFor(10 * ms)
			}
			s.kill(h[0], "is killed") // before its Commit has reached the reader
			read := s.must(h[1], Read)
			took := read.answered - read.called
			s.check(took < time.Second && read.saw.length == 2, "a read took %v, and saw %v", took, read.saw)
		})
	}
}
