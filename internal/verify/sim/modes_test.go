package sim

import (
	"testing"
	"time"
)

func TestEveryRequestCompletesUnderLossAndDelay(t *testing.T) {
	for _, loss := range []float64{0.05, 0.25} {
		for _, nodes := range []int{3, 5} {
			p := quiet(nodes)
			p.Delay, p.Jitter, p.Loss, p.Clients = 30*ms, 20*ms, loss, nodes
			p.Workload, p.Timeout, p.Attempts = []Request{Append, Append, Read}, livenessTimeout, 1
			play(t, p, 2, func(s scene) {
				s.startClients()
				s.runFor(10 * time.Second)
				s.finishClients()
				s.check(s.Abandoned == 0 && len(s.Latencies) > 5*nodes,
					"with %v loss, %d requests were answered and %d were not", loss, len(s.Latencies), s.Abandoned)
			})
		}
	}
}

func leaderPlan() Plan {
	p := quiet(3)
	p.Mode, p.Clients, p.Period = Leader, 3, 50*ms
	return p
}

func TestLeaderModeHasNoConflictsUnderLoadOnAllNodes(t *testing.T) {
	play(t, leaderPlan(), 5, func(s scene) {
		s.runFor(time.Second)
		s.startClients()
		s.runFor(2 * time.Second)
		s.check(len(s.Latencies) > 100, "only %d appends", len(s.Latencies))
		for _, h := range s.hosts {
			stats := h.process.status.Stats
			s.check(stats.PrepareConflicts+stats.AcceptConflicts+stats.SlotConflicts == 0, "%s: %+v", h.name, stats)
		}
	})
}

func TestLeaderAppendsInOneRoundTrip(t *testing.T) {
	p := leaderPlan()
	p.Delay, p.Jitter = 30*ms, 0
	play(t, p, 2, func(s scene) {
		s.runFor(time.Second)
		leader := s.cast()[0]
		s.must(leader, Append)
		o := s.must(leader, Append)
		s.check(o.answered-o.called < 2*p.Delay+2*p.Sync, "an append took %v", o.answered-o.called)
	})
}

func TestFollowerSendsALostValueAgain(t *testing.T) {
	play(t, leaderPlan(), 2, func(s scene) {
		s.runFor(time.Second)
		h := s.cast()
		// Too briefly for anyone to look for another way.
		s.only(h[0], h[2])
		s.after(20*ms, s.heal)
		o := s.must(h[1], Append)
		took := o.answered - o.called
		s.check(took > 20*ms && took < time.Second, "an append took %v", took)
	})
}

func TestAppendsResumeWithinASecondOfTheLeadersDeath(t *testing.T) {
	play(t, leaderPlan(), 10, func(s scene) {
		s.startClients()
		s.runFor(s.around(time.Second))
		h := s.cast()
		s.kill(h[0], "is killed")
		o := s.must(h[1], Append)
		s.check(o.answered-o.called < time.Second, "an append took %v", o.answered-o.called)
	})
}

func TestDrainedLeaderHandsOverSoonerThanItsSilenceIsNoticed(t *testing.T) {
	play(t, leaderPlan(), 5, func(s scene) {
		s.startClients()
		s.runFor(s.around(time.Second))
		h, began := s.cast(), s.now
		s.drain(h[0])
		s.until("the leader to stop", func() bool { return h[0].process == nil })
		s.must(h[1], Append)
		s.check(s.now-began < 100*ms, "the handover took %v", s.now-began)
	})
}

func TestNodeBackFromAPartitionDoesNotUnseatTheLeader(t *testing.T) {
	for _, away := range []int{0, 1} { // the old leader, or a follower
		play(t, leaderPlan(), 3, func(s scene) {
			s.startClients()
			s.runFor(time.Second)
			h := s.cast()
			s.only(h[1-away], h[2])
			s.runFor(2 * time.Second)
			leader := s.cast()[0]
			ballot := leader.process.status.Ballot
			s.heal()
			s.runFor(time.Second)
			s.must(h[away], Append)
			s.check(leader.leads() && leader.process.status.Ballot == ballot,
				"%s led under ballot %v, and now it is %+v", leader.name, ballot, leader.process.status.Status)
		})
	}
}

func TestLocksOutliveANodeUnderLoss(t *testing.T) {
	for _, victim := range []int{0, 1} { // the leader, or a follower
		p := quiet(3)
		p.Loss, p.Clients, p.Period, p.Keys, p.Workload = 0.05, 10, 100*ms, 1, []Request{Lock, Renew, Unlock, Read}
		play(t, p, 2, func(s scene) {
			s.startClients()
			s.runFor(time.Second)
			s.kill(s.cast()[victim], "is killed")
			grants := s.history.model.grants
			s.runFor(4 * time.Second)
			s.finishClients()
			s.check(s.Abandoned == 0 && s.history.model.grants > grants,
				"%d requests were given up, and the lock was granted %d more times", s.Abandoned, s.history.model.grants-grants)
		})
	}
}
