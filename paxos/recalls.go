package paxos

import (
	"cmp"
	"slices"
)

// A Recall names one recovery of an acceptor that may have lost promises or votes, as when its disk was
// rolled back. The node runs phase 1 under Ballot, and adopts the highest vote in each slot before it
// votes again. A recall makes void every promise that the node gave before it.
type Recall struct {
	// Era is the first slot of the node's latest membership. Recalls are ordered by Era first, because
	// a node's next recall is sure to have a higher ballot only within one membership, where any two
	// quorums share a member.
	Era    Slot   `json:"era,omitzero"`
	Ballot Ballot `json:"ballot"`
}

// Less reports whether r is an earlier recall of its node than other.
func (r Recall) Less(other Recall) bool {
	return r.Era < other.Era || r.Era == other.Era && r.Ballot.Less(other.Ballot)
}

// Recalls holds each node's latest recall, sorted by the node's ID. It is never modified; a change
// makes a new slice.
type Recalls []Recall

// Of gives a node's latest recall, or the zero Recall.
func (rs Recalls) Of(node ID) Recall {
	if i, found := rs.find(node); found {
		return rs[i]
	}
	return Recall{}
}

// With merges more into a copy of rs, keeping the latest recall of each node.
func (rs Recalls) With(more ...Recall) Recalls {
	for _, r := range more {
		switch i, found := rs.find(r.Ballot.Member); {
		case !found:
			rs = slices.Concat(rs[:i], Recalls{r}, rs[i:])
		case rs[i].Less(r):
			rs = slices.Concat(rs[:i], Recalls{r}, rs[i+1:])
		}
	}
	return rs
}

func (rs Recalls) find(node ID) (int, bool) {
	return slices.BinarySearchFunc(rs, node, func(r Recall, node ID) int { return cmp.Compare(r.Ballot.Member, node) })
}
