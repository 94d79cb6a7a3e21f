package sim

import (
	"slices"
	"strings"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/paxos"
)

// move restarts a node on a copy of its directory.
func (s scene) move(h *host) {
	s.kill(h, "is killed")
	s.moveToCopy(h)
	s.start(h)
}

// putBack restarts a node on an old image.
func (s scene) putBack(h *host, old image) {
	s.kill(h, "is killed")
	s.restoreImage(h, old, "has an old copy put back")
	s.start(h)
}

func (s scene) untilReady(hosts ...*host) {
	s.t.Helper()
	s.until("the nodes to be ready", func() bool { return !slices.ContainsFunc(hosts, func(h *host) bool { return !h.ready() }) })
}

func (s scene) expectWaiting(h *host, words string) {
	s.t.Helper()
	s.check(strings.Contains(h.state(), words), "%s, and does not say %q", h.state(), words)
}

func TestRecallAsksTheMembersThatAVoteBringsIn(t *testing.T) {
	p := quiet(2)
	p.Jitter, p.Lag = 0, 2*ms
	play(t, p, 10, func(s scene) {
		x, a := s.cast()[0], s.cast()[1]
		s.must(x, Append)
		s.runFor(time.Second)
		old := s.takeImage(x, (*simdisk.Dir).Copy)

		// a votes for the change, and crashes before it has stored that it is chosen.
		b := s.addHost()
		b.contact = x
		s.start(b)
		s.until("the handover", func() bool { return len(s.oracle.eras) == 2 && s.oracle.applied() >= s.oracle.eras[1].From-1 })
		s.kill(a, "is killed")
		s.untilReady(x, b)
		for range 5 {
			s.must(x, Append)
		}
		s.kill(b, "is killed")
		s.putBack(x, old)
		s.start(a)
		s.refuses(x, a)
		s.expectWaiting(x, "waiting for "+b.name)
		s.start(b)
		s.check(s.must(x, Read).saw.length == 6, "a read does not see all six entries")
	})
}

func TestPromiseThatItsGiverHasForgottenIsVoid(t *testing.T) {
	plan := quiet(3)
	plan.Mode = Leaderless
	play(t, plan, 4, func(s scene) {
		x, a, b := s.hosts[0], s.hosts[1], s.hosts[2]
		p := s.addHost()
		p.contact, p.weight = x, 0
		s.start(p)
		s.untilReady(p)
		s.must(a, Append)
		s.runFor(time.Second)
		old := s.takeImage(x, (*simdisk.Dir).Copy)

		// Only x hears the bid of p, which is far above all that the others know.
		s.partition(func(from, to *host) bool { return (from == x || from == p) != (to == x || to == p) })
		high := paxos.Ballot{Round: 1 << 30, Member: "gone#"}
		s.launch(x, p, s.message(x, p, paxos.Refusal{Promised: high}), false)
		s.runFor(10 * ms)
		s.try(p, s.begin(&operation{kind: Append}, false, 0), time.Minute, func(error) {})
		s.until("the promise", func() bool { return s.oracle.claimsOf(x.id).promised.Round > high.Round })
		s.runFor(4 * ms)
		late := paxos.Prepare{Ballot: p.process.status.Ballot, From: p.process.status.Applied + 1}
		s.check(late.Ballot == s.oracle.claimsOf(x.id).promised && late.Ballot.Member == p.id, "x has not promised the ballot of p")

		s.only(x, a, b)
		s.putBack(x, old)
		s.untilReady(x)
		s.only(x, a)
		s.must(x, Append)
		s.check(x.process.status.Ballot.Less(late.Ballot), "the recall has outbid p")

		// The Prepare arrives at last. With the promise of x, that of b would make a quorum.
		s.partition(func(from, to *host) bool { return from != p && to != p || from != b && to != b })
		s.launch(p, b, s.message(p, b, late), false)
		s.runFor(time.Second)
		s.check(s.oracle.claimsOf(b.id).promised == late.Ballot, "b has not promised")
	})
}

