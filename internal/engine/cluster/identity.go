package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"paxosd/paxos"
)

// An identity is randomDigits of chance and then timeDigits of Unix milliseconds, in
// hexadecimal. One that format 1 made has 16 digits, all random.
const (
	randomDigits = 8
	timeDigits   = 11
)

// NewID gives a node a new identity.
func NewID(name string, random uint32, millis uint64) paxos.ID {
	return paxos.NewID(name, fmt.Sprintf("%0*x%0*x", randomDigits, random, timeDigits, min(millis, 1<<(4*timeDigits)-1)))
}

// NextBoot gives the boot number so many starts after another. The first is 1. Later ones have the
// count in their high 32 bits and chance in the rest, so a directory that is rolled back or cloned
// repeats none. Format 2 only counted.
func NextBoot(last, starts uint64, random uint32) uint64 {
	if last == 0 {
		return 1
	}
	return (cmp.Or(last>>32, last)+starts)<<32 | uint64(random)
}

// founded is the median of the times when the founders got their identities, or 0 if
// they do not tell.
func (c Charter) founded() uint64 {
	times := make([]uint64, len(c.Founders))
	for i, m := range c.Founders {
		if identity := strings.TrimPrefix(string(m.ID), string(paxos.NewID(m.ID.Name(), ""))); len(identity) == randomDigits+timeDigits {
			times[i], _ = strconv.ParseUint(identity[randomDigits:], 16, 64)
		}
	}
	slices.Sort(times)
	return times[len(times)/2]
}

// Repeats reports whether the charter founds again, on nothing, what older has founded:
// the same names at the same addresses. Names alone prove nothing.
func (c Charter) Repeats(older Charter) bool {
	same := slices.EqualFunc(c.Founders, older.Founders, func(a, b paxos.Member) bool {
		return a.ID.Name() == b.ID.Name() && a.Address == b.Address
	})
	return same && c.Base == Base{} && c.ID() != older.ID() && older.founded() <= c.founded()
}
