package main

import (
	"context"

	"github.com/spf13/cobra"
)

func tailCommand() *cobra.Command {
	var list string
	var picked rangeFlags
	cmd := &cobra.Command{
		Use:   "tail",
		Short: "Print a list's newest entries, and then each new one",
		Long:  "Print a list's newest entries, and then each new one, with no gap or repeat when nodes fail.",
		Args:  arguments(0, 0),
	}
	flags := cmd.Flags()
	addListFlag(cmd, &list)
	flags.Uint64VarP(&picked.last, "last", "n", 10, "start `N` entries before the end")
	flags.Uint64Var(&picked.from, "from", 0, "start at this `INDEX` instead")
	picked.addSince(cmd)
	flags.Uint64Var(&picked.limit, "limit", 0, "stop after `N` entries (default: at Ctrl-C)")
	return clientCommand(cmd, func(ctx context.Context, s *session, _ []string) error {
		q, err := picked.query(cmd)
		if err != nil {
			return err
		}
		if !flags.Changed("from") && !flags.Changed("since") {
			q.Tail = &picked.last
		}
		for entry, err := range s.Follow(ctx, list, q) {
			if ctx.Err() != nil {
				break
			}
			if err == nil {
				err = printEntry(s.OutOrStdout(), entry, s.json)
			}
			if err != nil {
				return explainTrim(err)
			}
		}
		return nil
	})
}
