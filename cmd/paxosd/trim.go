package main

import (
	"context"

	"github.com/spf13/cobra"

	"paxosd/internal/server/input"
)

func trimCommand() *cobra.Command {
	var before uint64
	cmd := &cobra.Command{
		Use:     "trim --list NAME --before INDEX",
		Short:   "Remove a list's oldest entries",
		Long:    "Remove the entries before an index, for good. The others keep their indexes.",
		Example: "  paxosd trim --list events --before 1000",
	}
	cmd.Flags().Uint64Var(&before, "before", 0, "the `INDEX` of the oldest entry to keep (required)")
	return listAdminCommand(cmd, func(ctx context.Context, s *session, list string) error {
		if !cmd.Flags().Changed("before") {
			return usagef("--before is required")
		}
		kept, err := s.Trim(ctx, list, before)
		switch {
		case err != nil:
			return err
		case kept.First == kept.Length:
			return s.report(kept, "%s keeps no entries; the next gets index %d", input.Quote(list), kept.Length)
		}
		return s.report(kept, "%s keeps indexes %d to %d", input.Quote(list), kept.First, kept.Length-1)
	})
}

func deleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "delete --list NAME",
		Short: "Remove all of a list",
		Long: `Remove all of a list's entries, for good, and its retention and feed setting. An index
is never used twice, so a later append goes on at the old length.`,
	}
	return listAdminCommand(cmd, func(ctx context.Context, s *session, list string) error {
		kept, err := s.Delete(ctx, list)
		switch {
		case err != nil:
			return err
		case kept.Length == 0:
			return s.report(kept, "%s never had an entry", input.Quote(list))
		}
		return s.report(kept, "deleted %s; a later append gets index %d", input.Quote(list), kept.Length)
	})
}
