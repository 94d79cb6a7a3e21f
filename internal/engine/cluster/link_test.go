package cluster

import (
	"testing"
	"time"

	"paxosd/paxos"
)

// exchange has n0 and a peer send each other a heartbeat. The peer's clock has another
// origin, and it answers only after a while.
func exchange(ps *Peers, now time.Duration, id paxos.ID, trip time.Duration) {
	const origin, held = time.Hour, 70 * time.Millisecond
	theirs, ping, pong := NewPeers(id, 1), Heartbeat{}, Heartbeat{Heartbeat: paxos.Heartbeat{Hears: true}}
	ps.add(id).Stamp(&ping, now, 0)
	theirs.Heard(origin+now+trip/2, &paxos.Message{From: "n0", To: id, Body: ping}).Stamp(&pong, origin+now+trip/2+held, 2*trip)
	ps.Heard(now+trip+held, &paxos.Message{From: id, To: "n0", Body: pong})
}

func TestTheRoundTripIsThatOfTheNearestQuorum(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		weights []int
		trips   []time.Duration // to n1 and on; 0 for one that is not heard
		want    time.Duration
	}{
		"three":             {[]int{1, 1, 1}, []time.Duration{100 * ms, 2 * ms}, 2 * ms},
		"five":              {[]int{1, 1, 1, 1, 1}, []time.Duration{8 * ms, 100 * ms, 2 * ms, 40 * ms}, 8 * ms},
		"a near one silent": {[]int{1, 1, 1}, []time.Duration{100 * ms, 0}, 100 * ms},
		"no vote":           {[]int{1, 1, 0}, []time.Duration{100 * ms, 2 * ms}, 100 * ms},
		"no quorum":         {[]int{1, 1, 1, 1}, []time.Duration{2 * ms, 0, 0}, 0},
		"a quorum alone":    {[]int{3, 1, 1}, []time.Duration{100 * ms, 100 * ms}, time.Microsecond},
		"a long pause":      {[]int{1, 1}, []time.Duration{time.Minute}, maxRoundTrip},
	} {
		ps, members := NewPeers("n0", 1), paxos.Members{{ID: "n0", Weight: c.weights[0]}}
		for i, trip := range c.trips {
			id := paxos.ID([]byte{'n', '1' + byte(i)})
			members = append(members, paxos.Member{ID: id, Weight: c.weights[i+1]})
			if trip == 0 {
				continue
			}
			exchange(ps, time.Second, id, trip)
			if ps.Find(id).RoundTrip != 2*trip {
				t.Errorf("%s: %s is said to be %v from a quorum", name, id, ps.Find(id).RoundTrip)
			}
		}
		if got := ps.LinkToQuorum(members).RoundTrip; got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestARoundTripIsAMovingAverageThatSilenceEnds(t *testing.T) {
	const ms = time.Millisecond
	ps, members := NewPeers("n0", 1), paxos.Members{{ID: "n0", Weight: 1}, {ID: "n1", Weight: 1}}
	ps.SetMembers(paxos.Schedule{{Members: paxos.Members{{ID: "n1", Address: "n1:1"}}}})
	for _, step := range []struct{ at, trip, want time.Duration }{{1000 * ms, 8 * ms, 8 * ms}, {1100 * ms, 16 * ms, 10 * ms}, {9000 * ms, 2 * ms, 2 * ms}} {
		ps.Tick(&paxos.Clock{Now: step.at})
		exchange(ps, step.at, "n1", step.trip)
		if ps.LinkToQuorum(members).RoundTrip != step.want {
			t.Errorf("at %v it is %v, want %v", step.at, ps.LinkToQuorum(members).RoundTrip, step.want)
		}
	}
}

func TestAPeerThatTimesNothingIsNotTakenForNearAndGetsNoEcho(t *testing.T) {
	ps := NewPeers("n0", 1)
	exchange(ps, time.Second, "n1", time.Millisecond)
	var sent Heartbeat
	beat(ps, time.Second, "n2", Heartbeat{}).Stamp(&sent, 2*time.Second, 0)
	if got := ps.LinkToQuorum(paxos.Members{{ID: "n0", Weight: 1}, {ID: "n1", Weight: 1}, {ID: "n2", Weight: 2}}).RoundTrip; got != 0 || sent.Echo != 0 {
		t.Errorf("the round trip is %v, and the echo %d", got, sent.Echo)
	}
}

func TestAPeerIsDistantOnlyWhenNoRoundTripHasBeenShortForAWhile(t *testing.T) {
	ps, members := NewPeers("n0", 1), paxos.Members{{ID: "n0", Weight: 1}, {ID: "n1", Weight: 1}, {ID: "n2", Weight: 1}}
	if ps.LinkToQuorum(members).Distant {
		t.Error("a quorum that has not been timed is distant")
	}
	for _, step := range []struct {
		at, trip time.Duration
		want     bool
	}{
		{time.Second, distantTrip, true},
		{2 * time.Second, distantTrip - time.Microsecond, false},
		{2*time.Second + distantAfter - 2*time.Millisecond, distantTrip, false},
		{2*time.Second + distantAfter, distantTrip, true},
	} {
		exchange(ps, step.at, "n1", step.trip)
		exchange(ps, step.at, "n2", maxRoundTrip)
		if got := ps.LinkToQuorum(members).Distant; got != step.want {
			t.Errorf("at %v, distant is %v", step.at, got)
		}
	}
}

func TestTheTimeForAByteIsThatOfTheWidestQuorumWithinBoundsAndForAWhile(t *testing.T) {
	ps, members := NewPeers("n0", 1), paxos.Members{{ID: "n0", Weight: 1}, {ID: "n1", Weight: 1}, {ID: "n2", Weight: 1}}
	exchange(ps, time.Second, "n1", time.Millisecond)
	exchange(ps, time.Second, "n2", time.Millisecond)
	for _, step := range []struct {
		from          paxos.ID
		times         int
		perByte, want time.Duration
	}{
		{"n1", 9, time.Second, minPerByte},
		{"n2", 1, time.Second, minPerByte},
		{"n2", 9, 3 * minPerByte, 4 * minPerByte},
		{"n2", 9, time.Second, maxPerByte},
	} {
		for range step.times {
			ps.Heard(time.Second, &paxos.Message{From: step.from, Body: Arriving{step.perByte}})
		}
		if got := ps.LinkToQuorum(members).PerByte; got != step.want {
			t.Errorf("after %+v, a byte gets %v", step, got)
		}
	}
	exchange(ps, time.Second+narrowFor, "n1", time.Millisecond)
	if ps.LinkToQuorum(members).PerByte != minPerByte {
		t.Error("the rate is kept for good")
	}
}
