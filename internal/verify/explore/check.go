package explore

import (
	"fmt"
	"slices"

	"paxosd/paxos"
)

// violation holds a state against the three safety requirements of "Paxos Made
// Simple". What is chosen is worked out here from all votes ever cast, with no
// help from the code under test.
func (s *search) violation(w world) string {
	var buf [8]paxos.Vote
	chosen := buf[:0]
	for i := range acceptors {
		for _, v := range s.states[w[i]].voted {
			// Two of three are a quorum.
			if slices.ContainsFunc(w[i+1:acceptors], func(id local) bool { return hasVote(s.states[id].voted, v) }) {
				chosen = append(chosen, v)
			}
		}
	}
	for i, v := range chosen {
		if !s.submitted(w, v.Value.ID) {
			return fmt.Sprintf("%v is chosen in slot %d, and was never submitted", v.Value.ID, v.Slot)
		}
		for _, other := range chosen[:i] {
			if other.Slot == v.Slot && other.Value.ID != v.Value.ID {
				return fmt.Sprintf("both %v and %v are chosen in slot %d", other.Value.ID, v.Value.ID, v.Slot)
			}
		}
	}
	for i := acceptors; i < actors; i++ {
		for _, e := range s.states[w[i]].learned {
			if !slices.ContainsFunc(chosen, func(v paxos.Vote) bool { return v.Slot == e.Slot && v.Value.ID == e.Value.ID }) {
				return fmt.Sprintf("%s has learned %v in slot %d, where it is not chosen", ids[i].Name(), e.Value.ID, e.Slot)
			}
		}
	}
	return ""
}

func hasVote(votes []paxos.Vote, v paxos.Vote) bool {
	return slices.ContainsFunc(votes, func(other paxos.Vote) bool {
		return other.Slot == v.Slot && other.Ballot == v.Ballot && other.Value.ID == v.Value.ID
	})
}

func (s *search) submitted(w world, id paxos.ValueID) bool {
	i := slices.Index(ids[:], id.Origin)
	if i < acceptors {
		return id == paxos.ValueID{}
	}
	return id.Boot <= uint64(s.states[w[i]].restarts+1) && id.Seq <= uint64(s.bound.Values[i-acceptors])
}
