package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"paxosd/client"
	"paxosd/internal/server/input"
)

func feedCommand() *cobra.Command {
	var list string
	cmd := &cobra.Command{Use: "feed", Short: "Show or set which lists are copied into one"}
	show := &cobra.Command{Use: "show", Short: "Show which lists a feed follows", Args: arguments(0, 0)}
	addListFlag(show, &list)
	cmd.AddCommand(
		clientCommand(show, func(ctx context.Context, s *session, _ []string) error {
			feed, err := s.Feed(ctx, list)
			if err != nil {
				return err
			}
			return reportFeed(s, list, feed)
		}),
		feedSetCommand(),
		listAdminCommand(&cobra.Command{Use: "clear --list NAME", Short: "Make a feed a plain list, with the entries that it has"},
			func(ctx context.Context, s *session, list string) error {
				if err := s.UnsetFeed(ctx, list); err != nil {
					return err
				}
				return reportFeed(s, list, nil)
			}),
	)
	return cmd
}

func feedSetCommand() *cobra.Command {
	var prefix string
	cmd := &cobra.Command{
		Use:   "set --list NAME --prefix TEXT",
		Short: "Make a list a feed of the lists with a prefix",
		Long: `Make a list a feed. From now on, each value that is appended to a list with the prefix is
also appended to the feed, with that list's name and its index there. Nothing else can be appended to a feed.`,
		Example: "  paxosd feed set --list orders --prefix order-\n  paxosd tail --list orders",
	}
	cmd.Flags().StringVar(&prefix, "prefix", "", "follow the lists whose names begin with `TEXT`; '' for all (required)")
	return listAdminCommand(cmd, func(ctx context.Context, s *session, list string) error {
		if !cmd.Flags().Changed("prefix") {
			return usagef("--prefix is required; give --prefix '' to follow all lists")
		}
		if err := s.SetFeed(ctx, list, prefix); err != nil {
			return err
		}
		if strings.Contains(prefix, "*") {
			warnf(cmd, "a prefix is no pattern, so this feed follows only names that have the * in them")
		}
		return reportFeed(s, list, &client.Feed{Prefix: prefix})
	})
}

func reportFeed(s *session, list string, feed *client.Feed) error {
	switch {
	case feed == nil:
		return s.report(struct{}{}, "%s is a plain list", input.Quote(list))
	case feed.Prefix == "":
		return s.report(feed, "%s is a feed of all lists", input.Quote(list))
	}
	return s.report(feed, "%s is a feed of the lists that start with %s", input.Quote(list), input.Quote(feed.Prefix))
}
