package e2e

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// A pace sums up the appends that one load made.
type pace struct {
	perSecond          float64
	median, p99, worst float64 // milliseconds
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

func paceOf(ops []op, elapsed time.Duration) pace {
	var waits []float64
	for _, o := range ops {
		waits = append(waits, milliseconds(o.end-o.start))
	}
	slices.Sort(waits)
	n := len(waits)
	return pace{float64(n) / elapsed.Seconds(), waits[n/2], waits[n*99/100], waits[n-1]}
}

// measure runs a load, none of whose requests may fail.
func (h *history) measure(l load, c proctest.Cluster, d time.Duration) pace {
	h.t.Helper()
	earlier, began := len(h.all()), time.Now()
	stop := h.run(l, c)
	time.Sleep(d)
	stop()
	h.expectNoFailures()
	return paceOf(h.all()[earlier:], time.Since(began))
}

func peakMemory(c proctest.Cluster) (mebibytes float64) {
	for _, n := range c {
		mebibytes = max(mebibytes, n.PeakMemory())
	}
	return mebibytes
}

// scenario runs a benchmark that is one experiment, and has no use for b.N.
func scenario(b *testing.B, name string, run func(b *testing.B, h *history)) {
	b.Run(name, func(b *testing.B) {
		run(b, newHistory(b))
		b.ReportMetric(0, "ns/op") // which hides it
	})
}

func BenchmarkFortyEightClients(b *testing.B) {
	for _, mode := range modes {
		scenario(b, mode, func(b *testing.B, h *history) {
			c := proctest.New(b, 3, "--mode", mode).Start()
			p := h.measure(contended, c, contendedFor)
			b.ReportMetric(p.perSecond, "appends/s")
			b.ReportMetric(p.p99, "p99-ms")
			b.ReportMetric(p.worst, "worst-ms")
			b.ReportMetric(leastShare(h.all(), c), "least-share")
			b.ReportMetric(c.Metric("paxosd_conflicts_total"), "conflicts")
			h.verifyLong(c)
		})
	}
}

// BenchmarkRoundTrips makes the links so slow that an append's time counts its round trips.
func BenchmarkRoundTrips(b *testing.B) {
	const oneWay = 50 * time.Millisecond
	for _, mode := range modes {
		scenario(b, mode, func(b *testing.B, h *history) {
			c := proctest.NewRelayed(b, 3, "--mode", mode).Start()
			for _, n := range c {
				n.Relay.Delay(oneWay)
			}
			first := anchor(c, mode)
			for unit, n := range map[string]*proctest.Node{"trips-at-first-node": first, "trips-at-another": c.Without(first)[0]} {
				p := h.measure(load{clients: 1}, proctest.Cluster{n}, 3*time.Second)
				b.ReportMetric(p.median/milliseconds(2*oneWay), unit)
			}
		})
	}
}

// BenchmarkFailover times an append that is sent just after the SIGKILL of the node
// that proposed last.
func BenchmarkFailover(b *testing.B) {
	const kills = 10
	for _, mode := range modes {
		scenario(b, mode, func(b *testing.B, h *history) {
			c := proctest.New(b, 3, "--mode", mode).Start()
			var first []op
			for range kills {
				victim := anchor(c, mode)
				h.appendUntilProposing(victim)
				h.add(victim, 10, 0)
				victim.Kill()
				h.add(c.Without(victim)[0], 1, 0)
				first = append(first, h.all()[len(h.all())-1])
				victim.Start()
				c.AwaitReady()
			}
			p := paceOf(first, time.Second)
			b.ReportMetric(p.median, "median-ms")
			b.ReportMetric(p.worst, "worst-ms")
			h.verify(c)
		})
	}
}

// BenchmarkOneNodeAils loads two nodes, and compares their pace while the third ails,
// from the moment that it begins to, with their pace before.
func BenchmarkOneNodeAils(b *testing.B) {
	steady := load{clients: 32, padding: 500}
	for _, victim := range []struct{ role, mode string }{{"peer", "leaderless"}, {"follower", "leader"}, {"leader", "leader"}} {
		for _, ailment := range ailmentNames {
			scenario(b, ailment+"_"+victim.role, func(b *testing.B, h *history) {
				c := proctest.New(b, 3, "--mode", victim.mode).Start()
				ailing := anchor(c, victim.mode)
				if victim.role == "follower" {
					ailing = c.Without(ailing)[0]
				}
				others := c.Without(ailing)
				before := h.measure(steady, others, 5*time.Second)
				cure := ailments[ailment](h, ailing)
				during := h.measure(steady, others, 10*time.Second)
				b.ReportMetric(during.perSecond/before.perSecond, "rate-ratio")
				b.ReportMetric(during.p99/before.p99, "p99-ratio")
				b.ReportMetric(during.worst, "worst-ms")
				b.ReportMetric(peakMemory(others), "peak-MiB")
				cure()
				h.verifyLong(c)
			})
		}
	}
}

// BenchmarkNarrowLinks sends large values over links of 100 Mbit/s. Each value has to
// reach two peers in base64, so 2.7 bytes between peers for each byte of it is the least.
func BenchmarkNarrowLinks(b *testing.B) {
	const linkRate, valueSize = 12_500_000, 250_000
	for _, mode := range modes {
		for _, writers := range []int{1, 3} {
			scenario(b, fmt.Sprintf("%s/at_%d_nodes", mode, writers), func(b *testing.B, h *history) {
				c := proctest.NewRelayed(b, 3, "--mode", mode).Start()
				for _, n := range c {
					n.Relay.Narrow(linkRate)
				}
				first := anchor(c, mode)
				at := append(proctest.Cluster{first}, c.Without(first)...)[:writers]
				p := h.measure(load{clients: 24, padding: valueSize}, at, 5*time.Second)
				b.ReportMetric(p.perSecond*valueSize/linkRate, "share-of-link")
				b.ReportMetric(peerBytes(c)/float64(len(h.all())*valueSize), "peer-B/value-B")
				b.ReportMetric(p.worst, "worst-ms")
				b.ReportMetric(peakMemory(c), "peak-MiB")
				h.verifyLong(c)
			})
		}
	}
}

// BenchmarkFlood sends 2,000 connections' appends to one node.
func BenchmarkFlood(b *testing.B) {
	for _, size := range []struct {
		name    string
		padding int
	}{{"small_values", 0}, {"64KiB_values", 64 << 10}} {
		scenario(b, size.name, func(b *testing.B, h *history) {
			c := proctest.New(b, 3).Start()
			before := h.measure(contended, c[:1], 3*time.Second)
			earlier := len(h.all())
			h.flood(c[0], 5, size.padding)

			byOutcome := map[outcome][]op{}
			for _, o := range h.all()[earlier:] {
				byOutcome[o.outcome] = append(byOutcome[o.outcome], o)
			}
			for outcome, name := range map[outcome]string{acknowledged: "answers", rejected: "503s"} {
				ops := byOutcome[outcome]
				b.ReportMetric(float64(len(ops)), name)
				if len(ops) > 0 {
					b.ReportMetric(paceOf(ops, time.Second).worst, name+"-worst-ms")
				}
			}
			b.ReportMetric(peakMemory(c), "peak-MiB")
			h.verifyLong(c)
			b.ReportMetric(newHistory(b).measure(contended, c[:1], 3*time.Second).perSecond/before.perSecond, "rate-ratio-after")
		})
	}
}
