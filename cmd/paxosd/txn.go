package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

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
		Use:   "txn {append LIST VALUE | append-all LIST ARRAY | read LIST}...",
		Short: "Append to and read several lists in one atomic step",
		Long: `Append to and read several lists in one atomic step. The ops take effect in order,
and a read sees the appends before it. append-all appends the elements of a JSON array.

After an append or append-all, "expect-length N" requires that the list has that length
by then. If not, no op takes effect.`,
		Example: `  paxosd txn append orders '{"cups": 2}' append audit '"ordered"'
  paxosd txn --if-length offsets=41 --last 1 append offsets 42 read orders
  paxosd txn append-all order-17 '["placed", "paid"]' expect-length 0 append audit 17`,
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
		words := map[string]int{"append": 3, "append-all": 3, "read": 2}[args[0]]
		if words == 0 || len(args) < words || args[1] == "" {
			return nil, nil, usagef("op %d, at %s: use append LIST VALUE, append-all LIST ARRAY, or read LIST", len(ops)+1, input.Quote(args[0]))
		}
		op, report := client.ReadOp(args[1], q), opReport{Op: "read", List: args[1]}
		if args[0] != "read" {
			report.Op = "append"
			op, words, err = f.parseAppend(args)
			if err != nil {
				return nil, nil, usagef("op %d, %w", len(ops)+1, err)
			}
		}
		ops, reports = append(ops, op), append(reports, report)
		args = args[words:]
	}
	return ops, reports, nil
}

// parseAppend reads the append at the start of args, and gives how many words it has.
func (f *txnFlags) parseAppend(args []string) (op client.Op, words int, err error) {
	verb, list, text, rest := args[0], args[1], args[2], args[3:]
	if verb == "append" {
		value, err := parseValue([]byte(text), f.text)
		if err != nil {
			return op, 0, fmt.Errorf("%s: %s", input.Quote(text), explainArgument(text, err, f.text))
		}
		op = client.AppendOp(list, json.RawMessage(value))
	} else {
		values, err := parseElements(text)
		if err != nil {
			return op, 0, fmt.Errorf("%s: append-all takes a JSON array of values: %w", input.Quote(text), err)
		}
		op = client.AppendAllOp(list, values...)
	}
	if len(rest) == 0 || rest[0] != "expect-length" {
		return op, 3, nil
	}
	if len(rest) == 1 {
		return op, 0, errors.New("expect-length needs a number")
	}
	length, err := strconv.ParseUint(rest[1], 10, 64)
	if err != nil {
		return op, 0, fmt.Errorf("expect-length %s: use a whole number, 0 or more", input.Quote(rest[1]))
	}
	return op.ExpectLength(length), 5, nil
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
		r.Index, r.Length, r.Trimmed = result.Index, result.Length, result.Trimmed
		if r.Op == "read" {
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
	case r.Op == "append" && r.Length-r.Index > 1:
		fmt.Fprintf(out, "appended to %s at indexes %d to %d\n", name, r.Index, r.Length-1)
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
