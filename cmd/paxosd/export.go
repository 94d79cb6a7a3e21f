package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"paxosd/internal/engine/datadir"
	"paxosd/internal/engine/replica"
	"paxosd/internal/server/listjson"
	"paxosd/internal/storage/kv"
	"paxosd/rsm"
)

func exportCommand() *cobra.Command {
	var prefix, backup string
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print lists as JSON Lines, for paxosd import",
		Long: `Print lists as JSON Lines, all from one moment, with their indexes, retention and feeds.
The last line is printed only if the export is whole.

With --backup, no cluster is asked. The backup is checked, and unpacked under $TMPDIR while it is read.`,
		Example: `  paxosd export >lists.jsonl
  paxosd export --backup paxosd.backup --prefix billing/`,
		Args: arguments(0, 0),
	}
	cmd.Flags().StringVar(&prefix, "prefix", "", "export only the lists whose names start with `TEXT`")
	cmd.Flags().StringVar(&backup, "backup", "", "read the backup in `FILE` in place of a cluster; - is standard input")
	return clientCommand(cmd, func(ctx context.Context, s *session, _ []string) (err error) {
		switch {
		case backup == "":
			err = interruptibly(ctx, func() error { return s.Export(ctx, prefix, s.OutOrStdout()) })
		case backup == "-" && isTerminal(s.InOrStdin()):
			return usagef("a backup is not text: name a FILE, or redirect standard input")
		default:
			err = exportBackup(ctx, s, backup, prefix)
		}
		if err != nil {
			return fmt.Errorf("the export failed, and any output is not whole: %w", err)
		}
		return nil
	})
}

// exportBackup exports the lists of a backup. It first restores the backup into a scratch directory, because the
// keys of one list lie far apart in a backup.
func exportBackup(ctx context.Context, s *session, path, prefix string) error {
	scratch, err := os.MkdirTemp("", "paxosd-export-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	signal.Ignore(syscall.SIGPIPE) // or a reader such as head would end the process, and leave the directory

	return interruptibly(ctx, func() error {
		backup, err := openInput(s, path)
		if err != nil {
			return err
		}
		defer backup.Close()
		return datadir.Inspect(scratch, backup, func(state kv.Store) error { return exportState(s, state, prefix) })
	})
}

func exportState(s *session, state kv.Reader, prefix string) error {
	meta, err := replica.ReadMeta(state)
	if err != nil {
		return err
	}
	if s.cluster != "" && meta.Cluster != s.cluster {
		return fmt.Errorf("the backup is of cluster %s, not %s", meta.Cluster, s.cluster)
	}
	return listjson.WriteExport(s.OutOrStdout(), prefix, func(write func(rsm.View) error) error {
		view := replica.View{Store: state}
		err := write(&view)
		return cmp.Or(view.Err, err)
	})
}