func (s scene) message(from, to *host, body paxos.Body) *paxos.Message {
	return &paxos.Message{
		Cluster: s.oracle.replica.Cluster, From: from.id, To: to.id, Address: from.address, First: from.process.status.Applied + 1, Body: body,
	}
}

func TestNodesThatAreMovedAMomentApartAllServeUnderTheirOwnIdentities(t *testing.T) {
	for _, gap := range []time.Duration{0, 300 * ms, 510 * ms, 520 * ms, 1010 * ms, 1100 * ms} {
		play(t, quiet(3), 1, func(s scene) {
			h := s.cast()
			s.must(h[0], Append)
			s.move(h[1])
			s.runFor(gap)
			s.move(h[2])
			s.untilReady(h...)
			s.check(len(s.oracle.eras) == 1 && s.paths[recalled] == 2, "there were %d memberships and %d recalls", len(s.oracle.eras), s.paths[recalled])
		})
	}
}

func TestRecallNeedsOnlyAQuorumOfSoundVoters(t *testing.T) {
	play(t, quiet(5), 2, func(s scene) {
		h := s.cast()
		s.must(h[0], Append)
		s.kill(h[4], "is killed")
		s.move(h[1])
		s.untilReady(h[1])
		s.kill(h[3], "is killed")
		s.must(h[1], Append)
	})
}

func TestRecallEndsWhileLargeValuesKeepOutbiddingIt(t *testing.T) {
	p := quiet(3)
	p.Mode, p.Clients, p.Large = Leaderless, 6, 200
	play(t, p, 1, func(s scene) {
		s.move(s.hosts[2])
		s.runFor(cluster.PeerTimeout - 50*ms)
		s.startClients()
		s.untilReady(s.hosts[2])
		s.check(s.clients.large < p.Large, "it waited for the large values to end")
		s.finishClients()
	})
}

func TestTrustLetsAMovedNodeServeWhenTheThirdIsGone(t *testing.T) {
	play(t, quiet(3), 1, func(s scene) {
		a, x, gone := s.cast()[0], s.cast()[1], s.cast()[2]
		s.must(a, Append)
		s.move(x)
		s.runFor(100 * ms)
		s.destroyDisk(gone, "is gone for good")
		gone.gone = true
		s.refuses(a, x)
		s.expectWaiting(x, "waiting for "+gone.name)
		s.trust(x)
		s.must(a, Append)
		s.must(x, Read)
	})
}

func TestTrustHoldsForACopyFromBeforeARecall(t *testing.T) {
	for _, caughtUp := range []bool{true, false} {
		play(t, quiet(3), 1, func(s scene) {
			x, gone := s.hosts[1], s.hosts[2]
			old := s.takeImage(x, (*simdisk.Dir).Copy)
			for range 2 {
				s.move(x)
				s.must(x, Append)
			}
			s.runFor(time.Second)
			s.kill(gone, "is killed")
			s.putBack(x, old)
			if caughtUp {
				s.runFor(time.Second)
				x.store.replace(x.store.Memory)
			}
			s.stopChecking(x, "is trusted although it has lost votes")
			s.trust(x)
			s.must(x, Append)
		})
	}
}

func TestNodeThatIsRemovedInDoubtOrWhileItHealsStaysOut(t *testing.T) {
	for name, trouble := range map[string]func(s scene, x *host){
		"in doubt": func(s scene, x *host) {
			s.move(x)
			s.until("the doubt", func() bool { return x.standing() == cluster.InDoubt })
		},
		"healing": func(s scene, x *host) {
			s.kill(x, "is killed")
			s.damage(x)
			x.store.damaged = true
			s.start(x)
			s.until("the damage to be set aside", func() bool { return s.paths[healed] > 0 })
		},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, quiet(3), 1, func(s scene) {
				s.grow(1)
				x := s.hosts[3]
				trouble(s, x)
				removal := s.edit(s.hosts[0], cluster.Remove(x.name))
				s.runFor(5 * time.Second)
				seat, seated := s.oracle.eras.Latest().Members.Named(x.name)
				s.check(*removal == nil && !seated, "the removal gave %v, and it has the seat %v", *removal, seat)
				s.expectWaiting(x, "was removed")
				s.destroyDisk(x, "is emptied, and may then return")
				s.start(x)
			})
		})
	}
}

