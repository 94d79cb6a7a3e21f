package main

import (
	"fmt"
	"slices"
	"strings"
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

func (r row) sorted(f figure) (all []float64) {
	for _, s := range r.samples {
		all = append(all, f.of(s))
	}
	slices.Sort(all)
	return all
}

// median is over the rounds, and 0 if there were none.
func (r row) median(f figure) float64 {
	all := r.sorted(f)
	if len(all) == 0 {
		return 0
	}
	return (all[(len(all)-1)/2] + all[len(all)/2]) / 2
}

// cell gives the median and the range of the rounds, and says how many rounds failed.
func (r row) cell(f figure) (text string) {
	all := r.sorted(f)
	if len(all) > 0 {
		text = rounded(r.median(f))
	}
	if len(all) > 1 {
		text += fmt.Sprintf(" (%s–%s)", rounded(all[0]), rounded(all[len(all)-1]))
	}
	return r.withFailures(text)
}

func (r row) withFailures(text string) string {
	if r.failed > 0 {
		text += fmt.Sprintf(" [%d FAILED]", r.failed)
	}
	return strings.TrimSpace(text)
}

// over gives the ratio of two rows' medians, if both have one.
func (r row) over(other row, f figure) string {
	if len(r.samples) == 0 || len(other.samples) == 0 {
		return ""
	}
	return fmt.Sprintf("%.2f", r.median(f)/other.median(f))
}

// overBase also reports the base's failed rounds, since a base may have no line of its own.
func (r row) overBase(base row, f figure) string { return base.withFailures(r.over(base, f)) }

// row gives an empty row for a system that did not run.
func (r result) row(s system) row {
	if i := slices.IndexFunc(r.rows, func(x row) bool { return x.system == s }); i >= 0 {
		return r.rows[i]
	}
	return row{}
}

// bestPeer gives the peer with the best median of f. The name carries a warning if some peer
// did not finish all its rounds, and so might have been better.
func (r result) bestPeer(f figure) (best row, name string) {
	complete := true
	for _, peer := range allPeers {
		x := r.row(system{name: peer})
		if slices.Contains(r.systems, peer) && (len(x.samples) == 0 || x.failed > 0) {
			complete = false
		}
		if len(x.samples) > 0 && (len(best.samples) == 0 || x.median(f) > best.median(f) == f.moreIsBetter) {
			best, name = x, x.label()
		}
	}
	if !complete {
		name = strings.TrimSpace(name + " (not all peers ran)")
	}
	return best, name
}

// table has every figure of every system.
func (r result) table() table {
	t := table{text: []int{0}, lines: [][]string{{r.name + ": " + r.title}}}
	for _, x := range r.rows {
		t.add(x.label())
	}
	for i, f := range r.allFigures() {
		t.lines[0] = append(t.lines[0], f.name)
		for j, x := range r.rows {
			cell := x.cell(f)
			if i >= max(1, len(r.figures)) {
				cell = rounded(x.median(f))
			}
			t.lines[j+1] = append(t.lines[j+1], cell)
		}
	}
	return t
}

// summary compares paxosd in each mode with the best peer, and with its own result in the case's base.
func summary(results []result, builds []build) table {
	t := table{text: []int{0, 1, 4}}
	t.add("Case", "Figure", "Leaderless", "Leader", "Best peer", "Its figure", "Leaderless ÷ peer")
	for _, r := range results {
		for i := range builds {
			without, with := system{leaderless, &builds[i]}, system{leader, &builds[i]}
			title := fmt.Sprintf("`%s`: %s%s", r.name, r.title, builds[i].suffix())
			for _, f := range r.figures {
				peer, name := r.bestPeer(f)
				t.add(title, f.name, r.row(without).cell(f), r.row(with).cell(f), name, peer.cell(f), r.row(without).over(peer, f))
				title = ""
			}
			if j := slices.IndexFunc(results, func(base result) bool { return base.name == r.base }); j >= 0 {
				f, base := r.figures[0], results[j]
				t.add("", fmt.Sprintf("%s ÷ `%s`", f.name, base.name),
					r.row(without).overBase(base.row(without), f), r.row(with).overBase(base.row(with), f), "", "", "")
			}
		}
	}
	return t
}
