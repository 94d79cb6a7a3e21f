package paxos

import (
	"cmp"
	"slices"
)

// A Recall names one phase 1 with which a node that may have forgotten gets its vote back. It
// makes void every promise that the node gave before.
type Recall struct {
	// Era is the first slot of the node's latest membership. Only within one membership must
	// the ballots of a node's recalls rise, since only there do their quorums meet.
	Era    Slot   `json:"era,omitzero"`
	Ballot Ballot `json:"ballot"`
}

// Less reports whether r is an earlier recall of its node than other.
func (r Recall) Less(other Recall) bool {
	return r.Era < other.Era || r.Era == other.Era && r.Ballot.Less(other.Ballot)
}

// Recalls holds each node's latest recall, in order of node. It is never modified; a change
// makes a new one.
type Recalls []Recall

// Of gives a node's latest recall, or the zero Recall.
func (rs Recalls) Of(node ID) Recall {
	if i, found := rs.find(node); found {
		return rs[i]
	}
	return Recall{}
}

// With gives the later recall of each node, of those in rs and in more.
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
