package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"paxosd/client"
)

// conditionFlags guard a write.
type conditionFlags struct{ locks, lengths pairsFlag }

func (f *conditionFlags) add(cmd *cobra.Command) {
	f.locks.form, f.lengths.form = "NAME=TOKEN, such as billing=7", "LIST=N, such as offsets=41"
	cmd.Flags().Var(&f.locks, "if-lock", "write only while that grant has the lock, as `NAME=TOKEN`; can be repeated")
	cmd.Flags().Var(&f.lengths, "if-length", "write only if that list has N entries, as `LIST=N`; can be repeated")
}

// after gives the conditions for a write that follows this command's own appends to list.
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

// maxBytes bounds what the conditions add to a body, with one on list for --expect-length.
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
