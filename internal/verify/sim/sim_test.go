package sim

import (
	"bytes"
	"context"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"paxosd/internal/engine/life"
	"paxosd/rsm/list"
)

const quickSeeds = 200

func seedPlan(i int) Plan { return NewPlan(uint64(i)) }

// Nearly every planted bug of internal/verify/mutants must fail this test.
func TestQuickSeeds(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var sum Summary
	Each(ctx, quickSeeds, seedPlan, func(r *Result) {
		sum.Add(r)
		if r.Violation != nil && !t.Failed() {
			t.Error(r.Failure())
			stop()
		}
	})
	// These are too rare for so few seeds, and have scenarios of their own.
	rare := []string{pathNames[promisePaged], pathNames[foundersGone], pathNames[contradicted], pathNames[superseded], "wiped founders"}
	// So are these edges, which `make sim` reaches.
	for _, e := range life.Edges {
		if e.From == life.Joining && e.To == life.Removed || e.From == life.Sound && e.To == life.InDoubt || e.Action == life.Halt && e.To != life.Damaged {
			rare = append(rare, e.String())
		}
	}
	for _, p := range sum.Paths() {
		if p.Times == 0 && !slices.Contains(rare, p.Name) && !t.Failed() {
			t.Errorf("no seed reached %q", p.Name)
		}
	}
}

func TestSeedGivesTheSameTraceWithAnyGOMAXPROCS(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	trace := func(seed, procs int) []byte {
		runtime.GOMAXPROCS(procs)
		var out bytes.Buffer
		if err := Record(seedPlan(seed)).WriteTrace(&out); err != nil {
			t.Fatal(err)
		}
		return out.Bytes()
	}
	var previous []byte
	for seed := range 8 {
		one := trace(seed, 1)
		if !bytes.Equal(one, trace(seed, 4)) {
			t.Errorf("seed %d gave two traces", seed)
		}
		if bytes.Equal(one, previous) {
			t.Errorf("seed %d gave the trace of the seed before", seed)
		}
		previous = one
	}
}

func TestRecordingDoesNotChangeARun(t *testing.T) {
	seed := 100
	Each(t.Context(), 12, func(i int) Plan { return seedPlan(100 + i) }, func(plain *Result) {
		recorded := Record(seedPlan(seed))
		if plain.Plan.Seed != uint64(seed) || plain.paths != recorded.paths || !slices.Equal(plain.Latencies, recorded.Latencies) {
			t.Errorf("seed %d ran differently when it was recorded", seed)
		}
		seed++
	})
}

// The oracle takes the order of operations from the log. This searches for one, from
// nothing but what the clients saw.
func TestPorcupineAgreesThatHistoriesAreLinearizable(t *testing.T) {
	for seed := range 12 {
		p := seedPlan(seed)
		p.Workload, p.Keys, p.Attempts, p.Storm = []Request{Append, Read}, 1, 1000, 4*time.Second
		p.Faults = slices.DeleteFunc(p.Faults, func(f Fault) bool { return slices.Contains(rareFaults, f) }) // they may split the lists
		w := newWorld(p, false)
		if r := w.run((*world).phases); r.Violation != nil {
			t.Fatal(r.Violation)
		}
		history := listHistory(t, w.history.operations)
		if !porcupine.CheckOperations(listModel, history) {
			t.Errorf("seed %d is not linearizable", seed)
		}
		stale := porcupine.Operation{Input: Read, Output: uint64(0), Call: int64(w.now + 1), Return: int64(w.now + 2)}
		if porcupine.CheckOperations(listModel, append(history, stale)) {
			t.Errorf("seed %d: the check passes a stale read", seed)
		}
	}
}

// listModel has only the list's length, which each operation gives as its output.
var listModel = porcupine.Model{
	Init: func() any { return uint64(0) },
	Step: func(state, input, output any) (bool, any) {
		length := state.(uint64)
		if input == Append {
			length++
		}
		return output == length, length
	},
}

func listHistory(t *testing.T, operations []*operation) (history []porcupine.Operation) {
	for _, o := range operations {
		if o.kind == Trim { // of nothing, in place of an append for which there was no room
			continue
		}
		op := porcupine.Operation{Input: o.kind, Output: o.saw.length, Call: int64(o.called), Return: int64(o.answered)}
		if o.answered == 0 {
			op.Return = int64(never)
		}
		if o.kind == Append && o.slot != 0 {
			result, err := list.DecodeResult(o.result)
			if err != nil {
				t.Fatal(err)
			}
			op.Output = result.Length
		}
		if o.answered != 0 || o.slot != 0 {
			history = append(history, op)
		}
	}
	return history
}

func TestAgendaFiresInOrderOfTimeAndThenOfSetting(t *testing.T) {
	var a eventQueue
	var want, got [][2]int
	d := newWorld(Plan{}, false).rng
	for i := range 500 {
		item := [2]int{d.random.IntN(50), i}
		want = append(want, item)
		a.after(time.Duration(item[0]), func() { got = append(got, [2]int{int(a.now), i}) })
	}
	for next, ok := a.pop(never); ok; next, ok = a.pop(never) {
		next.fire()
	}
	slices.SortStableFunc(want, func(a, b [2]int) int { return a[0] - b[0] })
	if !slices.Equal(got, want) {
		t.Errorf("fired %v, want %v", got, want)
	}
}

func BenchmarkSeeds(b *testing.B) {
	var sum Summary
	for b.Loop() {
		sum.Add(Run(seedPlan(sum.Runs)))
	}
	b.ReportMetric(sum.Elapsed.Seconds()/b.Elapsed().Seconds(), "simulated-s/s")
}
