package mutants

import "slices"

// A row is a guard that a test with real processes must catch. If the row's Tests lists quicker tests, `make guards`
// runs those instead.
type row struct {
	Mutant
	processes Test
}

func inE2E(run string) Test { return Test{"./internal/testing/e2e", run} }

var rows = slices.Concat(diskRows, roomRows, damageRows, backupRows, lockRows, requestRows, credentialRows)

func rowGuards() (all []Mutant) {
	for _, r := range rows {
		if len(r.Tests) == 0 {
			r.Tests = []Test{r.processes}
		}
		all = append(all, r.Mutant)
	}
	return all
}

// WithProcesses gives the rows, each with only its test that starts real processes. Those tests take minutes, since
// many of them fail by timing out.
func WithProcesses() (all []Mutant) {
	for _, r := range rows {
		r.Tests = []Test{r.processes}
		all = append(all, r.Mutant)
	}
	return all
}
