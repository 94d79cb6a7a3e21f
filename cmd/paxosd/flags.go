package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"paxosd/client"
)

// rangeFlags pick entries of a list. Each command registers only the flags that it takes.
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

// conditionFlags guard a write.
type conditionFlags struct{ locks, lengths pairsFlag }

func (f *conditionFlags) add(cmd *cobra.Command) {
	f.locks.form, f.lengths.form = "NAME=TOKEN, such as billing=7", "LIST=N, such as offsets=41"
	cmd.Flags().Var(&f.locks, "if-lock", "write only while that grant has the lock, as `NAME=TOKEN`; can be repeated")
	cmd.Flags().Var(&f.lengths, "if-length", "write only if that list has N entries, as `LIST=N`; can be repeated")
}

// after gives the conditions for one request. This run has already added appended values to list, so a condition on
// that list's length is raised by as many.
func (f *conditionFlags) after(list string, appended uint64) (conditions []client.Condition) {
	for _, p := range f.locks.pairs {
		conditions = append(conditions, client.IfLock(p.name, p.number))
	}
	for _, p := range f.lengths.pairs {
		if p.name == cmp.Or(list, "default") {
			p.number += appended
		}
		conditions = append(conditions, client.IfLength(p.name, p.number))
	}
	return conditions
}

// maxBytes bounds the bytes that the conditions add to a body. It includes the condition on list that
// --expect-length becomes when there are other conditions.
func (f *conditionFlags) maxBytes(list string) (size int) {
	given := slices.Concat(f.locks.pairs, f.lengths.pairs)
	if len(given) == 0 {
		return 0
	}
	for _, p := range append(given, pair{name: list}) {
		size += len(`{"list":"default","length":18446744073709551615},`) + len(p.name)*len(`\u0000`)
	}
	return size
}

// A pairsFlag takes NAME=NUMBER any number of times. The name may hold = too.
type pairsFlag struct {
	form  string
	pairs []pair
}

type pair struct {
	name   string
	number uint64
}

func (f *pairsFlag) String() string { return "" }
func (f *pairsFlag) Type() string   { return "pair" }

func (f *pairsFlag) Set(text string) error {
	at := strings.LastIndex(text, "=")
	number, err := strconv.ParseUint(text[at+1:], 10, 64)
	if at < 1 || err != nil {
		return fmt.Errorf("use %s", f.form)
	}
	f.pairs = append(f.pairs, pair{text[:at], number})
	return nil
}

func addListFlag(cmd *cobra.Command, name *string) {
	cmd.Flags().StringVar(name, "list", "default", "the list's `NAME`")
}

// A choice is a flag that takes one of a few words.
type choice struct {
	value string
	words []string
}

// choiceFlag adds such a flag, with shell completion.
func choiceFlag(cmd *cobra.Command, name, value, usage string, words ...string) *string {
	c := &choice{value, words}
	cmd.Flags().Var(c, name, usage)
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp))
	return &c.value
}

func (c *choice) String() string { return c.value }

func (c *choice) Type() string { return strings.Join(c.words, "|") }

func (c *choice) Set(text string) error {
	for _, word := range c.words {
		if strings.EqualFold(text, word) {
			c.value = word
			return nil
		}
	}
	return fmt.Errorf("use %s", strings.Join(c.words, " or "))
}

// splitList splits at commas, and forgives spaces and a comma at the end.
func splitList(text string) (items []string) {
	for item := range strings.SplitSeq(text, ",") {
		item = strings.TrimSpace(item)
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}
