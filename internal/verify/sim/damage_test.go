package sim

import (
	"slices"
	"strings"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/internal/storage/disk/simdisk"
)

func (h *host) standing() cluster.Standing {
	if h.process == nil || h.process.status == nil {
		return cluster.Starting
	}
	return h.process.status.Standing
}

// refuses checks that the hosts neither append nor read.
func (s scene) refuses(hosts ...*host) {
	s.t.Helper()
	for _, h := range hosts {
		for _, kind := range []Request{Append, Read} {
			s.check(s.do(h, s.begin(&operation{kind: kind}, false, 0)) != nil, "%s answers a %s", h.name, kind)
		}
	}
}

// payWithout has only a and b vote for an append, and gives b's directory from before.
func (s scene) payWithout(a, b, c *host) (copied, snapshot image) {
	s.must(a, Append)
	s.runFor(time.Second)
	copied, snapshot = s.takeImage(b, (*simdisk.Dir).Copy), s.takeImage(b, (*simdisk.Dir).Snapshot)
	s.kill(c, "is killed")
	s.until("a quorum of two", func() bool { return a.ready() && b.ready() })
	s.must(a, Append)
	return copied, snapshot
}

func TestNodeThatHasForgottenAVoteWaitsForTheOneThatHasIt(t *testing.T) {
	for name, forget := range map[string]func(s scene, b *host, old image){
		"an old copy": func(s scene, b *host, old image) {
			s.kill(b, "is killed")
			s.restoreImage(b, old, "has an old copy put back")
		},
		"a flipped bit": func(s scene, b *host, _ image) {
			s.kill(b, "is killed")
			s.damage(b)
			b.wal.FlipBit(logFile, 8*(b.wal.Written(logFile)-20))
		},
		"frames zeroed after a clean stop": func(s scene, b *host, old image) {
			begin, end := old.wal.Written(logFile), b.wal.Written(logFile)
			s.shutDown(b, "stops")
			s.damage(b)
			f, _ := b.wal.Open(logFile)
			s.check(f.Zero(begin, end-begin) == nil, "the frames were not lost")
		},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, quiet(3), 2, func(s scene) {
				h := s.cast()
				old, _ := s.payWithout(h[0], h[1], h[2])
				s.kill(h[0], "is killed")
				forget(s, h[1], old)
				s.start(h[1])
				s.start(h[2])
				s.refuses(h[1], h[2])
				s.check(s.paths[healed] == 0, "it gave up its log with no quorum there")
				s.start(h[0])
			})
		})
	}
}

func TestWitnessShowsUpARolledBackVolumeBeforeItVotes(t *testing.T) {
	for _, restarted := range []bool{false, true} {
		play(t, quiet(3), 3, func(s scene) {
			h := s.cast()
			_, old := s.payWithout(h[0], h[1], h[2])
			s.kill(h[1], "is killed")
			if restarted {
				s.runFor(time.Second)
				s.cutPower(h[0], "loses power")
				s.start(h[0])
			}
			// A client is ready to use it, and the witness is the last to be heard.
			s.only(h[1], h[2])
			s.restoreImage(h[1], old, "has its volume rolled back")
			h[1].forgetful = true
			s.start(h[1])
			s.start(h[2])
			s.try(h[2], s.begin(&operation{kind: Append}, false, 0), 5*time.Second, func(error) {})
			s.runFor(200 * ms)
			s.heal()
			s.until("the doubt", func() bool { return h[1].standing() == cluster.InDoubt })
			s.check(!s.unchecked, "it has voted")
		})
	}
}

func TestAllNodesInDoubtTakeUpEachOthersVotes(t *testing.T) {
	play(t, quiet(3), 6, func(s scene) {
		h := s.cast()
		old, _ := s.payWithout(h[0], h[1], h[2])
		// Now only a vote of h[0] says what was acknowledged, and that node is the last to return.
		for _, n := range h {
			s.cutPower(n, "loses power")
			s.moveToCopy(n)
		}
		s.restoreImage(h[1], old, "is moved to an old copy")
		s.start(h[1])
		s.start(h[2])
		s.refuses(h[1], h[2])
		s.start(h[0])
		s.until("the recall", func() bool { return s.paths[recalled] > 0 })
	})
}

func TestCopyFromWhenANodeWasAloneHearsOfTheOthersBeforeItVotes(t *testing.T) {
	play(t, quiet(1), 2, func(s scene) {
		founder := s.hosts[0]
		s.must(founder, Append)
		old := s.takeImage(founder, (*simdisk.Dir).Copy)
		s.must(founder, Append)
		s.grow(2)
		s.kill(founder, "is killed")
		s.restoreImage(founder, old, "has an old copy put back")
		s.start(founder)
		s.must(founder, Append)
		s.check(!s.unchecked, "it went on by itself")
	})
}

// grow has nodes join, one after another.
func (s scene) grow(count int) {
	for range count {
		h := s.addHost()
		h.contact = s.hosts[0]
		s.start(h)
		s.until(h.name+" to join", h.ready)
	}
	s.runFor(time.Second)
}

