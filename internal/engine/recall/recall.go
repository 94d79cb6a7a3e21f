// Package recall is how an acceptor that is in doubt, because it may have lost promises or votes,
// becomes fit to vote again. The package is pure, as the roles are, and spec/ has its model.
//
// The node runs phase 1 under a new ballot, and adopts the highest vote in each slot. That makes up for
// each kind of loss. If a lost vote helped to choose a value, another voter of that quorum reports the
// value. If a lost vote had not chosen its value yet, it never will, because the recall has outbid its
// ballot. A lost promise may still be on its way to a proposer, so promises list the recalls that their
// senders know of, and the proposer drops a promise that is older than its sender's recall; see
// [paxos.Recalls].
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

// Answer grants an Ask. It is a type of its own so that no proposer takes it for a promise.
type Answer struct {
	paxos.Promise
	Sound bool `json:"sound,omitzero"` // the sender is not in doubt
	// Last is the slot of the sender's highest vote, if that vote is on a later page. A busy cluster
	// outbids the recall before it can ask for that page. But such a cluster soon chooses slot Last
	// too, and once the node has applied that slot it needs no later page.
	Last paxos.Slot `json:"last,omitzero"`
}

// Kind implements [paxos.Body].
func (Ask) Kind() string { return "recall" }

// Kind implements [paxos.Body].
func (Answer) Kind() string { return "recalled" }

// A Recall is one attempt, under one ballot. Its methods take the node's first unapplied slot,
// and the memberships that it has applied. It is not safe for concurrent use.
type Recall struct {
	// BelowFormat3 is set in a cluster below format 3, whose promises list no recalls. Learners there
	// cannot tell an adopted vote from one that was cast, and count both. That is safe only if the
	// recall has heard every other voter, so a quorum is not enough.
	BelowFormat3 bool

	name    paxos.Recall
	self    paxos.ID
	answers map[paxos.ID]Answer // each voter's pages joined into one answer, without the votes
	votes   map[paxos.Slot]vote // the highest vote in each slot
	recalls paxos.Recalls       // every recall that any answer has listed
}

type vote struct {
	paxos.Vote
	changes []replica.Change // the membership changes in the vote's value
}

// New begins an attempt by the node that name's ballot belongs to.
func New(name paxos.Recall) *Recall {
	return &Recall{name: name, self: name.Ballot.Member, answers: map[paxos.ID]Answer{}, votes: map[paxos.Slot]vote{}}
}

// Memberships gives the memberships in which the node may have voted, all of which the recall must ask.
// They include those that the reported votes would bring in: such a change may have been chosen, and
// then only its new members know what followed.
func (r *Recall) Memberships(first paxos.Slot, schedule paxos.Schedule) (all []paxos.Members) {
	for _, era := range schedule.Since(first) {
		all = append(all, era.Members)
	}
	for _, v := range r.votesFrom(first) {
		for _, change := range v.changes {
			if change.Replaces >= schedule.Latest().From { // a change to an older membership would be refused
				all = append(all, change.Members)
			}
		}
	}
	return all
}

// Missing gives the acceptors that the recall waits for. It is done when there are none: each
// membership has answered with a quorum of sound voters, or else with all of its voters.
func (r *Recall) Missing(first paxos.Slot, schedule paxos.Schedule) (missing []paxos.ID) {
	// The node's own acceptor must answer too. An attempt that began before the latest membership is
	// never done, and the caller must begin another.
	if !r.heard(r.self, first) || r.name.Era < schedule.Latest().From && !r.BelowFormat3 {
		missing = append(missing, r.self)
	}
	memberships := r.Memberships(first, schedule)
	needsAll := r.BelowFormat3 && slices.ContainsFunc(memberships, func(ms paxos.Members) bool { return ms.Has(r.self) })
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

// heard reports whether an acceptor has reported all of its votes in the slots from first on.
func (r *Recall) heard(id paxos.ID, first paxos.Slot) bool {
	answer, ok := r.current(id)
	return ok && answer.From <= first && (answer.Until == 0 || answer.Last != 0 && answer.Last < first)
}

// vouches reports whether an acceptor has been heard, and was not in doubt when it answered.
func (r *Recall) vouches(id paxos.ID, first paxos.Slot) bool {
	return r.heard(id, first) && r.answers[id].Sound
}

// current gives an acceptor's answer, and whether that still counts. It does not if the acceptor has
// recalled since, because the acceptor may have forgotten its promise.
func (r *Recall) current(id paxos.ID) (Answer, bool) {
	answer, ok := r.answers[id]
	return answer, ok && !answer.Recalls.Of(id).Less(r.recalls.Of(id))
}

// Ask sends an Ask to each voter that has more votes to report, or that answered while in doubt and may
// be sound by now. The node's own acceptor must answer first, which makes the attempt durable.
// Otherwise a peer could know of an attempt that a crash makes the node forget.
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
	case m.Recalls.Of(from).Less(r.recalls.Of(from)): // void: the sender has recalled since
		return false
	case ok && m.From == had.Until: // the next page
		m.From, m.Sound = had.From, m.Sound && had.Sound
	case ok && m.From >= had.From && (had.Until == 0 || m.From < had.Until) && (had.Sound || !m.Sound): // a repeat
		return false
	}
	r.answers[from] = m
	return true
}

// An Outcome is what a recall has found, for [Acceptor.TakeUp].
type Outcome struct {
	Recall  paxos.Recall
	Applied paxos.Slot // the node has applied the slots through this one, and Votes leaves them out
	Votes   []paxos.Vote
	Recalls paxos.Recalls
}

// Outcome gives what the recall has found. Call it only once [Recall.Missing] gives nobody.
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
