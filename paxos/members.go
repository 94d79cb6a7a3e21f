package paxos

import (
	"slices"
	"strings"
)

// An ID is a member's name joined to the random identity of its data
// directory. A node that loses its directory has forgotten its promises, and
// comes back as a different acceptor under the same name.
type ID string

const idSeparator = "#"

// NewID joins a name and an identity. An empty identity gives the ID of a vacant seat: a place in a
// membership that waits for a node of that name.
func NewID(name, identity string) ID { return ID(name + idSeparator + identity) }

// Name is the part of the ID that people use.
func (id ID) Name() string {
	name, _, _ := strings.Cut(string(id), idSeparator)
	return name
}

// Vacant reports whether id stands for a seat that no node has taken yet.
func (id ID) Vacant() bool { return strings.HasSuffix(string(id), idSeparator) }

// A Member is one node of a cluster. With weight 0 it learns but does not vote.
type Member struct {
	ID      ID     `json:"id"`
	Address string `json:"address"`
	Weight  int    `json:"weight"`
}

// Votes reports whether m counts towards a quorum.
func (m Member) Votes() bool { return m.Weight > 0 && !m.ID.Vacant() }

// Members is one membership. It is never modified; a change makes a new slice.
type Members []Member

// Quorum reports whether the members for which in returns true hold more than half of the weight. This
// is the paper's majority: any two quorums of one membership share a member.
func (ms Members) Quorum(in func(ID) bool) bool {
	have, total := 0, 0
	for _, m := range ms {
		if !m.Votes() {
			continue
		}
		total += m.Weight
		if in(m.ID) {
			have += m.Weight
		}
	}
	return 2*have > total
}

// Named finds the member with the given name, whatever its identity.
func (ms Members) Named(name string) (Member, bool) {
	i := slices.IndexFunc(ms, func(m Member) bool { return m.ID.Name() == name })
	if i < 0 {
		return Member{}, false
	}
	return ms[i], true
}

// Has reports whether id is a member, of any weight.
func (ms Members) Has(id ID) bool {
	return slices.ContainsFunc(ms, func(m Member) bool { return m.ID == id })
}

// An Era is a membership and the first slot that it governs.
type Era struct {
	From    Slot    `json:"from"`
	Members Members `json:"members"`
}

// A Schedule tells which membership governs which slots, oldest era first. A schedule that reflects the
// log through slot i is final for the slots through i+[Alpha].
type Schedule []Era

// At gives the membership that governs slot. Before the first era it gives nil, which has no quorum.
func (s Schedule) At(slot Slot) Members {
	for _, era := range slices.Backward(s) {
		if era.From <= slot {
			return era.Members
		}
	}
	return nil
}

// Since gives the eras that govern slot or any later one.
func (s Schedule) Since(slot Slot) Schedule {
	for len(s) > 1 && s[1].From <= slot {
		s = s[1:]
	}
	return s
}

// Latest gives the newest era, which may not have begun yet.
func (s Schedule) Latest() Era {
	if len(s) == 0 {
		return Era{}
	}
	return s[len(s)-1]
}
