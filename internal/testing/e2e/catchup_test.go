package e2e

import (
	"context"
	"flag"
	"fmt"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

const (
	megabyte = 1_000_000
	bulkSize = megabyte / 4 // of one value

	// maxJoinMemory is what a node may take to join, in MiB.
	maxJoinMemory = 256
)

var (
	catchUpState = flag.Int("catch-up-mb", 30, "the state that a node catches up with behind a narrow link")
	joinState    = flag.Int("join-mb", 2000, "the state that a node joins in BenchmarkJoin")
)

// appendBulk appends a value that does not compress, and keeps no record of it.
func (h *history) appendBulk(ctx context.Context, n *proctest.Node, size int) {
	r := request{Path: proctest.Patient("/append?tail=0"), Body: fmt.Sprintf(`{"value":%q}`, h.newValue(size))}
	if reply := n.Send(ctx, r); !reply.OK() && ctx.Err() == nil {
		h.t.Errorf("%s answers %v", n.Name, reply)
	}
}

// fill adds some megabytes to the state.
func (h *history) fill(n *proctest.Node, megabytes int) {
	var left atomic.Int64
	left.Store(int64(megabytes) * megabyte)
	var clients sync.WaitGroup
	for range 2 {
		clients.Go(func() {
			for left.Add(-bulkSize) >= 0 && !h.t.Failed() {
				h.appendBulk(h.t.Context(), n, bulkSize)
			}
		})
	}
	clients.Wait()
	if h.t.Failed() {
		h.t.FailNow()
	}
}

// writeSteadily appends so many bytes a second, in larger values if it falls behind.
// stop gives the rate that it reached.
func (h *history) writeSteadily(n *proctest.Node, rate int) (stop func() float64) {
	began, written := time.Now(), 0
	stopWriting := h.every(5*time.Millisecond, func() {
		size := min(int(time.Since(began).Seconds()*float64(rate))-written, bulkSize)
		h.appendBulk(h.t.Context(), n, size)
		written += size
	})
	return func() float64 {
		stopWriting()
		return float64(written) / time.Since(began).Seconds()
	}
}

func snapshots(n *proctest.Node) float64 { return n.Metric("paxosd_snapshots_installed_total") }

// awaitOneSnapshot waits until a node is ready and has gone on to follow the log. That
// may take any time, as long as /readyz shows progress.
func awaitOneSnapshot(t testing.TB, n *proctest.Node) {
	t.Helper()
	const poll, followedSlots = 100 * time.Millisecond, 200
	n.AwaitLive()
	var goal uint64
	for shown, shownAt := "", time.Now(); goal == 0 || n.Status().Applied < goal; time.Sleep(poll) {
		reply := n.Send(t.Context(), request{Path: "/readyz"})
		switch {
		case snapshots(n) > 1:
			t.Fatalf("%s needs a second snapshot", n.Name)
		case reply.OK() && goal == 0:
			goal, shownAt = n.Status().Applied+followedSlots, time.Now()
		case goal == 0 && reply.String() != shown:
			shown, shownAt = reply.String(), time.Now()
		case time.Since(shownAt) > proctest.Patience:
			t.Fatalf("%s gets no further: %v", n.Name, reply)
		}
	}
	if count := snapshots(n); count != 1 {
		t.Fatalf("%s has installed %v snapshots", n.Name, count)
	}
}

// expectSameLength checks that the nodes have one list. Their running hashes say
// whether its content differs.
func expectSameLength(t testing.TB, c proctest.Cluster) {
	t.Helper()
	for _, n := range c[1:] {
		if got, want := lengthAt(n), lengthAt(c[0]); got != want {
			t.Errorf("%s has %d entries, and %s has %d", n.Name, got, c[0].Name, want)
		}
	}
}

// emptyBehindLink gives a cluster with a state, whose last node is wiped and down.
// All that reaches that node crosses its relay, at a rate.
func emptyBehindLink(h *history, megabytes, rate int, flags ...string) (c proctest.Cluster, late *proctest.Node) {
	c = proctest.NewRelayed(h.t, 3, flags...).Start()
	late = c[2]
	late.Wipe()
	// A node keeps its log for a peer that it still takes for reachable, and could then send
	// that log in place of a snapshot.
	for _, n := range c[:2] {
		proctest.Await(h.t, n.Name+" to miss "+late.Name, func() bool { return n.Metric("paxosd_peer_reachable") == 1 })
	}
	h.fill(c[0], megabytes)
	for _, n := range c[:2] {
		n.Relay.SendSnapshotsOver(late.Relay)
	}
	late.Relay.Narrow(rate)
	return c, late
}

// While the snapshot is sent, more is written than a node keeps of its log in memory.
// This test needs the processor for its rates, so it runs alone.
func TestAnEmptyNodeBehindANarrowLinkNeedsOneSnapshotUnderSteadyWrites(t *testing.T) {
	proctest.Extra(t, "needs the processor to itself for seconds")
	const link, writes, fullSize = 12 * megabyte, 4 * megabyte, 120
	var flags []string
	if *catchUpState < fullSize {
		flags = []string{"--checkpoint-slots", "10"} // which shortens that log too
	}
	h := newHistory(t)
	c, late := emptyBehindLink(h, *catchUpState, link, flags...)
	stop, began := h.writeSteadily(c[0], writes), time.Now()
	late.Start()
	awaitOneSnapshot(t, late)
	t.Logf("%d MB under %.1f MB/s of writes took %v", *catchUpState, stop()/megabyte, time.Since(began))
	expectSameLength(t, c)
}

var snapshotProgress = regexp.MustCompile(`fetching a snapshot: (\d+) of about (\d+) MiB from 127\.0\.0\.1:\d+`)

func TestATransferShowsItsProgressAndResumesAfterItsLinkIsCut(t *testing.T) {
	slow(t)
	const state, cuts = 16, 3
	h := newHistory(t)
	c, late := emptyBehindLink(h, state, 4*megabyte, "--checkpoint-slots", "4")
	before := late.Relay.Bytes()
	late.Start()
	late.AwaitLive()
	for cut := 1; cut <= cuts; cut++ {
		var shown []string
		proctest.Await(t, "the transfer to get on", func() bool {
			shown = snapshotProgress.FindStringSubmatch(string(late.Send(t.Context(), request{Path: "/readyz"}).Body))
			return shown != nil && number(t, shown[1]) >= 3*cut
		})
		late.Relay.Cut()
		if total := number(t, shown[2]); total < state*3/4 || total > state*3/2 {
			t.Errorf("with %d MB of state, /readyz says %q", state, shown[0])
		}
		if cut == 1 {
			status, err := proctest.Command(t, "status", "--endpoints", late.URL).Output()
			if !snapshotProgress.Match(status) {
				t.Errorf("paxosd status gives %v and says:\n%s", err, status)
			}
		}
		late.Relay.Heal()
	}
	late.AwaitReady()
	// To begin again after each cut would take 18 MiB more.
	if sent := late.Relay.Bytes() - before; sent > state*megabyte*5/4 || snapshots(late) != 1 {
		t.Errorf("%v snapshots of %d MB took %d bytes", snapshots(late), state, sent)
	}
	expectSameLength(t, c)
}

func number(t *testing.T, digits string) int {
	n, err := strconv.Atoi(digits)
	check(t, err)
	return n
}

// BenchmarkJoin has an empty node join a cluster with a large state, under steady writes.
func BenchmarkJoin(b *testing.B) {
	const writes = 4 * megabyte
	scenario(b, fmt.Sprintf("%dMB", *joinState), func(b *testing.B, h *history) {
		c := proctest.New(b, 3).Start()
		h.fill(c[0], *joinState)
		c.Stop() // so that the peaks are those of the transfer
		c.Start()

		stop, began := h.writeSteadily(c[0], writes), time.Now()
		joiner := proctest.NewNode(b, "n4", "--join", c[1].URL)
		joiner.Start()
		awaitOneSnapshot(b, joiner)
		b.ReportMetric(time.Since(began).Seconds(), "join-s")
		b.ReportMetric(stop()/megabyte, "writes-MB/s")
		b.ReportMetric(snapshots(joiner), "snapshots")
		b.ReportMetric(joiner.PeakMemory(), "receiver-MiB")
		b.ReportMetric(peakMemory(c), "senders-MiB")
		if peak := joiner.PeakMemory(); peak >= maxJoinMemory {
			b.Errorf("the node took %.0f MiB to join", peak)
		}
		expectSameLength(b, append(c, joiner))
	})
}
