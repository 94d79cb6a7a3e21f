package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"paxosd/client"
)

// rangeFlags pick entries of a list. A command adds those of them that it takes.
type rangeFlags struct {
	from, last, limit uint64
	since             sinceFlag
}

func (f *rangeFlags) addSince(cmd *cobra.Command) {
	cmd.Flags().Var(&f.since, "since", "start at what was appended since this `TIME`: 10m, or 2026-01-31T09:00:00Z")
}

func (f *rangeFlags) query(cmd *cobra.Command) (client.Query, error) {
	flags := cmd.Flags()
	q := client.Query{Limit: f.limit, Since: f.since.time, MaxAge: f.since.age}
	starts := slices.DeleteFunc([]string{"from", "last", "since"}, func(name string) bool { return !flags.Changed(name) })
	switch {
	case len(starts) > 1:
		return q, usagef("--%s and --%s both say where to start; give one", starts[0], starts[1])
	case flags.Changed("from"):
		q.From = &f.from
	case flags.Changed("last"):
		q.Tail = &f.last
	}
	return q, checkLimit(cmd, f.limit)
}

func checkLimit(cmd *cobra.Command, limit uint64) error {
	if cmd.Flags().Changed("limit") && limit == 0 {
		return usagef("--limit must be at least 1")
	}
	return nil
}

// A sinceFlag is a time, or how long ago that was. The cluster's clock measures the age.
type sinceFlag struct {
	text string
	time time.Time
	age  time.Duration
}

func (f *sinceFlag) String() string { return f.text }
func (f *sinceFlag) Type() string   { return "time" }

func (f *sinceFlag) Set(text string) error {
	if age, err := time.ParseDuration(text); err == nil && age > 0 {
		*f = sinceFlag{text: text, age: age}
	} else if at, err := time.Parse(time.RFC3339, text); err == nil {
		*f = sinceFlag{text: text, time: at}
	} else {
		return errors.New("use an age above zero, such as 10m or 48h, or a time with its zone, such as 2026-01-31T09:00:00Z")
	}
	return nil
}

// explainTrim says how to go on, if err is about entries that are gone.
func explainTrim(err error) error {
	if trimmed, ok := errors.AsType[*client.TrimmedError](err); ok {
		return fmt.Errorf("%w (to go on without the trimmed entries, use --from %d)", err, trimmed.First)
	}
	return err
}
