package main

import (
	"bufio"
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/spf13/cobra"

	"paxosd/client"
)

func listsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lists",
		Short: "Show which lists exist",
		Long: "Show the lists by name: the index of the oldest entry that is kept, the length, and how many are kept.\n" +
			"If any is a feed, a last column has the prefix that it follows.",
	}
	var sizes bool
	cmd.Flags().BoolVar(&sizes, "size", false, "also show roughly how many bytes each list takes")
	return listingCommand(cmd, func(ctx context.Context, s *session, prefix string, limit uint64) error {
		heading := []any{"LIST", "FIRST", "LENGTH", "KEPT"}
		if sizes {
			heading = append(heading, "BYTES")
		}
		return printListing(s, s.ListDetails(ctx, prefix, sizes), limit, heading, listRow)
	})
}

func listRow(l client.ListDetail) []any {
	cells := []any{l.Name, l.First, l.Length, l.Length - l.First}
	if l.Bytes != nil {
		cells = append(cells, *l.Bytes)
	}
	if l.Feed != nil {
		cells = append(cells, "'"+l.Feed.Prefix+"'")
	}
	return cells
}

func locksCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "locks", Short: "Show which locks are held"}
	return listingCommand(cmd, func(ctx context.Context, s *session, prefix string, limit uint64) error {
		return printListing(s, s.Locks(ctx, prefix), limit, []any{"LOCK", "OWNER", "TOKEN"}, func(l client.LockInfo) []any {
			return []any{l.Name, l.Owner, l.Token}
		})
	})
}

// listingCommand gives cmd the flags that all listings have.
func listingCommand(cmd *cobra.Command, run func(ctx context.Context, s *session, prefix string, limit uint64) error) *cobra.Command {
	var prefix string
	var limit uint64
	cmd.Args = arguments(0, 0)
	cmd.Flags().StringVar(&prefix, "prefix", "", "show only the names that begin with `TEXT`")
	cmd.Flags().Uint64Var(&limit, "limit", 0, "show at most `N` (default: all)")
	return clientCommand(cmd, func(ctx context.Context, s *session, _ []string) error {
		if err := checkLimit(cmd, limit); err != nil {
			return err
		}
		return run(ctx, s, prefix, limit)
	})
}

// printListing prints items as a table, or as a line of JSON each. A limit of 0 is none.
func printListing[T any](s *session, items iter.Seq2[T, error], limit uint64, heading []any, row func(T) []any) error {
	out, rows, shown := bufio.NewWriter(s.OutOrStdout()), [][]any{heading}, uint64(0)
	for item, err := range items {
		if err == nil && s.json {
			err = printJSON(out, item)
		} else if err == nil {
			rows = append(rows, row(item))
		}
		if err != nil {
			return cmp.Or(err, out.Flush())
		}
		shown++
		if shown == limit {
			break
		}
	}
	if s.json {
		return out.Flush()
	}
	return cmp.Or(printTable(out, withFeedColumn(rows)), out.Flush())
}

// withFeedColumn completes a table in which the rows of feeds have one more cell than the heading. Any other table stays as it is.
func withFeedColumn(rows [][]any) [][]any {
	width := len(rows[0])
	if !slices.ContainsFunc(rows, func(row []any) bool { return len(row) > width }) {
		return rows
	}
	rows[0] = append(rows[0], "FEED OF")
	for i, row := range rows {
		if len(row) == width {
			rows[i] = append(row, "-")
		}
	}
	return rows
}
