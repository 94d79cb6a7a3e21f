package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"paxosd/internal/engine/datadir"
	"paxosd/internal/storage/kv"
)

func restoreCommand() *cobra.Command {
	var data string
	var maxAge time.Duration
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "restore FILE --data DIR",
		Short: "Make a new node's data directory from a backup",
		Long: `Make a data directory from a backup, or from standard input for -. A node that serves
it founds a new cluster: alone, or with --peers that were all restored from the same backup.
If the restore fails or is interrupted, "paxosd serve" refuses the directory until another succeeds.`,
		Example: `  paxosd restore paxosd.backup --data /var/lib/paxosd
  paxosd serve --id n1 --data /var/lib/paxosd`,
		Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case data == "":
				return usagef("--data is required: a new directory to restore into")
			case cmd.Flags().Changed("max-age") && maxAge <= 0:
				return usagef("--max-age must be above zero")
			case args[0] == "-" && isTerminal(cmd.InOrStdin()):
				return usagef("a backup is not text: name a FILE, or redirect standard input")
			}
			backup := cmd.InOrStdin()
			if args[0] != "-" {
				file := &lateFile{path: args[0]}
				defer file.Close()
				backup = file
			}
			expired, err := restore(data, backup, maxAge)
			if err != nil {
				return err
			}
			if expired != "" {
				warnf(cmd, "%s", expired)
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), map[string]string{"data": data})
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "restored into %s; \"paxosd serve\" on it founds a new cluster\n", printable(data))
			return err
		},
	}
	cmd.Flags().StringVar(&data, "data", "", "the new `DIR` for the node's data")
	cmd.Flags().DurationVar(&maxAge, "max-age", 0, "raise each list's max_age, if it has a shorter one, to this")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// restore makes the data directory. expired is a warning if the new cluster will drop entries for their age.
func restore(dir string, backup io.Reader, maxAge time.Duration) (expired string, err error) {
	err = datadir.Restore(dir, backup, func(state kv.Store) (err error) {
		if err := raiseMaxAge(state, maxAge); err != nil {
			return err
		}
		expired, err = describeExpired(state, time.Now())
		return err
	})
	return expired, err
}

// A lateFile is opened only when it is first read. By then the restore has marked the directory as unfinished. So no
// node starts there if the file turns out to be missing, or is a pipe that nobody writes to.
type lateFile struct {
	path string
	file *os.File
}

func (f *lateFile) Read(p []byte) (n int, err error) {
	if f.file == nil {
		f.file, err = os.Open(f.path)
	}
	if err != nil {
		return 0, err
	}
	return f.file.Read(p)
}

// Close does no harm to a file that was never opened.
func (f *lateFile) Close() error { return f.file.Close() }
