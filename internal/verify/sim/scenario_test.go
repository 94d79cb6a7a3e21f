package sim

import (
	"flag"
	"fmt"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"paxosd/internal/engine/handler"
	"paxosd/internal/testing/proctest"
)

const ms = time.Millisecond

var printEvents = flag.Bool("events", false, "put the trace of each scenario in its output")

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // as in `paxosd sim`: the heap is small, and collections would take a quarter of the time
	m.Run()
}

// quiet is a plan with no trouble and no clients, for a test to add to.
func quiet(nodes int) Plan {
	return Plan{
		Nodes: nodes, CheckpointSlots: handler.DefaultCheckpointSlots, Delay: 2 * ms, Jitter: ms, Sync: ms,
		Burst: 1, Workload: []Request{Append}, Timeout: time.Second, Attempts: 100,
	}
}

// A scene is a world that a test directs.
type scene struct {
	*world
	t *testing.T
}

// play runs a script on a ready cluster, with several seeds in the plan's mode, or
// else in both. The oracle watches, and in the end all replicas must be the same.
func play(t *testing.T, p Plan, seeds uint64, script func(s scene)) {
	t.Helper()
	modes := []Mode{Leaderless, Leader}
	if p.Mode != "" {
		modes = []Mode{p.Mode}
	}
	for _, p.Mode = range modes {
		for p.Seed = range seeds {
			t.Run(fmt.Sprintf("%d nodes, %s, seed %d", p.Nodes, p.Mode, p.Seed), func(t *testing.T) {
				if p.Seed > 0 {
					proctest.Extra(t, "repeats a scenario with another seed")
				}
				w := newWorld(p, *printEvents)
				t.Cleanup(func() { _ = w.WriteTrace(t.Output()) })
				r := w.run(func(w *world) {
					w.startAll()
					w.await("the cluster to form", w.unready)
					script(scene{w, t})
					w.healAll()
				})
				if r.Violation != nil {
					t.Fatal(r.Violation)
				}
			})
		}
	}
}

// check fails the test with the broken invariant, if there is one, since that is the cause.
func (s scene) check(ok bool, format string, args ...any) {
	s.t.Helper()
	if s.Violation != nil {
		s.t.Fatal(s.Violation)
	}
	if !ok {
		s.t.Fatalf("at %s s: %s", Seconds(s.now), fmt.Sprintf(format, args...))
	}
}

// until lets time pass in small steps.
func (s scene) until(what string, done func() bool) {
	s.t.Helper()
	for deadline := s.now + livenessTimeout; !done(); s.runFor(100 * time.Microsecond) {
		s.check(s.now < deadline, "gave up waiting for %s", what)
	}
}

// do makes one attempt, and returns just after its answer.
func (s scene) do(h *host, o *operation) (err error) {
	s.t.Helper()
	done := false
	s.try(h, o, 5*time.Second, func(e error) { err, done = e, true })
	s.until("an answer", func() bool { return done })
	return err
}

func (s scene) must(h *host, kind Request) *operation {
	s.t.Helper()
	o := s.begin(&operation{kind: kind}, false, 0)
	err := s.do(h, o)
	s.check(err == nil, "%v on %s: %v", o, h.name, err)
	return o
}

// only cuts every link but those among some hosts.
func (s scene) only(hosts ...*host) {
	s.partition(func(from, to *host) bool { return !slices.Contains(hosts, from) || !slices.Contains(hosts, to) })
}

// cast gives the hosts with the leader first, if there is one.
func (s scene) cast() []*host {
	hosts := s.present()
	if i := slices.IndexFunc(hosts, (*host).leads); i > 0 {
		hosts[0], hosts[i] = hosts[i], hosts[0]
	}
	return hosts
}
