package sim

import (
	"slices"
	"testing"
	"time"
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
				if took[i] = append(took[i], s.now-o.called); s.now < end {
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

func TestAnAppendWaitsAboutTwoRoundTripsAtAnySize(t *testing.T) {
	const trip = 40 * ms
	for _, c := range []struct{ think, median, p99 time.Duration }{
		{300 * time.Microsecond, trip * 22 / 10, trip * 35 / 10},
		{2 * trip, trip * 26 / 10, trip * 5},
	} {
		for _, nodes := range []int{3, 5, 7} {
			p := quiet(nodes)
			p.Mode, p.Delay, p.Jitter, p.Sync = Leaderless, trip/2, 0, 300*time.Microsecond
			play(t, p, 1, func(s scene) {
				all := slices.Sorted(slices.Values(slices.Concat(s.waits(4, c.think, 100*trip)...)))
				median, p99 := percentile(all, 50), percentile(all, 99)
				s.check(median <= c.median && p99 <= c.p99, "with pauses of up to %v, the median wait is %v and p99 is %v", c.think, median, p99)
			})
		}
	}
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
