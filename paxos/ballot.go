package paxos

import (
	"cmp"
	"fmt"
)

// A Ballot numbers one attempt to get values chosen. Ballots are totally
// ordered, and the zero Ballot is below all that a proposer uses.
//
// No ballot is used twice: Member tells proposers apart, and Boot tells apart
// the incarnations of one proposer, which therefore needs no disk write to bid.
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

// String gives the round and the member's name, as in "7.n2", and from the
// member's second incarnation on the boot count too, as in "7.n2/3".
func (b Ballot) String() string {
	switch {
	case b == Ballot{}:
		return "0"
	case b.Boot > 1:
		return fmt.Sprintf("%d.%s/%d", b.Round, b.Member.Name(), starts(b.Boot))
	}
	return fmt.Sprintf("%d.%s", b.Round, b.Member.Name())
}

// starts gives the count in a boot number, whose low 32 bits may be drawn at random.
func starts(boot uint64) uint64 { return cmp.Or(boot>>32, boot) }
