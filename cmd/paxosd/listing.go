package main

import (
	"bufio"
	"cmp"
	"context"
	"iter"

	"github.com/spf13/cobra"

	"paxosd/client"
)

func listsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lists",
		Short: "Show which lists exist",
		Long:  "Show the lists by name: the index of the oldest entry that is kept, the length, and how many are kept.",
	}
	return listingCommand(cmd, (*client.Client).Lists, []any{"LIST", "FIRST", "LENGTH", "KEPT"}, func(l client.ListInfo) []any {
		return []any{l.Name, l.First, l.Length, l.Length - l.First}
	})
}

func locksCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "locks", Short: "Show which locks are held"}
	return listingCommand(cmd, (*client.Client).Locks, []any{"LOCK", "OWNER", "TOKEN"}, func(l client.LockInfo) []any {
		return []any{l.Name, l.Owner, l.Token}
	})
}

// listingCommand completes cmd to print items as a table, or as a line of JSON each.
func listingCommand[T any](cmd *cobra.Command, items func(*client.Client, context.Context, string) iter.Seq2[T, error],
	heading []any, row func(T) []any,
) *cobra.Command {
	var prefix string
	var limit uint64
	cmd.Args = arguments(0, 0)
	cmd.Flags().StringVar(&prefix, "prefix", "", "show only the names that begin with `TEXT`")
	cmd.Flags().Uint64Var(&limit, "limit", 0, "show at most `N` (default: all)")
	return clientCommand(cmd, func(ctx context.Context, s *session, _ []string) error {
		if err := checkLimit(cmd, limit); err != nil {
			return err
		}
		out, rows, shown := bufio.NewWriter(s.OutOrStdout()), [][]any{heading}, uint64(0)
		for item, err := range items(s.Client, ctx, prefix) {
			if err == nil && s.json {
				err = printJSON(out, item)
			} else if err == nil {
				rows = append(rows, row(item))
			}
			if err != nil {
				return cmp.Or(err, out.Flush())
			}
			if shown++; shown == limit {
				break
			}
		}
		if s.json {
			return out.Flush()
		}
		return cmp.Or(printTable(out, rows), out.Flush())
	})
}
