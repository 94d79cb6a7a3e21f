// Package generated makes every small change of a few kinds to some packages, and
// finds those that no test notices. It negates conditions, moves boundaries, and
// drops clauses, statements and the arguments of min and max.
//
// Gremlins changes only operators, so it drops no clause or statement. It also
// compiles and runs whole packages for each mutant, and most of the handlers' code is
// tested only by the simulator, at many seconds a run. Here all mutants are compiled
// at once, and each runs only the tests and seeds in which it makes a difference.
package generated

import (
	"os"
	"slices"
	"time"
)

// Core is the packages that the score is taken over.
var Core = []string{
	"acceptor", "proposer", "learner", "internal/engine/cluster", "internal/engine/handler", "internal/engine/journal",
	"internal/engine/life", "internal/engine/recall", "internal/engine/replica", "internal/storage/wal",
}

// Options say what to measure.
type Options struct {
	Root     string
	Packages []string          // to mutate, and whose tests to run
	Seeds    int               // of the simulator; with none, its scenarios are left out too
	Only     func(Mutant) bool // the mutants to try
	// Group is how many mutants run together, once each has passed its cheapest tests
	// alone. A kill is always confirmed alone, so groups can only lower the score.
	Group int
}

// alone is the cost of the tests that a mutant runs before it joins a group.
const alone = 400 * time.Millisecond

// Score gives report a verdict for each mutant.
func Score(o Options, report func(Verdict)) error {
	dir, err := os.MkdirTemp("", "paxosd-mutants")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	s, err := build(o, dir)
	if err != nil {
		return err
	}
	return trial{s, report}.judge(slices.DeleteFunc(s.mutants, func(m Mutant) bool { return !o.Only(m) }), o.Group)
}

type trial struct {
	*suite
	report func(Verdict)
}

func (t trial) judge(mutants []Mutant, groupSize int) error {
	var hardy []Mutant
	for _, m := range mutants {
		tests := reaching(t.tests, m)
		cheap := tests[:within(tests, alone)]
		left, err := t.survivors([]Mutant{m}, cheap)
		if err != nil {
			return err
		}
		if len(cheap) < len(tests) {
			hardy = append(hardy, left...)
		} else {
			t.pass(left)
		}
	}
	// Neighbours could hide each other, so a group is drawn from far apart.
	groups := make([][]Mutant, (len(hardy)+groupSize-1)/groupSize)
	for i, m := range hardy {
		groups[i%len(groups)] = append(groups[i%len(groups)], m)
	}
	for _, group := range groups {
		left, err := t.survivors(group, t.tests)
		if err != nil {
			return err
		}
		t.pass(left)
	}
	return nil
}

// survivors runs tests on a group, and reports those that are killed.
func (t trial) survivors(group []Mutant, tests []test) ([]Mutant, error) {
	// Most mutants die at once, so the first runs are short.
	for budget := 10 * time.Millisecond; ; budget = min(2*budget, time.Second) {
		tests = reaching(tests, group...)
		if len(tests) == 0 {
			return group, nil
		}
		batch, rest := nextBatch(tests, budget)
		failed, err := t.run(group, batch)
		if err != nil {
			return nil, err
		}
		if failed == nil {
			tests = rest
			continue
		}
		if len(group) == 1 {
			t.report(Verdict{Mutant: group[0], Killer: failed.name})
			return nil, nil
		}
		left, err := t.apart(group, 1, []test{*failed})
		if err != nil {
			return nil, err
		}
		if len(left) == len(group) { // it takes several of them
			return t.apart(group, (len(group)+1)/2, tests)
		}
		group = left
	}
}

// apart is survivors for smaller groups of a given size.
func (t trial) apart(group []Mutant, size int, tests []test) (all []Mutant, err error) {
	for part := range slices.Chunk(group, size) {
		left, err := t.survivors(part, tests)
		if err != nil {
			return nil, err
		}
		all = append(all, left...)
	}
	return all, nil
}

func (t trial) pass(survivors []Mutant) {
	for _, m := range survivors {
		t.report(Verdict{m, "", len(reaching(t.tests, m))})
	}
}

func reaching(tests []test, group ...Mutant) []test {
	return slices.DeleteFunc(slices.Clone(tests), func(t test) bool {
		return !slices.ContainsFunc(group, func(m Mutant) bool { return t.reaches[m.id] })
	})
}

// within counts the first tests that fit a budget.
func within(tests []test, budget time.Duration) int {
	for i, t := range tests {
		budget -= t.cost
		if budget < 0 {
			return i
		}
	}
	return len(tests)
}

// nextBatch takes the first test, and those of its package that are among the first to fit a budget.
func nextBatch(tests []test, budget time.Duration) (batch, rest []test) {
	n := max(within(tests, budget), 1)
	for i, t := range tests {
		if i < n && t.pkg == tests[0].pkg {
			batch = append(batch, t)
		} else {
			rest = append(rest, t)
		}
	}
	return batch, rest
}
