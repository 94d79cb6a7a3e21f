package sim

import (
	"context"
	"runtime"
	"time"

	"paxosd/internal/engine/life"
)

// Each runs plans number 0 to n-1 on all cores, and gives report their results in
// that order, on the caller's goroutine. It stops early when ctx ends.
func Each(ctx context.Context, n int, plan func(i int) Plan, report func(*Result)) {
	workers := runtime.GOMAXPROCS(0)
	busy := make(chan struct{}, workers)
	// Runs differ in length, so the buffer lets later runs finish while an earlier run is still going.
	turns := make(chan chan *Result, 64*workers)
	go func() {
		defer close(turns)
		for i := 0; i < n && ctx.Err() == nil; i++ {
			turn := make(chan *Result, 1)
			turns <- turn
			busy <- struct{}{}
			go func() {
				turn <- Run(plan(i))
				<-busy
			}()
		}
	}()
	for turn := range turns {
		report(<-turn)
	}
}

// A Summary adds up runs.
type Summary struct {
	Runs     int
	Failed   int
	Elapsed  time.Duration // simulated
	Slots    int
	Requests int // that were answered

	times, runs paths
}

// Add takes one more run.
func (s *Summary) Add(r *Result) {
	s.Runs++
	s.Elapsed += r.Elapsed
	s.Slots += r.Slots
	s.Requests += len(r.Latencies)
	if r.Violation != nil {
		s.Failed++
	}
	for i, n := range r.paths {
		s.times[i] += n
		s.runs[i] += min(n, 1)
	}
}

// A PathCount tells how often a fault or a rare path was reached, and in how many runs.
type PathCount struct {
	Name        string
	Times, Runs int
}

// Paths gives the faults, what came of them, and the edges of a node's life.
func (s *Summary) Paths() (counts []PathCount) {
	for i, f := range faults {
		counts = append(counts, PathCount{string(f.name), s.times[firstFault+path(i)], s.runs[firstFault+path(i)]})
	}
	for i, name := range pathNames {
		counts = append(counts, PathCount{name, s.times[i], s.runs[i]})
	}
	for i, edge := range life.Edges {
		counts = append(counts, PathCount{edge.String(), s.times[firstEdge+path(i)], s.runs[firstEdge+path(i)]})
	}
	return counts
}
