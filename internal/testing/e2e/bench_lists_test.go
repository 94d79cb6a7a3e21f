package e2e

import (
	"crypto/rand"
	"encoding/base64"
	"flag"
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

var streamedMB = flag.Int("streamed-mb", 5000, "how much BenchmarkRetention appends, with a bound and without")

// largestDirectory gives the size of the largest data directory, in MB.
func largestDirectory(c proctest.Cluster) (largest float64) {
	for _, n := range c {
		var size int64
		_ = filepath.Walk(n.Dir, func(_ string, info fs.FileInfo, err error) error {
			if err == nil { // files come and go
				size += info.Size()
			}
			return nil
		})
		largest = max(largest, float64(size)/1e6)
	}
	return largest
}

// pour appends so many MB of random values of 1 KB, a hundred in each request, through all
// the nodes. It gives the MB a second.
func pour(b *testing.B, c proctest.Cluster, megabytes int) float64 {
	const run, valueSize = 100, 1000
	var requests atomic.Int64
	requests.Store(int64(megabytes) * 1e6 / (run * valueSize))
	var clients sync.WaitGroup
	began := time.Now()
	for _, n := range slices.Concat(c, c) {
		clients.Go(func() {
			values, noise := make([]string, run), make([]byte, valueSize*3/4)
			for requests.Add(-1) >= 0 && !b.Failed() {
				for i := range values {
					_, _ = rand.Read(noise)
					values[i] = `"` + base64.StdEncoding.EncodeToString(noise)[2:] + `"`
				}
				r := request{Path: proctest.Patient("/append?tail=0"), Body: `{"values":[` + strings.Join(values, ",") + `]}`}
				if reply := n.Send(b.Context(), r); !reply.OK() {
					b.Errorf("%s answers %v", n.Name, reply)
				}
			}
		})
	}
	clients.Wait()
	return float64(megabytes) / time.Since(began).Seconds()
}

// BenchmarkRetention pours the same amount into a list that keeps 10,000 entries, and into
// one that keeps all. The two take turns, so that a change in the machine's speed hits both.
func BenchmarkRetention(b *testing.B) {
	const turns = 4
	scenario(b, "max_entries", func(b *testing.B, h *history) {
		bounded, unbounded := proctest.New(b, 3).Start(), proctest.New(b, 3).Start()
		bounded[0].Must(request{Method: http.MethodPut, Path: "/lists/default/retention", Body: `{"max_entries":10000}`})
		var with, without float64
		for turn := range turns {
			var peak float64
			stop := h.every(100*time.Millisecond, func() { peak = max(peak, largestDirectory(bounded)) })
			with += pour(b, bounded, *streamedMB/turns) / turns
			stop()
			b.ReportMetric(peak, fmt.Sprintf("peak-MB-in-part-%d", turn+1))
			without += pour(b, unbounded, *streamedMB/turns) / turns
		}
		if got, want := lengthAt(bounded[0]), lengthAt(unbounded[0]); got != want {
			b.Fatalf("the bounded list has length %d, and the other %d", got, want)
		}
		b.ReportMetric(with, "MB/s")
		b.ReportMetric(with/without, "rate-ratio")
		b.ReportMetric(largestDirectory(bounded), "MB-at-rest")
		b.ReportMetric(largestDirectory(unbounded), "MB-unbounded")
	})
}

// timeEach gives how long each of so many calls takes, in milliseconds.
func timeEach(count int, call func(i int)) (times []float64) {
	for i := range count {
		began := time.Now()
		call(i)
		times = append(times, milliseconds(time.Since(began)))
	}
	return times
}

// BenchmarkTrim drops a long list while a client appends to another.
func BenchmarkTrim(b *testing.B) {
	scenario(b, "all_but_one", func(b *testing.B, _ *history) {
		c := proctest.New(b, 3).Start()
		grow(b, c, *entries)
		longestAppend := func() float64 {
			return slices.Max(timeEach(10_000, func(int) { c[1].Must(request{Path: "/lists/other/append?tail=0", Body: `{"value":1}`}) }))
		}
		sizes := func(when string) {
			b.ReportMetric(largestDirectory(c), "MB-"+when)
			b.ReportMetric(float64(len(c[0].Must(request{Path: "/backup"})))/1e6, "backup-MB-"+when)
		}
		sizes("before")
		b.ReportMetric(longestAppend(), "worst-ms-before")
		trim := request{Path: "/lists/default/trim", Body: fmt.Sprintf(`{"before":%d}`, *entries-1)}
		var trimming sync.WaitGroup
		trimming.Go(func() {
			time.Sleep(100 * time.Millisecond)
			began := time.Now()
			if reply := c[0].Send(b.Context(), trim); !reply.OK() {
				b.Errorf("the trim gets %v", reply)
			}
			b.ReportMetric(milliseconds(time.Since(began)), "trim-ms")
		})
		worst := longestAppend()
		trimming.Wait()
		b.ReportMetric(worst, "worst-ms-during")
		sizes("after")
	})
}

// BenchmarkListing times full pages among a thousand lists, and among a million.
func BenchmarkListing(b *testing.B) {
	const perRequest, pageSize = 1000, 100
	name := func(i int) string { return fmt.Sprintf("list-%07d", i) }
	scenario(b, "page_of_100", func(b *testing.B, _ *history) {
		c, made := proctest.New(b, 3).Start(), 0
		pageTime := func(lists int) float64 {
			for ops := make([]string, perRequest); made < lists; made += perRequest {
				for i := range ops {
					ops[i] = `{"op":"append","list":"` + name(made+i) + `","value":1}`
				}
				c[0].Must(request{Path: proctest.Patient("/txn"), Body: `{"ops":[` + strings.Join(ops, ",") + `]}`})
			}
			return median(timeEach(2000, func(i int) {
				after := i * 7919 % (lists - pageSize) // all over the store
				page := c[0].Must(request{Path: fmt.Sprintf("/lists?limit=%d&after=%s", pageSize, name(after))})
				if !strings.Contains(string(page), name(after+pageSize)) {
					b.Fatalf("the page after %s is %s", name(after), page)
				}
			}))
		}
		few, many := pageTime(1000), pageTime(1_000_000)
		b.ReportMetric(many, "ms")
		b.ReportMetric(many/few, "ratio")
	})
}
