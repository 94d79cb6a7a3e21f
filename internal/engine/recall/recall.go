// Package recall is how an acceptor that may have forgotten gets its vote back. It is pure, as
// the roles are, and spec/ has its model.
//
// The node runs phase 1, and takes up the highest vote in each slot. A value that was chosen with
// a vote that it lost has another voter, and so is among those. A value that was not chosen yet
// never will be under its old ballot, which the recall has outbid. A promise that it lost may
// still be on its way to a proposer, so promises tell of recalls; see [paxos.Recalls].
package recall

import (
	"maps"
	"slices"

	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

// Ask is a Prepare from a node in doubt. Acceptors that are in doubt answer it too.
type Ask struct {
	paxos.Prepare
	Era paxos.Slot `json:"era,omitzero"` // see [paxos.Recall]
}

// Answer grants an Ask. Nothing is ever proposed on the strength of it.
type Answer struct {
	paxos.Promise
	Sound bool `json:"sound,omitzero"` // the sender is not in doubt
	// Last is the slot of its highest vote, if that is on a later page. A busy cluster outbids the
	// recall before that page is asked for, but then it also chooses that slot.
	Last paxos.Slot `json:"last,omitzero"`
}

// Kind implements [paxos.Body].
func (Ask) Kind() string { return "recall" }

// Kind implements [paxos.Body].
func (Answer) Kind() string { return "recalled" }

// A Recall is one attempt, under one ballot. Its methods take the node's first unapplied slot,
// and the memberships that it has applied. It is not safe for concurrent use.
type Recall struct {
	// Unrecorded is for a cluster below format 3, whose promises tell of no recalls. A learner then
	// counts the votes that a voter takes up, which is safe only if it has heard all the others.
	Unrecorded bool

	name    paxos.Recall
	self    paxos.ID
	answers map[paxos.ID]Answer // the pages of each voter joined, without their votes
	votes   map[paxos.Slot]vote // the highest in each slot
	recalls paxos.Recalls       // all that the answers tell of
}

type vote struct {
	paxos.Vote
	changes []replica.Change // in its value
}

// New begins an attempt by the node whose ballot it is.
func New(name paxos.Recall) *Recall {
	return &Recall{name: name, self: name.Ballot.Member, answers: map[paxos.ID]Answer{}, votes: map[paxos.Slot]vote{}}
}

// Memberships gives those in which the node may have voted. The votes may hold a change that
// was chosen, and whose new members alone know what followed.
func (r *Recall) Memberships(first paxos.Slot, schedule paxos.Schedule) (all []paxos.Members) {
	for _, era := range schedule.Since(first) {
		all = append(all, era.Members)
	}
	for _, v := range r.votesFrom(first) {
		for _, change := range v.changes {
			if change.Replaces >= schedule.Latest().From { // or else it has been overtaken
				all = append(all, change.Members)
			}
		}
	}
	return all
}

// Missing gives the acceptors that the recall waits for. It is done when there are none: each
// membership has answered with a quorum of sound voters, or else with all of its voters.
func (r *Recall) Missing(first paxos.Slot, schedule paxos.Schedule) (missing []paxos.ID) {
	// An attempt from before the latest membership is never done.
	if !r.heard(r.self, first) || r.name.Era < schedule.Latest().From && !r.Unrecorded {
		missing = append(missing, r.self)
	}
	memberships := r.Memberships(first, schedule)
	needsAll := r.Unrecorded && slices.ContainsFunc(memberships, func(ms paxos.Members) bool { return ms.Has(r.self) })
	for _, members := range memberships {
		if !needsAll && members.Quorum(func(id paxos.ID) bool { return r.vouches(id, first) }) {
			continue
		}
		for _, m := range members {
			if m.Votes() && !r.heard(m.ID, first) && !slices.Contains(missing, m.ID) {
				missing = append(missing, m.ID)
			}
		}
	}
	return missing
}

// heard reports whether an acceptor has told all about the slots from first on.
func (r *Recall) heard(id paxos.ID, first paxos.Slot) bool {
	answer, ok := r.current(id)
	return ok && answer.From <= first && (answer.Until == 0 || answer.Last != 0 && answer.Last < first)
}

// vouches reports whether it has done so while it was sound.
func (r *Recall) vouches(id paxos.ID, first paxos.Slot) bool {
	return r.heard(id, first) && r.answers[id].Sound
}

// current gives an acceptor's answer, unless it has recalled since and so may have forgotten it.
func (r *Recall) current(id paxos.ID) (Answer, bool) {
	answer, ok := r.answers[id]
	return answer, ok && !answer.Recalls.Of(id).Less(r.recalls.Of(id))
}

// Ask asks each voter that has more to tell, or may have become sound. The node's own acceptor
// comes first, so that no peer knows of an attempt that a crash could make it forget.
func (r *Recall) Ask(first paxos.Slot, schedule paxos.Schedule, out *paxos.Outbox) {
	if !r.heard(r.self, first) {
		r.ask(r.self, first, out)
		return
	}
	asked := []paxos.ID{r.self}
	for _, m := range slices.Concat(r.Memberships(first, schedule)...) {
		if m.Votes() && !slices.Contains(asked, m.ID) && !r.vouches(m.ID, first) {
			asked = append(asked, m.ID)
			r.ask(m.ID, first, out)
		}
	}
}

func (r *Recall) ask(id paxos.ID, first paxos.Slot, out *paxos.Outbox) {
	if answer, ok := r.current(id); ok && answer.From <= first {
		first = max(first, answer.Until)
	}
	out.Send(id, Ask{paxos.Prepare{Ballot: r.name.Ballot, From: first}, r.name.Era})
}

// OnAnswer collects an answer, and reports whether it has told anything new.
func (r *Recall) OnAnswer(from paxos.ID, m Answer) (news bool) {
	if m.Ballot != r.name.Ballot {
		return false
	}
	for _, v := range m.Votes {
		if r.votes[v.Slot].Ballot.Less(v.Ballot) {
			r.votes[v.Slot] = vote{v, replica.Changes(v.Value)}
		}
	}
	m.Votes, r.recalls = nil, r.recalls.With(m.Recalls...)
	switch had, ok := r.current(from); {
	case m.Recalls.Of(from).Less(r.recalls.Of(from)):
		return false
	case ok && m.From == had.Until:
		m.From, m.Sound = had.From, m.Sound && had.Sound
	case ok && m.From >= had.From && (had.Until == 0 || m.From < had.Until) && (had.Sound || !m.Sound):
		return false
	}
	r.answers[from] = m
	return true
}

// An Outcome is what a recall has found, for [Acceptor.TakeUp].
type Outcome struct {
	Recall  paxos.Recall
	Applied paxos.Slot // it says nothing of the slots through this one
	Votes   []paxos.Vote
	Recalls paxos.Recalls
}

// Outcome is for a recall that misses nobody.
func (r *Recall) Outcome(first paxos.Slot) Outcome {
	o := Outcome{Recall: r.name, Applied: first - 1, Recalls: r.recalls}
	for _, v := range r.votesFrom(first) {
		o.Votes = append(o.Votes, v.Vote)
	}
	return o
}

func (r *Recall) votesFrom(first paxos.Slot) (votes []vote) {
	for _, slot := range slices.Sorted(maps.Keys(r.votes)) {
		if slot >= first {
			votes = append(votes, r.votes[slot])
		}
	}
	return votes
}
