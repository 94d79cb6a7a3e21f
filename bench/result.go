package main

import (
	"slices"
	"time"
)

// A result is one case, measured.
type result struct {
	benchCase
	rows []row
}

type row struct {
	system
	samples []sample
	failed  int // rounds
}

// median is of one figure over the rounds, and 0 if there were none.
func (r row) median(figure func(sample) float64) float64 {
	all := r.sorted(figure)
	if len(all) == 0 {
		return 0
	}
	return (all[(len(all)-1)/2] + all[len(all)/2]) / 2
}

func (r row) sorted(figure func(sample) float64) (all []float64) {
	for _, s := range r.samples {
		all = append(all, figure(s))
	}
	slices.Sort(all)
	return all
}

func rate(s sample) float64         { return s.rate }
func p50(s sample) float64          { return s.p50.Seconds() * 1000 }
func p99(s sample) float64          { return s.p99.Seconds() * 1000 }
func serverCPU(s sample) float64    { return float64(s.serverCPU) / float64(time.Microsecond) }
func generatorCPU(s sample) float64 { return float64(s.generatorCPU) / float64(time.Microsecond) }

// A comparison sets a row of paxosd against its baseline.
type comparison struct {
	baseline  row
	rate, p99 float64 // ours over the baseline's
	target    target
	doubt     string // why the ratio settles nothing
}

// A pairing says whether paxosd's clients share, and whether a peer's may.
type pairing struct {
	title        string
	ours, theirs bool
}

var pairings = []pairing{
	{"With a connection for each client, against the best peer that is used so", false, false},
	{"With a shared Go client, against the best peer of all", true, true},
	{"With a connection for each client, against the best peer of all", false, true},
}

// pair leaves in r the rows and rivals of one pairing. It reports false if that
// would only repeat another.
func (r result) pair(p pairing) (result, bool) {
	r.rows = slices.DeleteFunc(slices.Clone(r.rows), func(x row) bool { return x.build != nil && isShared(x.name) != p.ours })
	if p.theirs {
		return r, slices.ContainsFunc(r.against, isShared)
	}
	r.against = slices.DeleteFunc(slices.Clone(r.against), isShared)
	return r, true
}

// compare reports false for a row that has no baseline.
func (r result) compare(ours row) (c comparison, ok bool) {
	if ours.build == nil || len(ours.samples) == 0 || r.defaultReply && !ours.defaultReply {
		return c, false
	}
	rivals, failed := 0, ours.failed
	for _, other := range r.rows {
		if slices.Contains(r.against, other.name) || ours.defaultReply && other.system == (system{name: ours.name, build: ours.build}) {
			rivals++
			failed += other.failed
			if other.median(rate) > c.baseline.median(rate) {
				c.baseline, ok = other, true
			}
		}
	}
	c.rate, c.p99 = ours.median(rate)/c.baseline.median(rate), ours.median(p99)/c.baseline.median(p99)
	if c.target = r.target; ours.base() == spread {
		c.target = r.spreadTarget
	}
	if failed > 0 {
		c.doubt = "rounds failed"
	} else if rivals < len(r.against) {
		c.doubt = "not all peers ran"
	}
	return c, ok
}

func (c comparison) verdict() (verdict string) {
	switch {
	case c.target.must == 0 && c.rate < 1:
		verdict = "slower"
	case c.target.must == 0:
		verdict = "faster"
	case c.rate < c.target.must:
		verdict = "missed"
	case c.target.p99 && c.p99 > 1:
		verdict = "missed: p99"
	case c.rate < c.target.goal:
		verdict = "reached"
	default:
		verdict = "goal reached"
	}
	if c.doubt != "" {
		verdict += "? (" + c.doubt + ")"
	}
	return verdict
}
