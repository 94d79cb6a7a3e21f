// Bench measures paxosd against etcd, hashicorp/raft and NATS JetStream, on
// Linux. docs/performance.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"
)

func main() {
	if len(os.Args) == 3 && os.Args[1] == memberCommand {
		fmt.Fprintln(os.Stderr, serveMember(os.Args[2]))
		os.Exit(1)
	}
	opts, err := parseOptions(os.Args[1:], os.Stdout)
	if errors.Is(err, flag.ErrHelp) {
		return
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	if err := run(opts); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(opts options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	debug.SetGCPercent(800) // the peers' client libraries allocate, and should not pay much for it

	dir, err := makeWorkDir(opts.dir)
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := buildPaxosd(ctx, opts.builds, dir); err != nil {
		return err
	}

	results, failures := runCases(ctx, opts, dir)
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	for _, r := range results {
		r.table().print(os.Stdout)
	}
	summary(results, opts.builds).print(os.Stdout)
	if opts.write != "" {
		if err := writePage(opts, results); err != nil {
			return err
		}
	}
	if failures > 0 {
		return fmt.Errorf("%d rounds failed", failures)
	}
	return nil
}

// runCases gives every case its first round before any has its second, so that a
// change in the machine's speed affects a case and its base alike.
func runCases(ctx context.Context, opts options, dir string) (results []result, failures int) {
	rounds := 0
	for _, c := range opts.cases {
		r := result{benchCase: c}
		for _, s := range opts.entrants(c) {
			r.rows = append(r.rows, row{system: s})
		}
		results, rounds = append(results, r), max(rounds, c.rounds)
	}
	for n := range rounds {
		for _, r := range results {
			for i := 0; i < len(r.rows) && n < r.rounds; i++ {
				// Each round starts further along, so no system is always first or last.
				row, began := &r.rows[(i+n)%len(r.rows)], time.Now()
				s, err := runRound(ctx, r.benchCase, row.system, opts, dir)
				if ctx.Err() != nil {
					return nil, 0
				}
				fmt.Fprintf(os.Stderr, "%s, round %d of %d, %s, in %.1f s: ", r.name, n+1, r.rounds, row.label(), time.Since(began).Seconds())
				if err != nil {
					fmt.Fprintln(os.Stderr, "FAILED:", err)
					row.failed++
					failures++
					continue
				}
				first := r.allFigures()[0]
				fmt.Fprintf(os.Stderr, "%s (%s)\n", rounded(first.of(s)), first.name)
				row.samples = append(row.samples, s)
			}
		}
	}
	return results, failures
}
