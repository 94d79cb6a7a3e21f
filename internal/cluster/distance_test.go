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
	theirs, ping, pong := NewPeers(id), Heartbeat{}, Heartbeat{Heartbeat: paxos.Heartbeat{Hears: true}}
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
		ps, members := NewPeers("n0"), paxos.Members{{ID: "n0", Weight: c.weights[0]}}
		for i, trip := range c.trips {
			id := paxos.ID([]byte{'n', '1' + byte(i)})
			if members = append(members, paxos.Member{ID: id, Weight: c.weights[i+1]}); trip == 0 {
				continue
			}
			if exchange(ps, time.Second, id, trip); ps.Find(id).RoundTrip != 2*trip {
				t.Errorf("%s: %s is said to be %v from a quorum", name, id, ps.Find(id).RoundTrip)
			}
		}
		if got := ps.RoundTrip(members); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
