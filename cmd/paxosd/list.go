package main

import (
	"bufio"
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"
)

func listCommand() *cobra.Command {
	var list string
	var picked rangeFlags
	var local bool
	var wait time.Duration
	cmd := &cobra.Command{
		Use:   "list",
		Short: "Print a list",
		Long:  "Print a list, one index and value to a line. With --json, each line is an object with both.",
		Args:  arguments(0, 0),
	}
	flags := cmd.Flags()
	addListFlag(cmd, &list)
	flags.Uint64Var(&picked.from, "from", 0, "start at this `INDEX` (default: the oldest entry that is kept)")
	picked.addSince(cmd)
	flags.Uint64Var(&picked.limit, "limit", 0, "print at most `N` entries (default: all)")
	flags.DurationVar(&wait, "wait", 0, "if there is no such entry yet, wait this long for one")
	flags.BoolVar(&local, "local", false, "ask one node only: works without a quorum, and may miss the newest entries")
	return clientCommand(cmd, func(ctx context.Context, s *session, _ []string) error {
		q, err := picked.query(cmd)
		if err != nil {
			return err
		}
		if wait < 0 {
			return usagef("--wait cannot be negative")
		}
		q.Local, q.Wait = local, wait
		out := bufio.NewWriter(s.OutOrStdout())
		for entry, err := range s.Scan(ctx, list, q) {
			if err == nil {
				err = printEntry(out, entry, s.json)
			}
			if err != nil {
				return cmp.Or(explainTrim(err), out.Flush())
			}
		}
		return out.Flush()
	})
}
