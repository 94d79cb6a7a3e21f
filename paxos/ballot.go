package paxos

import (
	"cmp"
	"fmt"
)

// A Ballot numbers one attempt to get values chosen; the paper calls it a proposal number. Ballots are
// totally ordered, and the zero Ballot is below every ballot that a proposer uses.
//
// No ballot is used twice: Member tells proposers apart, and Boot tells apart the incarnations of one
// proposer, that is, its runs from one start to the next. So a proposer need not store the ballots that
// it has used.
type Ballot struct {
	Round  uint64 `json:"round"`
	Member ID     `json:"member"`
	Boot   uint64 `json:"boot,omitzero"`
}

// Less reports whether b is a lower ballot than other.
func (b Ballot) Less(other Ballot) bool {
	if b.Round != other.Round {
		return b.Round < other.Round
	}
	return cmp.Or(cmp.Compare(b.Member, other.Member), cmp.Compare(b.Boot, other.Boot)) < 0
}

// String gives the round and the member's name, as in "7.n2". From the member's second incarnation on,
// it adds the count of starts, as in "7.n2/3".
func (b Ballot) String() string {
	switch {
	case b == Ballot{}:
		return "0"
	case b.Boot > 1:
		return fmt.Sprintf("%d.%s/%d", b.Round, b.Member.Name(), starts(b.Boot))
	}
	return fmt.Sprintf("%d.%s", b.Round, b.Member.Name())
}

// starts gives the count of starts in a boot number. A boot number is either that count alone, or the
// count in its high 32 bits and random bits in the rest.
func starts(boot uint64) uint64 { return cmp.Or(boot>>32, boot) }
