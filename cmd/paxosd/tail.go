package main

import (
	"context"

	"github.com/spf13/cobra"
)

func tailCommand() *cobra.Command {
	var list string
	var last, from, limit uint64
	cmd := &cobra.Command{
		Use:   "tail",
		Short: "Print a list's newest entries, and then each new one",
		Long:  "Print a list's newest entries, and then each new one, with no gap or repeat when nodes fail.",
		Args:  arguments(0, 0),
	}
	flags := cmd.Flags()
	addListFlag(cmd, &list)
	flags.Uint64VarP(&last, "last", "n", 10, "start `N` entries before the end")
	flags.Uint64Var(&from, "from", 0, "start at this `INDEX` instead")
	flags.Uint64Var(&limit, "limit", 0, "stop after `N` entries (default: at Ctrl-C)")
	return clientCommand(cmd, func(ctx context.Context, s *session, _ []string) error {
		switch {
		case flags.Changed("from") && flags.Changed("last"):
			return usagef("--from and --last both say where to start; give one")
		case flags.Changed("limit") && limit == 0:
			return usagef("--limit must be at least 1")
		case !flags.Changed("from"):
			length, err := s.Len(ctx, list)
			if err != nil {
				return err
			}
			from = length - min(last, length)
		}
		for entry, err := range s.Watch(ctx, list, from) {
			if ctx.Err() != nil {
				break
			}
			if err == nil {
				err = printEntry(s.OutOrStdout(), entry, s.json)
			}
			if err != nil || entry.Index-from+1 == limit {
				return err
			}
		}
		return nil
	})
}
