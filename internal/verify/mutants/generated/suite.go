package generated

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"paxosd/internal/verify/mutants"
	"paxosd/internal/verify/mutants/generated/toggle"
)

const simulator = "internal/verify/sim"

// A suite is the test programs, built with every mutant in them.
type suite struct {
	root, dir string
	mutants   []Mutant
	tests     []test // cheapest first
}

type test struct {
	pkg, name string
	cost      time.Duration // of processor time
	reaches   map[int]bool
}

// build compiles into dir, and runs each test once to see which mutants it reaches.
func build(o Options, dir string) (*suite, error) {
	s := &suite{root: o.Root, dir: dir}
	sources, err := s.rewriteAll(o.Packages)
	if err != nil {
		return nil, err
	}
	tested := o.Packages
	if o.Seeds > 0 {
		sources[filepath.Join(o.Root, simulator, "each_seed_test.go")] = seedTests(o.Seeds)
		tested = append(slices.Clip(tested), simulator)
	}
	overlay, err := mutants.WriteOverlay(dir, sources)
	if err != nil {
		return nil, err
	}
	for _, pkg := range tested {
		cmd := exec.Command("go", "test", "-c", "-vet=off", "-overlay", overlay, "-o", s.program(pkg), "./"+pkg)
		cmd.Dir = o.Root
		if out, err := cmd.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("cannot build the tests of %s: %w\n%s", pkg, err, out)
		}
		if err := s.watch(pkg); err != nil {
			return nil, err
		}
	}
	slices.SortStableFunc(s.tests, func(a, b test) int { return cmp.Compare(a.cost, b.cost) })
	return s, nil
}

func (s *suite) rewriteAll(packages []string) (map[string]string, error) {
	sources := map[string]string{}
	for _, pkg := range packages {
		entries, err := os.ReadDir(filepath.Join(s.root, pkg))
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			name := filepath.Join(pkg, e.Name())
			if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
				continue
			}
			path := filepath.Join(s.root, name)
			data, err := os.ReadFile(path)
			if err == nil {
				sources[path], s.mutants, err = rewrite(name, string(data), s.mutants)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	return sources, nil
}

// sweeps are the simulator's tests that run many of its seeds, and are left out.
var sweeps = []string{"TestQuickSeeds", "TestSeedGivesTheSameTraceWithAnyGOMAXPROCS", "TestRecordingDoesNotChangeARun"}

// seedTests makes a test of each seed, so that a mutant runs only those that reach it.
func seedTests(seeds int) string {
	source := "package sim\nimport \"testing\"\n"
	for seed := range seeds {
		source += fmt.Sprintf("func TestSeed%d(t *testing.T) { if r := Run(NewPlan(%[1]d)); r.Violation != nil { t.Error(r.Failure()) } }\n", seed)
	}
	return source
}

var (
	reached = regexp.MustCompile(toggle.Reached + `(\d+)`)
	started = regexp.MustCompile(`(?m)^=== RUN +(\w+)$`)
)

func (s *suite) watch(pkg string) error {
	names, _, err := s.execute(pkg, time.Minute, "", "-test.list=^(Test|Fuzz)")
	if err != nil {
		return fmt.Errorf("cannot list the tests of %s: %w\n%s", pkg, err, names)
	}
	for name := range strings.FieldsSeq(names) {
		if slices.Contains(sweeps, name) {
			continue
		}
		out, cost, err := s.execute(pkg, time.Minute, toggle.Watch+"=1", "-test.run=^"+name+"$")
		if err != nil {
			return fmt.Errorf("%s of %s fails with no mutant: %w\n%s", name, pkg, err, reached.ReplaceAllString(out, ""))
		}
		t := test{pkg, name, cost, map[int]bool{}}
		for _, match := range reached.FindAllStringSubmatch(out, -1) {
			id, _ := strconv.Atoi(match[1]) // digits
			t.reaches[id] = true
		}
		s.tests = append(s.tests, t)
	}
	return nil
}

// run runs some tests of one package with a group of mutants in force, and gives the
// first that fails, if any.
func (s *suite) run(group []Mutant, tests []test) (*test, error) {
	var ids, names []string
	for _, m := range group {
		ids = append(ids, strconv.Itoa(m.id))
	}
	limit := 2 * time.Second
	for _, t := range tests {
		names, limit = append(names, t.name), limit+5*t.cost
	}
	out, _, err := s.execute(tests[0].pkg, limit, toggle.Active+"="+strings.Join(ids, " "),
		"-test.v", "-test.failfast", "-test.run=^("+strings.Join(names, "|")+")$")
	if _, failed := errors.AsType[*exec.ExitError](err); !failed {
		return nil, err
	}
	last := 0
	for _, match := range started.FindAllStringSubmatch(out, -1) {
		last = max(slices.Index(names, match[1]), 0)
	}
	return &tests[last], nil
}

// execute runs a test program on one core. A mutant may loop or grow without end, so
// there are limits. They count processor time, or a busy machine would kill mutants.
func (s *suite) execute(pkg string, limit time.Duration, env string, args ...string) (string, time.Duration, error) {
	limits := fmt.Sprintf(`ulimit -t %d; ulimit -d %d; ulimit -f %[2]d; exec "$@"`, limit/time.Second, 2<<20)
	cmd := exec.Command("sh", append([]string{"-c", limits, "sh", s.program(pkg)}, args...)...)
	cmd.Dir = filepath.Join(s.root, pkg)
	cmd.Env = append(os.Environ(), "GOMAXPROCS=1", "GOGC=400", "GOMEMLIMIT=1GiB", "TMPDIR="+s.dir, env)
	if pkg == simulator {
		cmd.Env = append(cmd.Env, "PAXOSD_TEST_ALL=1") // every scenario, with all its seeds
	}
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		return "", 0, err
	}
	return string(out), cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), err
}

func (s *suite) program(pkg string) string {
	return filepath.Join(s.dir, strings.ReplaceAll(pkg, "/", "-")+".test")
}
