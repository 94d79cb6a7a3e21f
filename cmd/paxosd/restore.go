package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"paxosd/node"
)

func restoreCommand() *cobra.Command {
	var data string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "restore FILE --data DIR",
		Short: "Make a new node's data directory from a backup",
		Long: `Make a data directory from a backup, or from standard input for -. A node that serves
it founds a new cluster: alone, or with --peers that were all restored from the same backup.`,
		Example: `  paxosd restore paxosd.backup --data /var/lib/paxosd
  paxosd serve --id n1 --data /var/lib/paxosd`,
		Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if data == "" {
				return usagef("--data is required: a new directory to restore into")
			}
			backup := cmd.InOrStdin()
			if args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return err
				}
				defer file.Close()
				backup = file
			}
			if err := node.Restore(data, backup); err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), map[string]string{"data": data})
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "restored into %s; \"paxosd serve\" on it founds a new cluster\n", printable(data))
			return err
		},
	}
	cmd.Flags().StringVar(&data, "data", "", "the new `DIR` for the node's data")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
