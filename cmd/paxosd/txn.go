package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"paxosd/client"
	"paxosd/internal/server/input"
)

type txnFlags struct {
	conditions conditionFlags
	picked     rangeFlags
	text       bool
}

func txnCommand() *cobra.Command {
	var f txnFlags
	cmd := &cobra.Command{
		Use:   "txn {append LIST VALUE | read LIST}...",
		Short: "Append to and read several lists in one atomic step",
		Long: `Append to and read several lists in one atomic step. The ops take effect in order,
and a read sees the appends before it.`,
		Example: `  paxosd txn append orders '{"cups": 2}' append audit '"ordered"'
  paxosd txn --if-length offsets=41 --last 1 append offsets 42 read orders`,
		Args: arguments(1, -1),
	}
	flags := cmd.Flags()
	f.conditions.add(cmd)
	flags.BoolVar(&f.text, "text", false, "take each value as a string, not as JSON")
	flags.Uint64Var(&f.picked.from, "from", 0, "start each read at this `INDEX` (default: the oldest entry that is kept)")
	flags.Uint64VarP(&f.picked.last, "last", "n", 0, "start each read `N` entries before the end instead")
	flags.Uint64Var(&f.picked.limit, "limit", 0, "give at most `N` entries for each read (default: all)")
	return clientCommand(cmd, f.run)
}

// An opReport says what one op did.
type opReport struct {
	Op      string         `json:"op"`
	List    string         `json:"list"`
	Index   uint64         `json:"index"`
	Length  uint64         `json:"length"`
	Entries []client.Entry `json:"entries,omitzero"`
	Trimmed bool           `json:"trimmed,omitzero"`
}

// parseOps gives the ops that args spell, and a report for each to fill in.
func (f *txnFlags) parseOps(args []string, q client.Query) (ops []client.Op, reports []opReport, err error) {
	for len(args) > 0 {
		words := map[string]int{"append": 3, "read": 2}[args[0]]
		if words == 0 || len(args) < words || args[1] == "" {
			return nil, nil, usagef("op %d, at %s: use append LIST VALUE, or read LIST", len(ops)+1, input.Quote(args[0]))
		}
		op := client.ReadOp(args[1], q)
		if args[0] == "append" {
			value, err := parseValue([]byte(args[2]), f.text)
			if err != nil {
				return nil, nil, usagef("op %d, %s: %s", len(ops)+1, input.Quote(args[2]), explainArgument(args[2], err, f.text))
			}
			op = client.AppendOp(args[1], json.RawMessage(value))
		}
		ops, reports = append(ops, op), append(reports, opReport{Op: args[0], List: args[1]})
		args = args[words:]
	}
	return ops, reports, nil
}

func (f *txnFlags) run(ctx context.Context, s *session, args []string) error {
	q, err := f.picked.query(s.Command)
	if err != nil {
		return err
	}
	ops, reports, err := f.parseOps(args, q)
	if err != nil {
		return err
	}
	results, err := s.Txn(ctx, f.conditions.after("", 0), ops...)
	if errors.Is(err, client.ErrRejected) {
		return fmt.Errorf("%w; nothing was appended", err)
	} else if err != nil {
		return err
	}
	out := bufio.NewWriter(s.OutOrStdout())
	for i, result := range results {
		r := &reports[i]
		if r.Index, r.Length, r.Trimmed = result.Index, result.Length, result.Trimmed; r.Op == "read" {
			r.Entries = append([]client.Entry{}, result.Entries...)
		}
		if err := r.print(out, s.json); err != nil {
			return err
		}
	}
	return out.Flush()
}

// print leaves most errors for out's Flush to report.
func (r *opReport) print(out *bufio.Writer, asJSON bool) error {
	switch name := input.Quote(r.List); {
	case asJSON:
		return printJSON(out, r)
	case r.Op == "append":
		fmt.Fprintf(out, "appended to %s at index %d\n", name, r.Index)
	case r.Trimmed:
		fmt.Fprintf(out, "read %s, of length %d; the entries before index %d have been trimmed since\n", name, r.Length, r.Index)
	default:
		fmt.Fprintf(out, "read %s, of length %d\n", name, r.Length)
	}
	for _, entry := range r.Entries {
		if err := printEntry(out, entry, false); err != nil {
			return err
		}
	}
	return nil
}
