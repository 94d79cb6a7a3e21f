package main

import (
	"math"
	"slices"
	"time"
)

// A sample is what one round measured.
type sample struct {
	rate                    float64      // values or reads a second, not counting the reads of the case's readers
	waits                   distribution // not counting requests at a far node, or the reads of the case's readers
	farWaits, readWaits     distribution
	roundTrip               time.Duration
	serverCPU, generatorCPU time.Duration // for one request
}

type distribution struct{ shortest, p50, p99, longest time.Duration }

// distributionOf sorts waits. Percentiles are by nearest rank.
func distributionOf(waits []time.Duration) distribution {
	if len(waits) == 0 {
		return distribution{}
	}
	slices.Sort(waits)
	rank := func(share float64) time.Duration { return waits[int(math.Ceil(float64(len(waits))*share))-1] }
	return distribution{shortest: waits[0], p50: rank(0.5), p99: rank(0.99), longest: rank(1)}
}

// A figure is one number to be read from a sample.
type figure struct {
	name         string
	of           func(sample) float64
	moreIsBetter bool
}

var (
	rate         = figure{name: "values/s", of: func(s sample) float64 { return s.rate }, moreIsBetter: true}
	p50          = figure{name: "p50, ms", of: func(s sample) float64 { return in(time.Millisecond, s.waits.p50) }}
	p99          = figure{name: "p99, ms", of: func(s sample) float64 { return in(time.Millisecond, s.waits.p99) }}
	longest      = figure{name: "longest, ms", of: func(s sample) float64 { return in(time.Millisecond, s.waits.longest) }}
	p50Trips     = figure{name: "p50, round trips", of: func(s sample) float64 { return in(s.roundTrip, s.waits.p50) }}
	p99Trips     = figure{name: "p99, round trips", of: func(s sample) float64 { return in(s.roundTrip, s.waits.p99) }}
	readP50Trips = figure{name: "p50 of reads, round trips", of: func(s sample) float64 { return in(s.roundTrip, s.readWaits.p50) }}
	readP99Trips = figure{name: "p99 of reads, round trips", of: func(s sample) float64 { return in(s.roundTrip, s.readWaits.p99) }}
	farP50       = figure{name: "p50 at the far node, ms", of: func(s sample) float64 { return in(time.Millisecond, s.farWaits.p50) }}
	farP99       = figure{name: "p99 at the far node, ms", of: func(s sample) float64 { return in(time.Millisecond, s.farWaits.p99) }}
	serverCPU    = figure{name: "servers, µs", of: func(s sample) float64 { return in(time.Microsecond, s.serverCPU) }}
	generatorCPU = figure{name: "generator, µs", of: func(s sample) float64 { return in(time.Microsecond, s.generatorCPU) }}
)

func in(unit, d time.Duration) float64 { return float64(d) / float64(unit) }

// allFigures gives the case's own figures, and then the others that every case has.
func (c benchCase) allFigures() []figure {
	all := slices.Clone(c.figures)
	for _, f := range []figure{rate, p50, p99, longest, serverCPU, generatorCPU} {
		if !slices.ContainsFunc(all, func(own figure) bool { return own.name == f.name }) {
			all = append(all, f)
		}
	}
	return all
}