func TestTwoNodesThatAreDamagedAtOnceSetNothingAside(t *testing.T) {
	p := quiet(3)
	p.Mode = Leaderless
	r := newWorld(p, false).run(func(w *world) {
		s := scene{w, t}
		w.startAll()
		w.await("the cluster to form", w.unready)
		s.must(w.hosts[0], Append)
		for _, h := range w.hosts[:2] {
			w.kill(h, "is killed")
			w.damage(h)
			h.store.damaged = true
			w.start(h)
		}
		w.runFor(10 * time.Second)
	})
	if r.Violation != nil || r.paths[healed] > 0 {
		t.Errorf("%d nodes set their data aside; %v", r.paths[healed], r.Violation)
	}
}

func TestRunningNodeRewritesALogThatHasBeenDamaged(t *testing.T) {
	play(t, quiet(3), 1, func(s scene) {
		h := s.hosts[0]
		s.must(h, Append)
		h.wal.FlipBit(logFile, 8*h.wal.Written(logFile)/2)
		s.runFor(40 * time.Second)
		s.cutPower(h, "loses power")
		s.start(h)
		s.await("the cluster to be ready", s.unready)
		s.check(s.paths[healed] == 0, "the damage was still there")
	})
}

func TestNodeThatAQuorumContradictsHaltsForGood(t *testing.T) {
	// It is behind the others when it returns, or ahead of them.
	for _, appends := range [][2]int{{1, 30}, {30, 1}} {
		p := quiet(3)
		p.CheckpointSlots = 2 * appends[0]
		play(t, p, 2, func(s scene) {
			h := s.cast()
			_, old := s.payWithout(h[0], h[1], h[2])
			for range appends[0] {
				s.must(h[0], Append)
			}
			s.runFor(time.Second)
			s.kill(h[0], "is killed")
			s.kill(h[1], "is killed")
			s.runFor(100 * ms) // for the heartbeats that are on its way
			s.restoreImage(h[1], old, "has its volume rolled back")
			h[1].forgetful = true
			s.start(h[1])
			s.start(h[2])
			for range appends[1] {
				s.must(h[2], Append)
			}
			for range 2 {
				s.start(h[0])
				s.until("the contradiction", h[0].halted)
				s.refuses(h[0])
				s.check(h[0].process.status.Snapshots == 0, "a snapshot has replaced its data")
				s.must(h[1], Append)
				s.kill(h[0], "is killed")
				s.only(h[1], h[2]) // the second time, it must remember
			}
		})
	}
}

func TestSecondFoundingStopsAndTheFirstGoesOn(t *testing.T) {
	play(t, quiet(3), 2, func(s scene) {
		founders := s.present()
		s.grow(4)
		s.partition(func(from, to *host) bool { return from.index < 3 != (to.index < 3) })
		s.runFor(100 * ms) // for the calls that are on their way
		s.operator.refounded = true
		for _, h := range founders {
			s.destroyDisk(h, "loses its disk")
			h.stray = true
			s.start(h)
		}
		s.until("a second cluster", func() bool { return !slices.ContainsFunc(founders, func(h *host) bool { return !h.ready() }) })
		// One founder that hears the first is enough.
		s.partition(func(from, to *host) bool {
			return from.index < 3 != (to.index < 3) && from != founders[0] && to != founders[0]
		})
		s.until("it to stop", func() bool { return !slices.ContainsFunc(founders, func(h *host) bool { return !h.halted() }) })
		s.must(s.hosts[3], Append)
	})
}

func TestAcknowledgedEntryShowsAfterABlackoutWithNoRequest(t *testing.T) {
	play(t, quiet(3), 2, func(s scene) { s.onlyWatch() })
}

func TestNoNodeIsReadyWhileAQuorumNeedsAStalledDisk(t *testing.T) {
	play(t, quiet(3), 1, func(s scene) {
		h := s.cast()
		s.kill(h[2], "is killed")
		s.runFor(time.Second)
		h[1].diskHangs = 10 * time.Second
		s.runFor(handler.StallAfter + 2*time.Second)
		for i, want := range []string{"has a stalled disk", "the disk is stalled"} {
			s.check(strings.Contains(h[i].state(), want), "%s", h[i].state())
		}
		h[1].diskHangs = 0
	})
}

func TestOneWrongClockDoesNotMoveLogTime(t *testing.T) {
	for _, wrong := range []time.Duration{24 * time.Hour, -time.Minute} {
		play(t, quiet(3), 1, func(s scene) {
			h := s.cast()
			h[0].wrong = wrong
			for _, down := range []bool{false, true} {
				if down {
					s.kill(h[2], "is killed")
				}
				s.runFor(5 * time.Second)
				for _, at := range h[:2] {
					s.must(at, Append)
					off := time.UnixMilli(int64(s.oracle.replica.Millis)).Sub(epoch.Add(s.now))
					s.check(off.Abs() < 100*ms, "after an append at %s, log time is off by %v", at.name, off)
					s.runFor(time.Second)
				}
			}
		})
	}
}
