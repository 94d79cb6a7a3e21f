package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"

	"paxosd/internal/verify/sim"
	"paxosd/internal/verify/sim/diagram"
	"paxosd/internal/verify/sim/study"
)

type simOptions struct {
	seed  uint64
	seeds int
	trace bool
	html  string
}

func simCommand() *cobra.Command {
	var o simOptions
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Run a cluster under simulated faults, from a seed",
		Long: `Run paxosd's own code on a simulated clock, network and disk, and check its
invariants. The seed decides everything, so a run can be replayed exactly.`,
		Example: `  paxosd sim --seeds 1000
  paxosd sim --seed 7 --trace | grep -v heartbeat
  paxosd sim --seed 7 --html run.html`,
		Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch given := cmd.Flags().Changed; {
			case given("html") && o.html == "":
				return usagef("--html needs the name of a file")
			case !given("seeds") && !given("seed"):
				o.seed = uint64(rand.Uint32())
				return o.runOne(cmd.OutOrStdout())
			case !given("seeds"):
				return o.runOne(cmd.OutOrStdout())
			case o.seeds < 1:
				return usagef("--seeds %d: use 1 or more", o.seeds)
			case uint64(o.seeds-1) > math.MaxUint64-o.seed:
				return usagef("--seeds %d: there are not that many from --seed %d on", o.seeds, o.seed)
			case o.trace || o.html != "":
				return usagef("--trace and --html show one run; use them with --seed, and without --seeds")
			}
			return o.runMany(cmd)
		},
	}
	cmd.Flags().Uint64Var(&o.seed, "seed", 0, "the seed to run (random if left out); with --seeds, the first")
	cmd.Flags().IntVar(&o.seeds, "seeds", 0, "run this many seeds on all cores, and count what they reached")
	cmd.Flags().BoolVar(&o.trace, "trace", false, "print every message and fault")
	cmd.Flags().StringVar(&o.html, "html", "", "write a diagram of the run to this `file`")
	cmd.AddCommand(studyCommand())
	return cmd
}

func studyCommand() *cobra.Command {
	var s study.Study
	var dir string
	cmd := &cobra.Command{
		Use:   "study",
		Short: "Plot success, latency and messages against loss, size and load",
		Args:  arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case s.Seeds < 1 || s.Seeds > 1000:
				return usagef("--seeds %d: use 1 to 1000", s.Seeds)
			case s.Length < time.Second || s.Length > time.Hour:
				return usagef("--length %v: use 1s to 1h", s.Length)
			case dir == "":
				return usagef("--out needs the name of a directory")
			}
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			bar := newProgress(cmd.ErrOrStderr(), true, int64(s.Runs()), "runs")
			paths, err := s.Write(ctx, dir, func() { _ = bar.Add(1) })
			_ = bar.Finish()
			for _, path := range paths {
				fmt.Fprintln(cmd.OutOrStdout(), printable(path))
			}
			return err
		},
	}
	cmd.Flags().StringVar(&dir, "out", "study", "the `directory` for the CSV files and the plots")
	cmd.Flags().IntVar(&s.Seeds, "seeds", 5, "runs for each point")
	cmd.Flags().DurationVar(&s.Length, "length", time.Minute, "simulated time of each run")
	return cmd
}

func (o simOptions) runOne(out io.Writer) error {
	plan := sim.NewPlan(o.seed)
	fmt.Fprintf(out, "%v\n\n", plan)
	r := sim.Record(plan)
	if o.trace {
		if err := r.WriteTrace(out); err != nil {
			return err
		}
		fmt.Fprintln(out)
	}
	var broken error
	if r.Violation != nil {
		broken = errors.New("an invariant is broken")
		fmt.Fprintln(out, r.Failure())
	} else {
		fmt.Fprintf(out, "seed %d passed: %.1f simulated seconds, %s, %s answered\n",
			o.seed, r.Elapsed.Seconds(), count(r.Slots, "slot"), count(len(r.Latencies), "request"))
	}
	if o.html == "" {
		return broken
	}
	var page bytes.Buffer
	if err := diagram.Write(&page, r); err != nil {
		return err
	}
	return errors.Join(broken, os.WriteFile(o.html, page.Bytes(), 0o666))
}

func (o simOptions) runMany(cmd *cobra.Command) error {
	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	// Runs keep little and allocate much, so the default would collect all the time.
	debug.SetGCPercent(400)

	out, started := cmd.OutOrStdout(), time.Now()
	bar := newProgress(cmd.ErrOrStderr(), true, int64(o.seeds), "seeds")
	var sum sim.Summary
	plan := func(i int) sim.Plan { return sim.NewPlan(o.seed + uint64(i)) }
	sim.Each(ctx, o.seeds, plan, func(r *sim.Result) {
		sum.Add(r)
		if r.Violation != nil {
			_ = bar.Clear()
			fmt.Fprintln(out, r.Failure())
		}
		_ = bar.Add(1)
	})
	_ = bar.Finish()

	if err := printTable(out, pathRows(&sum)); err != nil {
		return err
	}
	took := time.Since(started)
	fmt.Fprintf(out, "\n%.0f simulated seconds, %s and %s in %v on %s\n", sum.Elapsed.Seconds(), count(sum.Slots, "slot"),
		count(sum.Requests, "request"), took.Round(time.Millisecond), count(runtime.GOMAXPROCS(0), "core"))
	fmt.Fprintf(out, "seeds: %d passed, %d failed\n", sum.Runs-sum.Failed, sum.Failed)
	switch {
	case sum.Failed > 0:
		return fmt.Errorf("%s broke an invariant", count(sum.Failed, "seed"))
	case sum.Runs < o.seeds:
		return fmt.Errorf("interrupted after %d of %s", sum.Runs, count(o.seeds, "seed"))
	}
	return nil
}

func pathRows(sum *sim.Summary) [][]any {
	rows := [][]any{{"REACHED", "TIMES", "SEEDS"}}
	for _, p := range sum.Paths() {
		rows = append(rows, []any{p.Name, p.Times, p.Runs})
	}
	return rows
}
