package sim

import (
	"context"
	"testing"
	"time"
)

// A node that dies between a bid and the sync of its own promise has no record of that
// ballot. Few of the usual plans strike that moment, so these have slow disks and only crashes.
func TestNoBallotIsUsedAgainAfterACrashDuringItsBid(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	Each(ctx, 30, func(i int) Plan {
		p := seedPlan(i)
		p.Nodes, p.Mode, p.Clients, p.Large, p.Storm = 3, Leaderless, 3, 0, 8*time.Second
		p.Sync, p.Period, p.Interval = 50*time.Millisecond, 200*time.Millisecond, 200*time.Millisecond
		p.Faults = []Fault{"power cut", "blackout"}
		return p
	}, func(r *Result) {
		if r.Violation != nil && !t.Failed() {
			t.Error(r.Failure())
			stop()
		}
	})
}
