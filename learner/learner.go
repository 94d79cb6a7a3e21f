// Package learner finds out which values are chosen, and hands them over in
// slot order.
//
// A value is chosen when a quorum has voted for it under one ballot. A learner
// counts the votes that acceptors tell it of, or takes the word of a proposer or
// another learner that has counted them. The package also says when a learner has fallen behind ([CatchUp])
// and when it knows enough for a linearizable read ([Reads]).
package learner

import (
	"maps"
	"slices"

	"paxosd/paxos"
)

// horizon bounds how far past its first unchosen slot a learner keeps proposals.
// The values of later slots are fetched once they are chosen.
const horizon = 8 * paxos.Alpha

// A Learner is not safe for concurrent use.
type Learner struct {
	first     paxos.Slot // the first slot not handed over yet
	highest   paxos.Slot // the highest slot known to be in use anywhere
	proposals map[paxos.Slot][]proposal
	early     map[paxos.Slot]ballots     // votes that have come before their Accept
	chosen    map[paxos.Slot]paxos.Value // known to be chosen, but waiting for an earlier slot
	log       []paxos.Value              // the slots just below first, for peers that are behind
}

type proposal struct {
	ballot paxos.Ballot
	value  paxos.Value
	voters []paxos.ID
}

// ballots has the ballot of each acceptor's vote in one slot.
type ballots map[paxos.ID]paxos.Ballot

// New makes a learner whose slots through applied are handed over already.
// known holds, in slot order, whatever an earlier learner found to be chosen.
func New(applied paxos.Slot, known []paxos.Entry) *Learner {
	l := &Learner{
		first:     applied + 1,
		highest:   applied,
		proposals: map[paxos.Slot][]proposal{},
		early:     map[paxos.Slot]ballots{},
		chosen:    map[paxos.Slot]paxos.Value{},
	}
	for _, e := range slices.Backward(known) {
		if e.Slot == l.trimmed() {
			l.log = append(l.log, e.Value)
		}
	}
	slices.Reverse(l.log)
	l.OnChosen(paxos.Chosen{Entries: known})
	return l
}

// First is the first slot that [Learner.Next] has not handed over.
func (l *Learner) First() paxos.Slot { return l.first }

// Highest is the highest slot known to be in use. While it is not below
// [Learner.First], there are slots that someone has to finish.
func (l *Learner) Highest() paxos.Slot { return l.highest }

// InUse notes that some node has a proposal in slot.
func (l *Learner) InUse(slot paxos.Slot) { l.highest = max(l.highest, slot) }

// OnAccept notes a proposal, so that votes and commits need not carry values.
func (l *Learner) OnAccept(m paxos.Accept) {
	l.note(paxos.Vote{Slot: m.Slot, Ballot: m.Ballot, Value: m.Value})
	l.OnCommit(paxos.Commit{Ballot: m.Ballot, First: m.First})
}

// OnAccepted counts a vote, for this node's ballot or for another's. A vote can
// overtake its Accept, so each acceptor's latest vote is kept until the Accept comes.
func (l *Learner) OnAccepted(from paxos.ID, m paxos.Accepted) {
	switch p := l.find(m.Slot, m.Ballot); {
	case p != nil && !slices.Contains(p.voters, from):
		p.voters = append(p.voters, from)
	case p == nil && l.keeps(m.Slot):
		if l.early[m.Slot] == nil {
			l.early[m.Slot] = ballots{}
		}
		l.early[m.Slot][from] = m.Ballot
	}
}

// OnVotes counts the votes that an acceptor reports, as it does in a Promise.
func (l *Learner) OnVotes(from paxos.ID, votes []paxos.Vote) {
	for _, v := range votes {
		l.note(v)
		l.OnAccepted(from, paxos.Accepted{Ballot: v.Ballot, Slot: v.Slot})
	}
}

// OnCommit takes a proposer's word that its proposals below m.First are chosen. A proposal
// under another ballot may hold a value that lost, so a slot that has only such a proposal stays undecided.
func (l *Learner) OnCommit(m paxos.Commit) {
	for slot := l.first; slot < min(m.First, l.first+horizon); slot++ {
		if p := l.find(slot, m.Ballot); p != nil {
			l.chosen[slot] = p.value
		}
	}
}

// OnChosen takes another learner's word for what is chosen.
func (l *Learner) OnChosen(m paxos.Chosen) {
	for _, e := range m.Entries {
		if e.Slot >= l.first {
			l.chosen[e.Slot] = e.Value
			l.InUse(e.Slot)
		}
	}
}

// Next hands over slot [Learner.First] if it is chosen. Votes are counted only
// here, because only now is the membership of that slot sure to be known.
func (l *Learner) Next(schedule paxos.Schedule) (paxos.Entry, bool) {
	slot := l.first
	value, ok := l.chosen[slot]
	if !ok {
		value, ok = l.count(slot, schedule.At(slot))
	}
	if !ok {
		return paxos.Entry{}, false
	}
	delete(l.chosen, slot)
	delete(l.proposals, slot)
	delete(l.early, slot)
	l.log = append(l.log, value)
	l.first++
	return paxos.Entry{Slot: slot, Value: value}, true
}

// Skip moves past the slots through applied, whose outcome came in a snapshot.
func (l *Learner) Skip(applied paxos.Slot) {
	l.first, l.log = applied+1, nil
	l.InUse(applied)
	maps.DeleteFunc(l.chosen, func(s paxos.Slot, _ paxos.Value) bool { return s <= applied })
	maps.DeleteFunc(l.proposals, func(s paxos.Slot, _ []proposal) bool { return s <= applied })
	maps.DeleteFunc(l.early, func(s paxos.Slot, _ ballots) bool { return s <= applied })
}

func (l *Learner) count(slot paxos.Slot, members paxos.Members) (paxos.Value, bool) {
	for _, p := range l.proposals[slot] {
		if members.Quorum(func(id paxos.ID) bool { return slices.Contains(p.voters, id) }) {
			return p.value, true
		}
	}
	return paxos.Value{}, false
}

// note keeps a proposal, and credits it with the votes that came before it.
func (l *Learner) note(v paxos.Vote) {
	l.InUse(v.Slot)
	if !l.keeps(v.Slot) || l.find(v.Slot, v.Ballot) != nil {
		return
	}
	// Had a lower ballot's value been chosen, this ballot would carry it too. So
	// lower proposals of other values are dead, and need take no memory.
	live := slices.DeleteFunc(l.proposals[v.Slot], func(p proposal) bool {
		return p.ballot.Less(v.Ballot) && p.value.ID != v.Value.ID
	})
	if len(live) > 0 && live[0].value.ID == v.Value.ID {
		v.Value = live[0].value // one copy of the data serves every ballot
	}
	p := proposal{ballot: v.Ballot, value: v.Value}
	for voter, ballot := range l.early[v.Slot] {
		if ballot == v.Ballot {
			p.voters = append(p.voters, voter)
			delete(l.early[v.Slot], voter)
		}
	}
	l.proposals[v.Slot] = append(live, p)
}

func (l *Learner) keeps(slot paxos.Slot) bool { return l.first <= slot && slot < l.first+horizon }

func (l *Learner) find(slot paxos.Slot, b paxos.Ballot) *proposal {
	proposals := l.proposals[slot]
	for i := range proposals {
		if proposals[i].ballot == b {
			return &proposals[i]
		}
	}
	return nil
}