func TestCopyFromBeforeANodeEnteredItsClusterIsInDoubt(t *testing.T) {
	play(t, quiet(3), 1, func(s scene) {
		x := s.addHost()
		x.contact = s.hosts[0]
		s.only(s.hosts[:3]...)
		s.start(x)
		s.runFor(time.Second)
		old := s.takeImage(x, (*simdisk.Dir).Copy)
		s.heal()
		s.untilReady(x)
		s.must(x, Append)
		s.putBack(x, old)
		s.runFor(5 * ms)
		s.check(x.standing() == cluster.InDoubt, "%s", x.state())
	})
}

func TestCopyFromBeforeANodeWasReplacedIsSetAside(t *testing.T) {
	play(t, quiet(3), 1, func(s scene) {
		x := s.hosts[2]
		s.must(x, Append)
		old := s.takeImage(x, (*simdisk.Dir).Copy)
		s.destroyDisk(x, "loses its disk")
		s.start(x)
		s.untilReady(x)
		s.putBack(x, old)
		s.untilReady(x)
		s.check(s.paths[healed] == 1 && x.id != old.id, "it votes as %s", x.id)
	})
}

func TestOfTwoClonesOneServesAndTheOtherSaysWhyItDoesNot(t *testing.T) {
	p := quiet(3)
	p.Clients, p.Period = 3, 50*ms
	for _, together := range []bool{true, false} {
		play(t, p, 6, func(s scene) {
			original := s.hosts[2]
			s.startClients()
			s.runFor(time.Second)
			if together {
				s.kill(original, "is killed")
				s.runFor(time.Second)
			}
			clone := s.addTwin(original, (*simdisk.Dir).Snapshot)
			s.start(clone)
			s.start(original)
			s.runFor(3 * time.Second)
			winner, loser := original, clone
			if together && clone.ready() {
				winner, loser = clone, original
			}
			s.must(winner, Append)
			s.expectWaiting(loser, "duplicate: another copy of this node runs at "+winner.address)

			// It does not take over by itself, and when it is restarted it recalls first.
			s.kill(winner, "is killed")
			s.refuses(loser)
			s.kill(loser, "is killed")
			s.start(loser)
			s.untilReady(loser)
			s.check(s.paths[recalled] == 1 && !s.unchecked, "it votes with no recall")
			s.finishClients()
		})
	}
}

func TestCloneThatStaysRecallsWhatTheOtherHasVotedFor(t *testing.T) {
	play(t, quiet(3), 1, func(s scene) {
		a, b, original := s.hosts[0], s.hosts[1], s.hosts[2]
		s.must(a, Append)
		s.runFor(time.Second)

		// Nobody hears both, so both vote.
		clone := s.addTwin(original, (*simdisk.Dir).Snapshot)
		s.only(a, b, clone)
		s.runFor(time.Second)
		s.start(clone)
		s.untilReady(clone)
		s.only(a, clone)
		s.runFor(time.Second)
		s.must(clone, Append)

		s.only(b, original)
		s.runFor(150 * ms)
		s.only(b, original, clone)
		s.until("the duplicate", clone.halted)
		s.refuses(original, b)
		s.heal()
		s.must(original, Read)
		s.check(look(&replica.View{Store: original.store}).length == 2, "an acknowledged entry is gone")
	})
}

func TestOldCopyDoesNotEvictTheOriginalThatStartsAfterIt(t *testing.T) {
	play(t, quiet(3), 1, func(s scene) {
		a, original := s.hosts[0], s.hosts[2]
		s.kill(s.hosts[1], "is killed")
		s.kill(original, "is killed")
		old := s.addTwin(original, (*simdisk.Dir).Copy)
		old.address = "a:1"
		s.addresses[old.address] = old
		s.start(old)
		s.runFor(2 * time.Second)
		s.start(original)
		s.must(a, Append)
		s.expectWaiting(old, "duplicate")
	})
}

