package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"paxosd/client"
	"paxosd/internal/server/input"
)

// What a node takes in one request, less a little room for the JSON around the values.
const (
	maxRequestValues = 10_000
	maxRequestBytes  = 4<<20 - 64
)

type appendFlags struct {
	list, file   string
	format       *string
	text         bool
	expectLength uint64
	skip         uint
	conditions   conditionFlags
}

func appendCommand() *cobra.Command {
	var f appendFlags
	cmd := &cobra.Command{
		Use:   "append {VALUE... | --file FILE}",
		Short: "Add values to the end of a list",
		Long: `Add JSON values to the end of a list. All are checked before any is sent.
Up to 10,000 values and 4 MiB go in one atomic step, and more in several.

To copy lists with their indexes, use "paxosd export" and "paxosd import".`,
		Example: `  paxosd append 1 '"two"' '{"three": 3}'
  paxosd append --text hello world
  paxosd append --list events --file events.jsonl
  paxosd append --if-lock billing=7 --text paid`,
	}
	flags := cmd.Flags()
	addListFlag(cmd, &f.list)
	flags.StringVar(&f.file, "file", "", "read JSON values, each from a new line, or one JSON array from `FILE`; - is standard input")
	f.format = choiceFlag(cmd, "format", formatAuto, "what the file holds", formatAuto, formatLines, formatArray)
	flags.BoolVar(&f.text, "text", false, "take each argument or line as a string, not as JSON")
	flags.Uint64Var(&f.expectLength, "expect-length", 0, "append only if the list has `N` entries")
	f.conditions.add(cmd)
	flags.UintVar(&f.skip, "skip", 0, "leave out the first `N` values, to go on after a failure")
	return clientCommand(cmd, f.run)
}

func (f *appendFlags) values(ctx context.Context, s *session, args []string) ([][]byte, error) {
	switch {
	case f.file != "" && len(args) > 0:
		return nil, usagef("give values or --file, not both")
	case f.file == "" && len(args) == 0:
		return nil, usagef("give at least one VALUE, or --file")
	case f.text && *f.format == formatArray:
		return nil, usagef("--text reads lines, so it cannot go with --format array")
	case f.file != "":
		return readValues(ctx, s, f.file, *f.format, f.text)
	}
	values := make([][]byte, len(args))
	for i, arg := range args {
		var err error
		values[i], err = parseValue([]byte(arg), f.text)
		if err != nil {
			return nil, usagef("value %d, %s: %s; nothing was appended", i+1, input.Quote(arg), explainArgument(arg, err, f.text))
		}
	}
	return values, nil
}

// An appendReport says where the values went. Other clients' values can come
// between the steps of a long append, so Last can exceed First+Appended-1.
type appendReport struct {
	Appended int     `json:"appended"`
	First    *uint64 `json:"index"`
	Last     *uint64 `json:"last_index"`
}

func (f *appendFlags) run(ctx context.Context, s *session, args []string) error {
	values, err := f.values(ctx, s, args)
	if err != nil {
		return err
	}
	if f.skip > uint(len(values)) {
		return usagef("--skip %d is more than the %s given", f.skip, count(len(values), "value"))
	}
	values = values[f.skip:]

	var done appendReport
	bar := newProgress(s.ErrOrStderr(), f.file != "", int64(len(values)), "appending")
	for done.Appended < len(values) {
		step := nextStep(values[done.Appended:], maxRequestBytes-f.conditions.maxBytes(f.list))
		index, err := f.send(ctx, s, step, done.Appended)
		if err != nil {
			_ = bar.Clear()
			return f.explainStop(err, done.Appended, len(step), len(values))
		}
		if done.First == nil {
			done.First = &index
		}
		done.Appended, done.Last = done.Appended+len(step), new(index+uint64(len(step))-1)
		_ = bar.Add(len(step))
	}
	_ = bar.Finish()
	switch done.Appended {
	case 0:
		return s.report(done, "appended no values")
	case 1:
		return s.report(done, "appended 1 value at index %d", *done.First)
	}
	return s.report(done, "appended %d values at indexes %d to %d", done.Appended, *done.First, *done.Last)
}

// nextStep gives the values for the next request: as many as fit in room bytes, and at least one.
func nextStep(values [][]byte, room int) (step []any) {
	size := 0
	for _, value := range values[:min(len(values), maxRequestValues)] {
		size += len(value) + len(",")
		if size > room && step != nil {
			break
		}
		step = append(step, json.RawMessage(value))
	}
	return step
}

// send appends one step. before is how many values the earlier steps have appended, and raises the lengths that the
// conditions expect.
func (f *appendFlags) send(ctx context.Context, s *session, step []any, before int) (uint64, error) {
	conditions := f.conditions.after(f.list, uint64(before))
	index, expects := f.expectLength+uint64(before), s.Flags().Changed("expect-length")
	switch {
	case len(conditions) == 0 && expects:
		return index, s.AppendAt(ctx, f.list, index, step...)
	case len(conditions) == 0:
		return s.Append(ctx, f.list, step...)
	case expects:
		conditions = append(conditions, client.IfLength(f.list, index))
	}
	return s.AppendIf(ctx, f.list, conditions, step...)
}

// explainStop adds to err how much was appended, and how to go on if the append had several steps.
func (f *appendFlags) explainStop(err error, done, step, all int) error {
	skip, unknown := int(f.skip)+done, errors.Is(err, client.ErrUnknown)
	switch {
	case step < all && unknown:
		return fmt.Errorf("%w; %d of %d values are appended, and perhaps the next %d: look at the list, and go on with --skip %d or --skip %d",
			err, done, all, step, skip, skip+step)
	case unknown:
		return err
	case done > 0:
		return fmt.Errorf("%w; %d of %d values are appended: go on with --skip %d", err, done, all, skip)
	}
	return fmt.Errorf("%w; nothing was appended", err)
}
