package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"paxosd/client"
)

func addListFlag(cmd *cobra.Command, name *string) {
	cmd.Flags().StringVar(name, "list", "default", "the list's `NAME`")
}

func listCommand() *cobra.Command {
	var list string
	var from, limit uint64
	var local bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "Print a list",
		Long:  "Print a list, one index and value to a line. With --json, each line is an object with both.",
		Args:  arguments(0, 0),
	}
	addListFlag(cmd, &list)
	cmd.Flags().Uint64Var(&from, "from", 0, "start at this `INDEX`")
	cmd.Flags().Uint64Var(&limit, "limit", 0, "print at most `N` entries (default: all)")
	cmd.Flags().BoolVar(&local, "local", false, "ask one node only: works without a quorum, and may miss the newest entries")
	return clientCommand(cmd, func(ctx context.Context, s *session, _ []string) error {
		if cmd.Flags().Changed("limit") && limit == 0 {
			return usagef("--limit must be at least 1")
		}
		read := s.Read
		if local {
			read = s.ReadLocal
		}
		out := bufio.NewWriter(s.OutOrStdout())
		for entry, err := range read(ctx, list, from) {
			if err == nil {
				err = printEntry(out, entry, s.json)
			}
			if err != nil || entry.Index-from+1 == limit {
				return cmp.Or(err, out.Flush())
			}
		}
		return out.Flush()
	})
}

func printEntry(w io.Writer, entry client.Entry, asJSON bool) (err error) {
	if asJSON {
		_, err = fmt.Fprintf(w, "{\"index\":%d,\"value\":%s}\n", entry.Index, entry.Value)
	} else {
		_, err = fmt.Fprintf(w, "%d\t%s\n", entry.Index, printable(string(entry.Value)))
	}
	return err
}
