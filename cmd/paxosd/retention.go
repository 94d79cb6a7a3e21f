package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"paxosd/client"
	"paxosd/internal/server/input"
	"paxosd/internal/server/listjson"
)

func retentionCommand() *cobra.Command {
	var list string
	cmd := &cobra.Command{Use: "retention", Short: "Show or set how much a list keeps"}
	show := &cobra.Command{Use: "show", Short: "Show how much a list keeps", Args: arguments(0, 0)}
	addListFlag(show, &list)
	cmd.AddCommand(
		clientCommand(show, func(ctx context.Context, s *session, _ []string) error {
			r, err := s.Retention(ctx, list)
			if err != nil {
				return err
			}
			return reportRetention(s, list, r)
		}),
		retentionSetCommand(),
		listAdminCommand(&cobra.Command{Use: "clear --list NAME", Short: "Let a list keep all its entries"},
			func(ctx context.Context, s *session, list string) error {
				return setRetention(ctx, s, list, client.Retention{})
			}),
	)
	return cmd
}

func retentionSetCommand() *cobra.Command {
	var r client.Retention
	cmd := &cobra.Command{
		Use:   "set --list NAME [--max-entries N] [--max-age DURATION]",
		Short: "Bound a list by count, by age, or by both",
		Long: `Bound a list by count, by age, or by both. Entries outside either bound are removed for
good. This replaces the list's retention, so a bound that is left out is lifted.`,
		Example: "  paxosd retention set --list events --max-entries 100000 --max-age 24h",
	}
	flags := cmd.Flags()
	flags.Uint64Var(&r.MaxEntries, "max-entries", 0, "keep the newest `N` entries")
	flags.DurationVar(&r.MaxAge, "max-age", 0, "keep an entry this long")
	return listAdminCommand(cmd, func(ctx context.Context, s *session, list string) error {
		switch {
		case flags.Changed("max-entries") && r.MaxEntries == 0:
			return usagef("--max-entries must be at least 1; leave it out for no such bound")
		case flags.Changed("max-age") && r.MaxAge <= 0:
			return usagef("--max-age must be above zero; leave it out for no such bound")
		case r == client.Retention{}:
			return usagef("give --max-entries, --max-age or both; \"paxosd retention clear\" lifts them")
		}
		return setRetention(ctx, s, list, r)
	})
}

func setRetention(ctx context.Context, s *session, list string, r client.Retention) error {
	if err := s.SetRetention(ctx, list, r); err != nil {
		return err
	}
	return reportRetention(s, list, r)
}

func reportRetention(s *session, list string, r client.Retention) error {
	report := listjson.Retention{MaxEntries: r.MaxEntries, MaxAge: listjson.FormatDuration(r.MaxAge)}
	kept := "all entries"
	if r.MaxEntries == 1 {
		kept = "the newest entry"
	} else if r.MaxEntries > 1 {
		kept = fmt.Sprintf("the newest %d entries", r.MaxEntries)
	}
	if r.MaxAge != 0 {
		kept += ", for " + report.MaxAge
	}
	return s.report(report, "%s keeps %s", input.Quote(list), kept)
}
