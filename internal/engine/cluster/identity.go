package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"paxosd/paxos"
)

// An identity is hexadecimal: randomDigits random digits, and then timeDigits for the time of its
// making, in Unix milliseconds. An identity that a node of format 1 made has 16 digits, all random.
const (
	randomDigits = 8
	timeDigits   = 11
)

// NewID gives a node a new identity.
func NewID(name string, random uint32, millis uint64) paxos.ID {
	return paxos.NewID(name, fmt.Sprintf("%0*x%0*x", randomDigits, random, timeDigits, min(millis, 1<<(4*timeDigits)-1)))
}

// NextBoot gives the boot number whose count of starts is that of last plus starts. A node's first boot
// number is 1. Later ones have the count in their high 32 bits and random in the low 32, so a directory
// that is rolled back or cloned does not repeat a boot number. Nodes of format 2 stored the count
// alone, and last may be such a number.
func NextBoot(last, starts uint64, random uint32) uint64 {
	if last == 0 {
		return 1
	}
	return (cmp.Or(last>>32, last)+starts)<<32 | uint64(random)
}

// founded gives the median of the times at which the founders got their identities. An identity of
// format 1 has no time, and counts as 0.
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

// Repeats reports whether c is a second founding of the cluster that older founded: it has the same
// names at the same addresses, is no older, and was not restored from a backup. The addresses must
// match because unrelated clusters often use the same names.
func (c Charter) Repeats(older Charter) bool {
	same := slices.EqualFunc(c.Founders, older.Founders, func(a, b paxos.Member) bool {
		return a.ID.Name() == b.ID.Name() && a.Address == b.Address
	})
	return same && c.Base == Base{} && c.ID() != older.ID() && older.founded() <= c.founded()
}
