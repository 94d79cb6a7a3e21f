package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// watchTimes opens a watch, and sends the time at which each event comes.
func watchTimes(b *testing.B, n *proctest.Node, name string, arrivals chan<- time.Time) {
	req, err := http.NewRequestWithContext(b.Context(), http.MethodGet, n.URL+"/lists/"+name+"/watch", nil)
	check(b, err)
	resp, err := http.DefaultClient.Do(req) //nolint:bodyclose // the reader closes it
	check(b, err)
	if resp.StatusCode != http.StatusOK {
		b.Fatalf("a watch gets %v", proctest.ReadReply(resp))
	}
	go func() {
		defer resp.Body.Close()
		for lines := bufio.NewScanner(resp.Body); lines.Scan(); {
			if bytes.HasPrefix(lines.Bytes(), []byte("data:")) {
				arrivals <- time.Now()
			}
		}
	}()
}

// appendAndAwait gives the milliseconds until each append is answered, and until the last of
// so many watchers has it.
func appendAndAwait(n *proctest.Node, count, watchers int, arrivals <-chan time.Time) (appends, events []float64) {
	for range count {
		began := time.Now()
		n.Must(request{Path: "/lists/busy/append?tail=0", Body: `{"value":1}`})
		appends = append(appends, milliseconds(time.Since(began)))
		var last time.Duration
		for range watchers {
			last = max(last, (<-arrivals).Sub(began))
		}
		events = append(events, milliseconds(last))
	}
	return appends, events
}

// BenchmarkWatchers has all its clients at one node of three.
func BenchmarkWatchers(b *testing.B) {
	scenario(b, "10000_idle", func(b *testing.B, _ *history) {
		n, arrivals := proctest.New(b, 3).Start()[0], make(chan time.Time, 1)
		watchTimes(b, n, "busy", arrivals)
		lonelyAppends, lonelyEvents := appendAndAwait(n, 8000, 1, arrivals)
		for i := range 10_000 {
			watchTimes(b, n, fmt.Sprint("idle-", i), nil)
		}
		appends, events := appendAndAwait(n, 8000, 1, arrivals) // over several signs of life
		b.ReportMetric(median(events), "event-ms")
		b.ReportMetric(median(events)/median(lonelyEvents), "event-ratio")
		b.ReportMetric(median(appends)/median(lonelyAppends), "append-ratio")
		b.ReportMetric(slices.Max(events), "worst-event-ms")
		b.ReportMetric(n.PeakMemory(), "peak-MiB")
	})
	scenario(b, "1000_of_one_list", func(b *testing.B, _ *history) {
		const watchers = 1000
		n, arrivals := proctest.New(b, 3).Start()[0], make(chan time.Time, watchers)
		for range watchers {
			watchTimes(b, n, "busy", arrivals)
		}
		_, events := appendAndAwait(n, 100, watchers, arrivals)
		b.ReportMetric(median(events), "median-ms")
		b.ReportMetric(slices.Max(events), "worst-ms")
	})
}
