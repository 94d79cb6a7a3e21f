package cluster

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"paxosd/paxos"
)

const noon = 1_900_000_000_000

func hear(ps *Peers, now time.Duration, from paxos.ID, clock uint64) {
	ps.Heard(now, &paxos.Message{From: from, Body: Heartbeat{Format: 2, Clock: clock}})
}

func TestAMinorityOfWrongClocksLeavesTheTimeAmongTheRightOnes(t *testing.T) {
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		var members paxos.Members
		for i := range 1 + random.IntN(7) {
			members = append(members, paxos.Member{ID: paxos.ID(fmt.Sprint("n", i)), Weight: 1 + random.IntN(3)})
		}
		ps, wrong, own := NewPeers("n0", 1), map[paxos.ID]bool{}, uint64(0)
		for _, m := range members {
			clock := noon + random.Uint64N(100)
			wrong[m.ID] = true
			if members.Quorum(func(id paxos.ID) bool { return !wrong[id] }) && random.IntN(2) == 0 {
				clock = []uint64{1, noon - 60_000, noon + 60_000, 1 << 60}[random.IntN(4)]
			} else {
				wrong[m.ID] = false
			}
			if m.ID == "n0" {
				own = clock
			} else {
				hear(ps, 0, m.ID, clock)
			}
		}
		if got := ps.Time(0, own, members); got < noon || got >= noon+100 {
			t.Fatalf("seed %d: the time is off by %d ms", seed, int64(got-noon))
		}
	}
}

func TestHeartbeatsThatWereHeldUpDoNotPutTheTimeBack(t *testing.T) {
	ps, members := NewPeers("a", 1), paxos.Members{{ID: "a", Weight: 1}, {ID: "b", Weight: 1}, {ID: "c", Weight: 1}}
	if got := ps.Time(0, noon, members); got != 0 {
		t.Errorf("with no quorum heard, the time is %d", got)
	}
	both := func(now time.Duration, clock uint64) uint64 {
		hear(ps, now, "b", clock)
		hear(ps, now, "c", clock)
		return ps.Time(now, noon+uint64(now.Milliseconds()), members)
	}
	both(0, noon)
	// This node was paused for a minute, and now reads what has waited.
	for sent := uint64(100); sent < 60_000; sent += 100 {
		if got := both(time.Minute, noon+sent); got != noon+60_000 {
			t.Fatalf("the time is off by %d ms", int64(got-noon-60_000))
		}
	}
	// Clocks that were really put back are believed, a little later.
	both(2*time.Minute, noon+120_000)
	both(3*time.Minute, noon)
	if got := both(3*time.Minute+lowerAfter, noon+1000); got != noon+1000 {
		t.Errorf("the time is off by %d ms", int64(got-noon-1000))
	}
}

func TestAClockThatWasPutBackIsReadByItsLeastDelayedHeartbeat(t *testing.T) {
	for quickest := range 3 {
		ps := NewPeers("a", 1)
		hear(ps, 0, "b", noon+60_000)
		for i, now := range []time.Duration{time.Second, time.Second + HeartbeatInterval, time.Second + lowerAfter} {
			sent := noon + uint64(now.Milliseconds())
			if i != quickest {
				sent -= 300
			}
			hear(ps, now, "b", sent)
		}
		if got := ps.Time(time.Minute, 0, members("b")); got != noon+60_000 {
			t.Errorf("when heartbeat %d is the quickest, the time is off by %d ms", quickest, int64(got-noon-60_000))
		}
	}
}

func TestAPeersClockCountsOnceItHasBeenRead(t *testing.T) {
	for name, c := range map[string]struct {
		beats []Heartbeat
		want  uint64
	}{
		"none was sent":         {[]Heartbeat{{Format: 2}}, 0},
		"format 1 sends none":   {[]Heartbeat{{}}, 7},
		"it is near 1970":       {[]Heartbeat{{Format: 2, Clock: Millis(time.Unix(-1, 0))}}, 1},
		"a higher one, at once": {[]Heartbeat{{Format: 2, Clock: noon}, {Format: 2, Clock: noon + 5}}, noon + 5},
	} {
		ps := NewPeers("a", 1)
		for _, b := range c.beats {
			beat(ps, time.Minute, "b", b)
		}
		if got := ps.Time(time.Minute, 7, members("b")); got != c.want {
			t.Errorf("%s: the time is %d, want %d", name, got, c.want)
		}
	}
}

func TestAClockThatIsBefore1970StillGivesAReading(t *testing.T) {
	if got := Millis(time.Unix(-1, 0)); got != 1 {
		t.Errorf("it gives %d", got)
	}
}

func TestOnlyASilentPeersClockThatIsOffIsDropped(t *testing.T) {
	const now = 1_000_000
	for _, c := range []struct {
		off         int64
		audible     bool
		clusterTime uint64
		dropped     bool
	}{
		{11, false, now, true}, {-11, false, now, true}, {10, false, now, false}, {-10, false, now, false},
		{11, true, now, false}, {11, false, 0, false},
	} {
		ps := NewPeers("a#1", 1)
		p := beat(ps, 0, "b#1", Heartbeat{Clock: uint64(now + c.off)})
		p.Audible = c.audible
		ps.DropWrongClocks(0, c.clusterTime, 10)
		if p.clock.known == c.dropped {
			t.Errorf("%+v: it is kept is %v", c, p.clock.known)
		}
	}
}
