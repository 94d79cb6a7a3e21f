package main

import (
	"context"
	"net/http"

	"github.com/spf13/cobra"

	"paxosd/node"
)

type member struct {
	ID, Address string
	Weight      int
	Vacant      bool
}

func memberCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "member", Short: "List, add and remove members"}
	list := &cobra.Command{Use: "list", Short: "List the members", Args: arguments(0, 0)}
	remove := &cobra.Command{
		Use:         "remove NAME",
		Short:       "Take a member out",
		Long:        "Take a member out. When this returns, its node can be stopped.",
		Args:        arguments(1, 1),
		Annotations: needsSecret,
	}
	cmd.AddCommand(
		clientCommand(list, func(ctx context.Context, s *session, _ []string) error {
			return showMembers(ctx, s, http.MethodGet, "/members", nil)
		}),
		memberAddCommand(),
		clientCommand(remove, func(ctx context.Context, s *session, args []string) error {
			if err := node.CheckName(args[0]); err != nil {
				return usagef("%w", err)
			}
			return showMembers(ctx, s, http.MethodDelete, "/members/"+args[0], nil)
		}),
	)
	return cmd
}

func memberAddCommand() *cobra.Command {
	var weight uint
	cmd := &cobra.Command{
		Use:   "add NAME [HOST:PORT]",
		Short: "Add a member, or change one's address or weight",
		Long: `Add a member, or change one's address or weight. A new member is a vacant seat until
a node of that name starts with --join, which also works without this command.`,
		Example: `  paxosd member add n4 10.0.0.4:7701
  paxosd member add n4 --weight 0`,
		Args:        arguments(1, 2),
		Annotations: needsSecret,
	}
	cmd.Flags().UintVar(&weight, "weight", 0, "give it `N` votes; 0 keeps a copy without voting (default: as it is, or 1)")
	return clientCommand(cmd, func(ctx context.Context, s *session, args []string) error {
		body := map[string]any{"id": args[0]}
		err := node.CheckName(args[0])
		if err == nil && len(args) == 2 {
			body["address"], err = args[1], node.CheckAddress(args[1])
		}
		if err != nil {
			return usagef("%w", err)
		}
		if cmd.Flags().Changed("weight") {
			body["weight"] = weight
		} else if len(args) == 1 {
			return usagef("give the member's HOST:PORT, or --weight")
		}
		return showMembers(ctx, s, http.MethodPost, "/members", body)
	})
}

// showMembers sends a request that is answered with the members.
func showMembers(ctx context.Context, s *session, method, path string, body any) error {
	var reply struct{ Members []member }
	raw, err := fetch(ctx, s.Client, method, path, body, &reply)
	if err != nil {
		return err
	}
	if s.json {
		return printJSON(s.OutOrStdout(), raw)
	}
	rows := [][]any{{"MEMBER", "ADDRESS", "WEIGHT", "ROLE"}}
	for _, m := range reply.Members {
		role := "voter"
		if m.Vacant {
			role = "vacant, waits for its node to --join"
		} else if m.Weight == 0 {
			role = "non-voter"
		}
		rows = append(rows, []any{m.ID, m.Address, m.Weight, role})
	}
	return printTable(s.OutOrStdout(), rows)
}
