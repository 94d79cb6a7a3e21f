package generated

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"paxosd/internal/verify/mutants"
)

func TestOnlyTheChangesThatNoTestNoticesSurvive(t *testing.T) {
	root, err := mutants.Root()
	if err != nil {
		t.Fatal(err)
	}
	s, err := build(Options{Root: root, Packages: []string{"internal/verify/mutants/generated/testdata/sample"}}, t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	want := []string{
		"Has: drop the clause n < r.High: TestRange",
		"Has: drop the clause r.Low <= n: ",
		"Has: move the boundary of n < r.High: ",
		"Has: move the boundary of r.Low <= n: TestRange",
		"Has: negate n < r.High: TestRange",
		"Has: negate r.Low <= n: TestRange",
		"Set: drop the assignment to r.High: TestRange",
		"Set: drop the assignment to r.Low: ",
		"Sum: drop return 0: ",
		"Sum: drop sum += n: TestSum",
		"Sum: drop the first argument of min(sum, limit): TestSum",
		"Sum: drop the second argument of min(sum, limit): ",
		"Sum: negate sum == 13: TestSum",
	}
	for name, cost := range map[string]time.Duration{"alone": 0, "in groups": 2 * alone} {
		for i := range s.tests {
			s.tests[i].cost = cost
		}
		var got []string
		err := trial{s, func(v Verdict) { got = append(got, fmt.Sprintf("%s: %s: %s", v.Function, v.Change, v.Killer)) }}.judge(s.mutants, 2)
		slices.Sort(got)
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %v\n%s", name, err, cmp.Diff(want, got))
		}
	}
}
