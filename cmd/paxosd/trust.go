package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"paxosd/node"
)

func trustCommand() *cobra.Command {
	var data string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "trust --data DIR",
		Short: "Let a node vote although it may have forgotten something",
		Long: `Overrule what keeps a stopped node from voting: a doubt, a damaged log, a dispute or a
contradiction. This can lose acknowledged writes. Use it only when the members that the node
waits for are gone for good, and copy the directory first: the log is cut off where it is damaged.`,
		Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if data == "" {
				return usagef("--data is required: the directory of a node that is stopped")
			}
			overruled, err := node.Trust(data)
			if errors.Is(err, node.ErrInvalid) {
				return usagef("%w", err)
			} else if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), map[string]string{"data": data, "overruled": overruled})
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "the node in %s will vote with what it has; overruled: %s\n",
				printable(data), printable(cmp.Or(overruled, "nothing that its log knows of")))
			return err
		},
	}
	cmd.Flags().StringVar(&data, "data", "", "the node's data `DIR`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
