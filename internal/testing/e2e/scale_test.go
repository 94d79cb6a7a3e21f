package e2e

import (
	"bufio"
	"errors"
	"flag"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

var entries = flag.Int("entries", 10_000_000, "the length to which BenchmarkLongList grows the list")

// BenchmarkLongList measures a cluster at a tenth of its list's length and at all of
// it. It reports each figure at the end, and as a ratio to the earlier one.
func BenchmarkLongList(b *testing.B) {
	for _, mode := range modes {
		scenario(b, mode, func(b *testing.B, _ *history) {
			c := proctest.NewRelayed(b, 3, "--mode", mode).Start()
			short := survey(b, c, *entries/10)
			for unit, long := range survey(b, c, *entries) {
				b.ReportMetric(long, unit)
				b.ReportMetric(long/short[unit], unit+"-ratio")
			}
		})
	}
}

// survey grows the list to a length, and takes its figures there.
func survey(b *testing.B, c proctest.Cluster, length int) map[string]float64 {
	h, figures := newHistory(b), map[string]float64{}
	var largestLog int64
	stop := h.every(10*time.Millisecond, func() {
		if info, err := os.Stat(walPath(c[0])); err == nil {
			largestLog = max(largestLog, info.Size())
		}
	})
	grow(b, c, length)

	before := peerBytes(c)
	figures["appends/s"] = h.measure(contended, c, contendedFor).perSecond
	figures["peer-B/append"] = (peerBytes(c) - before) / float64(len(h.all()))
	stop()
	figures["log-MiB"] = float64(largestLog) / (1 << 20)

	began := time.Now()
	figures["listed/s"] = float64(stream(b, c[0])) / time.Since(began).Seconds()
	figures["peak-MiB"] = peakMemory(c)

	// A first append takes phase 1, whose messages would carry any history.
	var times, traffic []float64
	for range 9 {
		c.Stop()
		began, before = time.Now(), peerBytes(c)
		c.Start()
		times = append(times, milliseconds(time.Since(began)))
		h.add(c[0], 1, 0)
		traffic = append(traffic, peerBytes(c)-before)
	}
	figures["restart-ms"], figures["restart-peer-B"] = median(times), median(traffic)
	return figures
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func peerBytes(c proctest.Cluster) (bytes float64) {
	for _, n := range c {
		bytes += float64(n.Relay.Bytes())
	}
	return bytes
}

func lengthAt(n *proctest.Node) int {
	var p page
	n.Get(proctest.Patient("/list?tail=0"), &p)
	return p.Length
}

// grow appends random strings of 16 bytes, a thousand in each request, through all the nodes.
func grow(b *testing.B, c proctest.Cluster, length int) {
	const run = 1000
	var next atomic.Int64
	next.Store(int64(lengthAt(c[0])))
	var clients sync.WaitGroup
	for _, n := range c {
		clients.Go(func() {
			values := make([]string, run)
			for next.Add(run)-run < int64(length) {
				for i := range values {
					values[i] = `"` + strconv.FormatInt(1e13+rand.Int64N(9e13), 10) + `"`
				}
				r := request{Path: proctest.Patient("/append?tail=0"), Body: `{"values":[` + strings.Join(values, ",") + `]}`}
				if reply := n.Send(b.Context(), r); !reply.OK() {
					b.Errorf("%s answers %v", n.Name, reply)
					return
				}
			}
		})
	}
	clients.Wait()
	if b.Failed() {
		b.FailNow()
	}
}

// stream reads the whole list without keeping it, and gives the number of entries.
func stream(b *testing.B, n *proctest.Node) int {
	want := lengthAt(n)
	resp, err := http.Get(n.URL + proctest.Patient("/list"))
	check(b, err)
	defer resp.Body.Close()
	body := bufio.NewReader(resp.Body)
	_, err = body.ReadSlice('[')
	count := 0
	for ; err == nil; count++ { // no entry holds a comma
		_, err = body.ReadSlice(',')
	}
	if !errors.Is(err, io.EOF) || count != want {
		b.Fatalf("GET /list gave %d of %d entries, and then %v", count, want, err)
	}
	return count
}
