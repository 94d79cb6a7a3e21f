// Package study measures simulated clusters under message loss and load, and
// writes the results as CSV and plots.
package study

import (
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"paxosd/internal/engine/handler"
	"paxosd/internal/verify/sim"
)

// A request that has no answer after timeout has failed.
const timeout = 5 * time.Second

// A setting is one point of a study.
type setting struct {
	mode    sim.Mode
	nodes   int
	loss    int // in percent
	clients int
}

// plan has each client append without a pause, through a node of its own as far as
// the nodes go round. No client tries twice.
func (s setting) plan(seed uint64, length time.Duration) sim.Plan {
	return sim.Plan{
		Seed: seed, Nodes: s.nodes, Mode: s.mode, CheckpointSlots: handler.DefaultCheckpointSlots, Storm: length,
		Delay: 30 * time.Millisecond, Jitter: 20 * time.Millisecond, Loss: float64(s.loss) / 100, Sync: time.Millisecond,
		Clients: s.clients, Workload: []sim.Request{sim.Append}, Timeout: timeout, Attempts: 1,
	}
}

// A sample is what all runs of one setting came to.
type sample struct {
	setting
	latencies                    []time.Duration // sorted
	failed, messages, heartbeats int
}

func (s *sample) requests() int { return len(s.latencies) + s.failed }

// within gives the percentage of requests that were answered in time.
func (s *sample) within(d time.Duration) float64 {
	n, _ := slices.BinarySearch(s.latencies, d+1)
	return 100 * float64(n) / float64(max(s.requests(), 1))
}

// latency gives a percentile of the answered requests, in milliseconds.
func (s *sample) latency(percent int) float64 {
	if len(s.latencies) == 0 {
		return 0
	}
	return s.latencies[(len(s.latencies)-1)*percent/100].Seconds() * 1000
}

func (s *sample) perRequest(n int) float64 { return float64(n) / float64(max(s.requests(), 1)) }

// A Study runs every setting with some seeds, for some simulated time each.
type Study struct {
	Seeds  int
	Length time.Duration
}

// settings lists each setting of the figures once.
func settings() (all []setting) {
	for _, f := range figures {
		for _, s := range f.settings {
			if !slices.Contains(all, s) {
				all = append(all, s)
			}
		}
	}
	return all
}

// Runs tells how many simulations the study takes.
func (s Study) Runs() int { return s.Seeds * len(settings()) }

// Write runs the study, calling progress after each run, and gives the files that
// it wrote in dir. A run that breaks an invariant is an error.
func (s Study) Write(ctx context.Context, dir string, progress func()) (paths []string, err error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	samples, err := s.measure(ctx, progress)
	if err != nil {
		return nil, err
	}
	for _, f := range figures {
		var own []*sample
		for _, setting := range f.settings {
			own = append(own, samples[setting])
		}
		base := filepath.Join(dir, f.name)
		if err := os.WriteFile(base+".csv", table(own), 0o666); err != nil {
			return paths, err
		}
		if err := os.WriteFile(base+".svg", f.draw(own).SVG(), 0o666); err != nil {
			return paths, err
		}
		paths = append(paths, base+".csv", base+".svg")
	}
	return paths, nil
}

func (s Study) measure(ctx context.Context, progress func()) (map[setting]*sample, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	all, samples, done := settings(), map[setting]*sample{}, 0
	for _, setting := range all {
		samples[setting] = &sample{setting: setting}
	}
	plan := func(i int) sim.Plan { return all[i/s.Seeds].plan(uint64(i%s.Seeds), s.Length) }
	sim.Each(ctx, s.Runs(), plan, func(r *sim.Result) {
		sum := samples[all[done/s.Seeds]]
		done++
		if r.Violation != nil {
			fail(fmt.Errorf("seed %d of %+v: %w", r.Plan.Seed, sum.setting, r.Violation))
		}
		sum.latencies = append(sum.latencies, r.Latencies...)
		slices.Sort(sum.latencies)
		sum.failed += r.Abandoned
		sum.messages += r.Messages
		sum.heartbeats += r.Heartbeats
		progress()
	})
	return samples, context.Cause(ctx)
}

func table(samples []*sample) []byte {
	rows := [][]string{{
		"mode", "nodes", "loss_percent", "clients", "requests", "within_1s_percent", "within_5s_percent",
		"median_ms", "p99_ms", "messages_per_request", "heartbeats_per_request",
	}}
	for _, s := range samples {
		row := []string{string(s.mode)}
		for _, n := range []int{s.nodes, s.loss, s.clients, s.requests()} {
			row = append(row, strconv.Itoa(n))
		}
		for _, x := range []float64{
			s.within(time.Second), s.within(timeout), s.latency(50), s.latency(99), s.perRequest(s.messages), s.perRequest(s.heartbeats),
		} {
			row = append(row, strconv.FormatFloat(x, 'f', 1, 64))
		}
		rows = append(rows, row)
	}
	var out bytes.Buffer
	_ = csv.NewWriter(&out).WriteAll(rows) // a buffer does not fail
	return out.Bytes()
}
