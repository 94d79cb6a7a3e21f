// Package acceptor is the memory of Paxos: it makes promises and casts votes.
//
// It has the two rules of "Paxos Made Simple", section 2.2. It answers a Prepare with a promise to
// refuse every lower ballot, and with the votes that it has cast. It votes for a proposal unless it has
// promised a higher ballot (P1a). A vote is what the paper calls an accepted proposal. One promise
// covers all slots, as in section 3.
package acceptor

import (
	"cmp"
	"slices"

	"paxosd/paxos"
)

// State is what an acceptor must remember across a crash.
type State struct {
	Promised paxos.Ballot
	Trimmed  paxos.Slot   // slots through this one are chosen, and their votes forgotten
	Votes    []paxos.Vote // of several for one slot, the last counts
}

// An Acceptor is not safe for concurrent use. No reply that it returns may be
// sent until what [Acceptor.Unsaved] gives is durable.
type Acceptor struct {
	promised paxos.Ballot
	trimmed  paxos.Slot
	votes    []paxos.Vote // the latest vote in each slot above trimmed, by slot
	unsaved  State
}

// New makes an acceptor from its saved state. The zero State gives an acceptor that has done nothing
// yet.
func New(saved State) *Acceptor {
	a := &Acceptor{promised: saved.Promised}
	for _, v := range saved.Votes {
		a.put(v)
	}
	a.Trim(saved.Trimmed)
	return a
}

// Prepare is phase 1b. It returns a Promise or a Refusal. The ballot that is promised already is
// granted again, so a proposer can repeat a lost Prepare, or ask for the next page of votes.
func (a *Acceptor) Prepare(m paxos.Prepare) paxos.Body {
	if m.Ballot.Less(a.promised) {
		return paxos.Refusal{Promised: a.promised}
	}
	a.promise(m.Ballot)

	// The promise starts above the trimmed slots, so that "I forgot my vote"
	// cannot be read as "I did not vote".
	reply := paxos.Promise{Ballot: m.Ballot, From: max(m.From, a.trimmed+1)}
	start, _ := a.find(reply.From)
	size := 0
	for _, v := range a.votes[start:] {
		if size >= paxos.PageBytes || len(reply.Votes) == paxos.PageSlots {
			reply.Until = v.Slot
			break
		}
		reply.Votes = append(reply.Votes, v)
		size += len(v.Value.Data)
	}
	return reply
}

// Accept is phase 2b. It returns an Accepted or a Refusal, or nil for a trimmed
// slot, which is chosen already and needs no more votes.
func (a *Acceptor) Accept(m paxos.Accept) paxos.Body {
	if m.Ballot.Less(a.promised) {
		return paxos.Refusal{Promised: a.promised}
	}
	if m.Slot <= a.trimmed {
		return nil
	}
	// A vote is a promise too, or a lower ballot could overwrite it.
	a.promise(m.Ballot)
	if held, ok := a.Vote(m.Slot); !ok || held.Ballot != m.Ballot {
		vote := paxos.Vote{Slot: m.Slot, Ballot: m.Ballot, Value: m.Value}
		a.put(vote)
		a.unsaved.Votes = append(a.unsaved.Votes, vote)
	}
	return paxos.Accepted{Ballot: m.Ballot, Slot: m.Slot}
}

// Probe reports the highest slot that this acceptor has voted in or trimmed. It has never voted above
// that slot.
func (a *Acceptor) Probe(m paxos.Probe) paxos.Probed {
	highest := a.trimmed
	if n := len(a.votes); n > 0 {
		highest = a.votes[n-1].Slot
	}
	return paxos.Probed{ID: m.ID, Highest: highest}
}

// Trim forgets the votes through a slot. The node must be able to give a peer
// the outcome of those slots, also after a crash.
func (a *Acceptor) Trim(through paxos.Slot) {
	a.trimmed = max(a.trimmed, through)
	keep, _ := a.find(a.trimmed + 1)
	a.votes = slices.Delete(a.votes, 0, keep)
}

// Vote gives the latest vote in slot, if there is one.
func (a *Acceptor) Vote(slot paxos.Slot) (paxos.Vote, bool) {
	if i, ok := a.find(slot); ok {
		return a.votes[i], true
	}
	return paxos.Vote{}, false
}

// Unsaved hands over the promise and votes made since the last call. Promised
// is zero if the promise has not changed.
func (a *Acceptor) Unsaved() State {
	changes := a.unsaved
	a.unsaved = State{}
	return changes
}

// State gives all that the acceptor remembers. The result is valid until the next call of any method.
func (a *Acceptor) State() State {
	return State{Promised: a.promised, Trimmed: a.trimmed, Votes: a.votes}
}

func (a *Acceptor) promise(b paxos.Ballot) {
	if b != a.promised {
		a.promised = b
		a.unsaved.Promised = b
	}
}

func (a *Acceptor) put(v paxos.Vote) {
	if i, ok := a.find(v.Slot); ok {
		a.votes[i] = v
	} else {
		a.votes = slices.Insert(a.votes, i, v)
	}
}

func (a *Acceptor) find(slot paxos.Slot) (int, bool) {
	return slices.BinarySearchFunc(a.votes, slot, func(v paxos.Vote, s paxos.Slot) int {
		return cmp.Compare(v.Slot, s)
	})
}
