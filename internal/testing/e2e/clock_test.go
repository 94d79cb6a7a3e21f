package e2e

import (
	"maps"
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

const day = 24 * 60 * 60

func takeLock(name, body string) request {
	return request{Path: proctest.Patient("/locks/" + name + "/lock"), Body: body}
}

func awaitMetric(t *testing.T, n *proctest.Node, series string, want float64) {
	t.Helper()
	proctest.Await(t, series+" of "+n.Name, func() bool { return math.Abs(n.Metric(series)-want) < 30 })
}

func awaitFree(t *testing.T, n *proctest.Node, name string) {
	t.Helper()
	proctest.Await(t, "the lease to end", func() bool {
		return strings.Contains(string(n.Must(request{Path: proctest.Patient("/locks/" + name)})), `"free"`)
	})
}

func TestAWrongClockIsReportedAndLeasesLastTheirTTL(t *testing.T) {
	offsets := map[string]int64{"a day ahead": day, "a minute behind": -60, "five centuries ahead": 500 * 365 * day, "before 1970": -100 * 365 * day}
	slowCases(t, slices.Sorted(maps.Keys(offsets)), func(t *testing.T, name string) {
		c := proctest.New(t, 3).Of(proctest.Faulty)
		n1, n3 := c[0], c[2]
		n3.SetClock(offsets[name])
		c.Start()
		awaitMetric(t, n3, "paxosd_clock_offset_seconds", float64(max(offsets[name], -time.Now().Unix())))
		awaitMetric(t, n1, "paxosd_clock_offset_seconds", 0)

		// No lease ends early, whichever node it is taken or contested through.
		for _, nodes := range [][2]*proctest.Node{{n3, n1}, {n1, n3}} {
			holder, rival := nodes[0], nodes[1]
			holder.Must(takeLock(holder.Name, `{"owner":"a","ttl":"50s"}`))
			if reply := rival.Send(t.Context(), takeLock(holder.Name, `{"owner":"b"}`)); reply.Status != http.StatusConflict {
				t.Errorf("a lease that was taken through %s does not hold at %s: %v", holder.Name, rival.Name, reply)
			}
		}
		// None lasts too long, even with the clock that decided between the two gone.
		c[1].Kill()
		for _, n := range []*proctest.Node{n1, n3} {
			n3.Must(takeLock("short", `{"owner":"a","ttl":"100ms"}`))
			awaitFree(t, n, "short")
		}
		if !strings.Contains(n3.Log(), "this node's clock") {
			t.Error("the wrong clock was not logged")
		}
	})
}

func TestARestoreIsTheWayBackFromALogTimeThatHasRunAhead(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Of(proctest.Faulty), newHistory(t)
	for _, n := range c {
		n.SetClock(day)
	}
	c.Start()
	h.add(c[0], 3, 0)
	c[0].Must(takeLock("held", `{"owner":"a","ttl":"200ms"}`))
	for _, n := range c {
		n.SetClock(0)
	}
	awaitMetric(t, c[0], "paxosd_log_time_ahead_seconds", day)

	backup := backUp(t, c[0])
	for _, n := range c {
		n.Wipe()
	}
	restore(t, backup, c)
	awaitFree(t, c[1], "held")
	c[0].Must(takeLock("new", `{"owner":"a","ttl":"200ms"}`))
	awaitFree(t, c[2], "new")
	awaitMetric(t, c[0], "paxosd_log_time_ahead_seconds", 0)
	h.verify(c)
}
