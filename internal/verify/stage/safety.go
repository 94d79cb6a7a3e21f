package stage

import (
	"fmt"
	"slices"

	"paxosd/internal/verify/describe"
	"paxosd/paxos"
)

// quorum is how many of the acceptors choose a value. The checks and the explanations do their own counting, so that
// they stay right when the code under test is wrong.
const quorum = 2

// A History is all that the actors have ever voted for and learned, including what they have since forgotten.
type History struct {
	Voted   [Acceptors][]paxos.Vote
	Learned [Proposers][]paxos.Entry
}

// Violation checks a history against the three safety requirements of "Paxos Made Simple", and says which one it
// breaks. It is empty if the history is safe.
func (h *History) Violation(submitted func(paxos.ValueID) bool, name describe.Namer) string {
	var buf [8]paxos.Vote
	chosen := h.appendChosen(buf[:0])
	for i, v := range chosen {
		if !v.Value.IsNoop() && !submitted(v.Value.ID) {
			return fmt.Sprintf("%s is chosen in slot %d, and was never submitted", name(v.Value), v.Slot)
		}
		for _, other := range chosen[:i] {
			if other.Slot == v.Slot && other.Value.ID != v.Value.ID {
				return fmt.Sprintf("both %s and %s are chosen in slot %d", name(other.Value), name(v.Value), v.Slot)
			}
		}
	}
	for i, learned := range h.Learned {
		for _, e := range learned {
			if !holds(chosen, e.Slot, e.Value) {
				return fmt.Sprintf("%s has learned %s in slot %d, where it is not chosen", IDs[Acceptors+i].Name(), name(e.Value), e.Slot)
			}
		}
	}
	return ""
}

// appendChosen adds each value that two acceptors have voted for under one ballot, once for each slot.
func (h *History) appendChosen(chosen []paxos.Vote) []paxos.Vote {
	for i, votes := range h.Voted {
		for _, v := range votes {
			seconded := slices.ContainsFunc(h.Voted[i+1:], func(others []paxos.Vote) bool { return hasVote(others, v) })
			if seconded && !holds(chosen, v.Slot, v.Value) {
				chosen = append(chosen, v)
			}
		}
	}
	return chosen
}

func hasVote(votes []paxos.Vote, v paxos.Vote) bool {
	return slices.ContainsFunc(votes, func(other paxos.Vote) bool {
		return other.Slot == v.Slot && other.Ballot == v.Ballot && other.Value.ID == v.Value.ID
	})
}

// holds reports whether any of the votes is for a value in a slot.
func holds(votes []paxos.Vote, slot paxos.Slot, value paxos.Value) bool {
	return slices.ContainsFunc(votes, func(v paxos.Vote) bool { return v.Slot == slot && v.Value.ID == value.ID })
}
