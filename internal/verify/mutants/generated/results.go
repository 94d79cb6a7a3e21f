package generated

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"go/token"
	"maps"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A Verdict is what became of a mutant.
type Verdict struct {
	Mutant
	Killer  string // the test that failed, if any
	Reached int    // how many tests a survivor makes a difference in
}

func (v Verdict) String() string {
	if v.Killer == "" {
		return fmt.Sprintf("SURVIVED\t%s\treached by %d tests", v.Mutant, v.Reached)
	}
	return fmt.Sprintf("killed\t%s\t%s", v.Mutant, v.Killer)
}

// Results are the verdicts of a run.
type Results []Verdict

var verdictLine = regexp.MustCompile(`(?m)^(?:SURVIVED|killed)\t(.+):(\d+):(\d+)\t(.+)\t(.+)\t(?:reached by (\d+) tests|(\w+))\n`)

// ParseResults finds the verdicts in what a run printed.
func ParseResults(output string) (r Results) {
	number := func(digits string) int {
		n, _ := strconv.Atoi(digits) // none are zero
		return n
	}
	for _, f := range verdictLine.FindAllStringSubmatch(output, -1) {
		at := token.Position{Filename: f[1], Line: number(f[2]), Column: number(f[3])}
		r.Add(Verdict{Mutant{At: at, Function: f[4], Change: f[5]}, f[7], number(f[6])})
	}
	return r
}

// Add records a verdict.
func (r *Results) Add(v Verdict) { *r = append(*r, v) }

// Has reports whether m has a verdict.
func (r Results) Has(m Mutant) bool {
	return slices.ContainsFunc(r, func(v Verdict) bool { return v.At.Line == m.At.Line && v.Mutant.String() == m.String() })
}

// Survived reports whether m survived, even if its line has moved since.
func (r Results) Survived(m Mutant) bool {
	return slices.ContainsFunc(r, func(v Verdict) bool { return v.Killer == "" && v.Change == m.Change && v.name() == m.name() })
}

// Summary is a line with the score of each package.
func (r Results) Summary() string {
	tried, killed := map[string]int{}, map[string]int{}
	for _, v := range r {
		pkg := path.Dir(v.At.Filename)
		tried[pkg]++
		if v.Killer != "" {
			killed[pkg]++
		}
	}
	var out strings.Builder
	for _, pkg := range slices.Sorted(maps.Keys(tried)) {
		fmt.Fprintf(&out, "%-18s %4d of %4d killed, %d%%\n", pkg, killed[pkg], tried[pkg], 100*killed[pkg]/tried[pkg])
	}
	return out.String()
}

// InSample picks mutants by a hash of their names, so that two commits are scored on
// the same ones wherever their code is the same.
func (m Mutant) InSample(percent int) bool {
	sum := sha256.Sum256([]byte(m.name()))
	return int(binary.BigEndian.Uint32(sum[:])%100) < percent
}

// name leaves out the line, which other edits move.
func (m Mutant) name() string { return m.At.Filename + "\t" + m.Function + "\t" + m.Change }