func TestNodeThatMovesToAnotherAddressAtOnceIsNotTakenForAClone(t *testing.T) {
	play(t, quiet(3), 2, func(s scene) {
		h := s.cast()
		s.kill(h[0], "is killed")
		s.check(s.world.move(h[1]), "it cannot move")
		s.start(h[1])
		s.must(h[1], Append)
	})
}

// differ gives the first node a wrong bit, and has the second notice. The third is down, and so
// many slots behind.
func (s scene) differ(behindBy int) (bad, good, behind *host) {
	bad, good, behind = s.hosts[0], s.hosts[1], s.hosts[2]
	s.must(good, Append)
	s.runFor(time.Second)
	s.kill(behind, "is killed")
	s.runFor(time.Second) // so that no log is kept for it
	s.untilReady(bad, good)
	for range behindBy {
		s.must(good, Append)
	}
	s.runFor(time.Second)
	s.check(s.spoilState(bad), "its list has no entry")
	bad.store.replace(bad.store.Memory)
	s.kill(bad, "is killed, so that it has nothing cached")
	s.start(bad)
	s.must(good, Append)
	s.runFor(time.Second)
	s.check(bad.process.status.Mismatches > 0 && good.process.status.Mismatches > 0, "they do not differ")
	return bad, good, behind
}

func TestDisputedStateGoesNowhere(t *testing.T) {
	p := quiet(3)
	p.CheckpointSlots = 4
	play(t, p, 2, func(s scene) {
		bad, good, behind := s.differ(60)
		s.start(behind)
		s.runFor(5 * time.Second)
		s.check(behind.process.status.Snapshots == 0 && !good.halted(), "%s; %s", behind.state(), good.state())
		s.expectWaiting(bad, "in dispute")
		s.expectWaiting(good, "in dispute")

		// The dispute outlasts a restart, and the silence of the other side.
		s.kill(good, "is killed")
		s.kill(bad, "is killed")
		s.start(bad)
		s.runFor(5 * time.Second)
		s.check(behind.process.status.Snapshots == 0, "%s", behind.state())

		s.replaceSpoiled()
		s.trust(good)
		s.must(behind, Append)
	})
}

func TestThirdNodeSettlesADisputeFromTheLog(t *testing.T) {
	play(t, quiet(3), 2, func(s scene) {
		bad, good, behind := s.differ(3)
		s.start(behind)
		s.until("the contradiction", bad.halted)
		s.must(good, Append)
		s.must(behind, Read)
	})
}

func TestRecallWaitsForAContradictedVoter(t *testing.T) {
	play(t, quiet(3), 2, func(s scene) {
		bad, x, other := s.differ(3)
		s.start(other)
		s.until("the contradiction", bad.halted)
		s.untilReady(x, other)
		s.kill(bad, "is killed")
		s.move(x)
		s.refuses(x)
		s.expectWaiting(x, "waiting for "+bad.name)
		s.start(bad)
		s.must(x, Append)
	})
}

func TestWrongClockOfADeadPeerDoesNotAddToTheNext(t *testing.T) {
	play(t, quiet(3), 1, func(s scene) {
		h := s.cast()
		s.setClock(h[2], day)
		s.runFor(time.Second)
		s.kill(h[2], "is killed")
		s.setClock(h[2], 0)
		s.runFor(2 * clockMemory)
		s.setClock(h[1], day)
		s.runFor(time.Second)
		s.must(h[0], Append)
		s.must(h[1], Append)
		off := time.UnixMilli(int64(s.oracle.replica.Millis)).Sub(epoch.Add(s.now))
		s.check(off.Abs() < 100*ms, "log time is off by %v", off)
	})
}

func TestClusterThatIsRestoredGoesOnFromItsBackup(t *testing.T) {
	play(t, quiet(3), 1, func(s scene) {
		s.must(s.hosts[0], Append)
		s.backUp(s.hosts[1])
		s.until("the backup", func() bool { return s.operator.backup != nil })
		s.must(s.hosts[0], Append)
		s.restoreBackup()
		s.startAll()
		s.untilReady(s.hosts...)
		s.move(s.hosts[0])
		s.must(s.hosts[0], Append)
		s.check(look(&replica.View{Store: s.hosts[0].store}).length == 2, "the list does not go on from the backup")
	})
}
