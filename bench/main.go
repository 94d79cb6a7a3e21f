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

	var results []result
	failures := 0
	for _, c := range opts.cases {
		r := result{benchCase: c}
		for _, s := range opts.entrants(c) {
			r.rows = append(r.rows, row{system: s})
		}
		for round := range opts.rounds {
			for i := range r.rows {
				// Each round starts further along, so no system is always first or last.
				row := &r.rows[(i+round*max(1, len(r.rows)/opts.rounds))%len(r.rows)]
				s, err := runRound(ctx, c, row.system, opts, dir)
				if ctx.Err() != nil {
					return errors.New("interrupted")
				}
				fmt.Fprintf(os.Stderr, "%s, round %d of %d, %s: ", c.name, round+1, opts.rounds, row.label())
				if err != nil {
					fmt.Fprintln(os.Stderr, "FAILED:", err)
					row.failed++
					failures++
					continue
				}
				fmt.Fprintf(os.Stderr, "%s/s (set-up %.1f s, read-back %.1f s)\n", grouped(s.rate), s.setUp.Seconds(), s.readBack.Seconds())
				row.samples = append(row.samples, s)
			}
		}
		results = append(results, r)
		printResult(os.Stdout, r)
	}
	printTargets(os.Stdout, results, table.print)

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
