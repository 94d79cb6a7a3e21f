package handler

import (
	"testing"
	"time"

	"paxosd/paxos"
)

func TestOnlyRepeatedStallsAreTooMany(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		name       string
		wait, late time.Duration
		calls      int
		want       bool
	}{
		{"idle", 100 * ms, 0, 1000, false},
		{"always a little late", ms, minStall - ms, 1000, false},
		{"frozen once", 100 * ms, time.Hour, 1, false},
		{"a stall every second", time.Second, 100 * ms, 1000, false},
		{"stalled half of the time", 100 * ms, 100 * ms, 10, true},
	} {
		var s stalls
		var now time.Duration
		got := false
		for range c.calls {
			last := paxos.Clock{Now: now, Wake: now + c.wait}
			now = last.Wake + c.late
			s.note(last, now)
			got = got || s.tooMany()
		}
		if got != c.want {
			t.Errorf("%s: too many is %v", c.name, got)
		}
	}
}
