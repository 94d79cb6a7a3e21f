// Package proposer gets values chosen.
//
// [Proposer] holds the rules that safety rests on, and knows nothing of time.
// In phase 1 it collects promises for a ballot. In phase 2 it proposes, in each
// slot, the value of the highest vote that those promises reported, and a value
// of its own only where they reported none. It stays in phase 2, slot after
// slot, until it is outbid.
//
// [Driver] holds the policy: when to bid, which means to start phase 1 under a new ballot; when to
// resend; and when to forward values to another proposer. A mistake there can stall a cluster, but
// cannot get two values chosen in one slot.
package proposer

import (
	"cmp"

	"paxosd/paxos"
)

// Stats counts what a proposer has been through.
type Stats struct {
	Ballots          uint64 // ballots started
	Retries          uint64 // values proposed again, under a higher ballot or in a higher slot
	PrepareConflicts uint64 // outbid in phase 1
	AcceptConflicts  uint64 // outbid in phase 2, with proposals in flight
	SlotConflicts    uint64 // a value's slot went to another value
}

// A Proposer is not safe for concurrent use.
type Proposer struct {
	self    paxos.ID
	boot    uint64
	first   paxos.Slot   // the first slot not known to be chosen
	highest paxos.Ballot // the highest ballot seen, this proposer's included
	term    *term        // of this proposer's latest ballot; nil before the first Bid, and after a Skip
	pending pending
	stats   Stats
}

// A term is what a proposer knows and has done under one ballot.
type term struct {
	ballot paxos.Ballot
	won    bool // phase 1 has succeeded at least once
	over   bool // nothing more is proposed, though earlier proposals may still be chosen

	asked    map[paxos.ID]paxos.Slot    // From of the last Prepare to each acceptor
	promises map[paxos.ID]paxos.Promise // each acceptor's latest page, without its votes, which go to reported
	recalls  paxos.Recalls              // every recall that any promise has listed
	reported map[paxos.Slot]paxos.Vote  // the highest vote reported in each slot
	last     paxos.Slot                 // the highest slot in which a vote was reported

	next        paxos.Slot                 // the next slot to propose in; it only grows
	proposed    map[paxos.Slot]paxos.Value // the proposals whose slots are not yet known to be chosen
	lost        paxos.Slot                 // the slot in which a proposal lost to another value; 0 if none has
	unannounced bool                       // a proposal was chosen since the last Accept or Commit
}

// New makes a proposer that knows the slots below first to be chosen.
func New(self paxos.ID, boot uint64, first paxos.Slot) *Proposer {
	return &Proposer{self: self, boot: boot, first: first}
}

// Submit adds a value. It is proposed until it is chosen, which may happen in
// more than one slot.
func (p *Proposer) Submit(v paxos.Value) { p.pending.add(v) }

// Active reports whether the proposer has a ballot that it has not seen outbid.
func (p *Proposer) Active() bool { return p.term != nil && !p.term.over }

// Bid starts a ballot whose round is 1+skip above the highest that the proposer has seen.
// [Proposer.Advance] sends its Prepare.
func (p *Proposer) Bid(skip uint64) {
	p.highest = paxos.Ballot{Round: p.highest.Round + 1 + skip, Member: p.self, Boot: p.boot}
	p.term = &term{
		ballot:   p.highest,
		asked:    map[paxos.ID]paxos.Slot{},
		promises: map[paxos.ID]paxos.Promise{},
		reported: map[paxos.Slot]paxos.Vote{},
		next:     p.first,
		proposed: map[paxos.Slot]paxos.Value{},
	}
	p.pending.unplace()
	p.stats.Ballots++
}

// Observe notes a ballot from a Refusal or from any other message. A ballot above the proposer's own
// ends its term: it proposes nothing more until the next Bid.
func (p *Proposer) Observe(b paxos.Ballot) {
	if !p.highest.Less(b) {
		return
	}
	p.highest = b
	if !p.Active() {
		return
	}
	p.term.over = true
	if !p.term.won {
		p.stats.PrepareConflicts++
	} else if len(p.term.proposed) > 0 {
		p.stats.AcceptConflicts++
	}
}

// OnPromise collects a promise, keeping the highest vote for each slot.
func (p *Proposer) OnPromise(from paxos.ID, m paxos.Promise) {
	t := p.term
	if !p.Active() || m.Ballot != t.ballot {
		return
	}
	for _, vote := range m.Votes {
		if vote.Slot >= t.next && t.reported[vote.Slot].Ballot.Less(vote.Ballot) {
			t.reported[vote.Slot] = vote
			t.last = max(t.last, vote.Slot)
		}
	}
	m.Votes, t.recalls = nil, t.recalls.With(m.Recalls...)
	// A promise is void if another promise lists a later recall by its sender. Otherwise it replaces
	// the stored promise, unless it is an earlier page and the stored one still counts.
	void := m.Recalls.Of(from).Less(t.recalls.Of(from))
	if !void && (m.From >= t.promises[from].From || !t.current(from)) {
		t.promises[from] = m
	}
}

// Advance does all that the current ballot allows: phase 1 where it is still
// needed, then phase 2 in slot after slot. Free slots through fill get no-ops
// if no value waits. schedule must reflect every slot given to OnChosen.
func (p *Proposer) Advance(schedule paxos.Schedule, fill paxos.Slot, out *paxos.Outbox) {
	// The membership of slot first+Alpha and of later slots could still change.
	for t := p.term; p.Active() && t.next < p.first+paxos.Alpha; t.next++ {
		era := eraOf(schedule, t.next)
		if !t.prepared(era) {
			t.prepare(era, out)
			return
		}
		t.won = true
		value, ok := p.pick(fill)
		if !ok {
			return
		}
		retry := p.pending.place(value, t.next)
		if _, adopted := t.reported[t.next]; retry || adopted {
			p.stats.Retries++
		}
		t.proposed[t.next] = value
		p.propose(t.next, era.Members, out)
	}
}

// prepared reports whether phase 1 is complete for slot next: a quorum of era has promised the ballot,
// and has reported its votes in that slot.
//
// Each membership whose slots the ballot uses needs a quorum of its own, with promises that begin
// within its era. A promise from an earlier era may have been made void by a recall that the new
// members never heard of.
func (t *term) prepared(era paxos.Era) bool {
	return era.Members.Quorum(func(id paxos.ID) bool {
		promise, ok := t.promises[id]
		return ok && promise.Covers(t.next) && promise.From >= era.From && t.current(id)
	})
}

// current reports whether an acceptor's promise still counts. It does not if the acceptor has recalled
// since, because the acceptor may have forgotten that promise.
func (t *term) current(id paxos.ID) bool {
	return !t.promises[id].Recalls.Of(id).Less(t.recalls.Of(id))
}

// eraOf gives the era that governs slot. Before the first there is no membership.
func eraOf(schedule paxos.Schedule, slot paxos.Slot) paxos.Era {
	if eras := schedule.Since(slot); len(eras) > 0 && eras[0].From <= slot {
		return eras[0]
	}
	return paxos.Era{}
}

// prepare is phase 1a. It asks the members that have not been asked in this era, and those whose latest
// page of votes ends before slot next.
func (t *term) prepare(era paxos.Era, out *paxos.Outbox) {
	for _, m := range era.Members {
		from, asked := t.asked[m.ID]
		until := t.promises[m.ID].Until
		if !m.ID.Vacant() && (!asked || from < era.From || from < until && until <= t.next) {
			t.asked[m.ID] = t.next
			out.Send(m.ID, paxos.Prepare{Ballot: t.ballot, From: t.next})
		}
	}
}

// pick gives the value to propose in slot next, or false if there is none. A reported vote may be
// chosen already, so it comes before all else (P2c).
func (p *Proposer) pick(fill paxos.Slot) (paxos.Value, bool) {
	t := p.term
	if vote, ok := t.reported[t.next]; ok {
		return vote.Value, true
	}
	if t.next < t.last {
		return paxos.Value{}, true // a no-op fills a hole below a reported vote
	}
	if value, ok := p.pending.unplaced(p.self, p.boot); ok {
		return value, true
	}
	return paxos.Value{}, t.next <= fill
}

// propose is phase 2a.
func (p *Proposer) propose(slot paxos.Slot, members paxos.Members, out *paxos.Outbox) {
	t := p.term
	out.Broadcast(members, paxos.Accept{Ballot: t.ballot, Slot: slot, Value: t.proposed[slot], First: p.first})
	t.unannounced = false
}

// OnChosen takes the outcome of the first unchosen slot.
func (p *Proposer) OnChosen(e paxos.Entry) {
	p.first = e.Slot + 1
	lostSlot := p.pending.onChosen(e)
	if lostSlot {
		p.stats.SlotConflicts++
	}
	t := p.term
	if t == nil || t.lost != 0 {
		return
	}
	mine, proposed := t.proposed[e.Slot]
	if proposed && mine.ID != e.Value.ID {
		// The term must end here. A Commit or an Accept of this ballot whose First is past this slot
		// would tell learners that the losing value was chosen.
		t.over, t.lost = true, e.Slot
		return
	}
	delete(t.proposed, e.Slot)
	delete(t.reported, e.Slot)
	t.next = max(t.next, p.first)
	t.unannounced = t.unannounced || proposed
}

// Skip moves past the slots through applied, whose outcome came in a snapshot.
// The term ends, for there is no telling whether its proposals were chosen.
func (p *Proposer) Skip(applied paxos.Slot) {
	p.first, p.term = applied+1, nil
}

// Announce sends a Commit if proposals were chosen and no Accept has said so.
func (p *Proposer) Announce(schedule paxos.Schedule, out *paxos.Outbox) {
	if t := p.term; t != nil && t.unannounced {
		out.Broadcast(schedule.At(p.first-1), paxos.Commit{Ballot: t.ballot, First: cmp.Or(t.lost, p.first)})
		t.unannounced = false
	}
}

// Resend repeats the Accepts of the unchosen slots, and the Prepare if phase 1 is incomplete. It keeps
// the same ballot: silence is no reason to raise it, so a node that was cut off disturbs no one on its
// return.
func (p *Proposer) Resend(schedule paxos.Schedule, out *paxos.Outbox) {
	if !p.Active() {
		return
	}
	t := p.term
	for slot := p.first; slot < t.next; slot++ {
		p.propose(slot, schedule.At(slot), out)
	}
	if p.preparing(schedule) {
		clear(t.asked)
		t.prepare(eraOf(schedule, t.next), out)
	}
}

// preparing reports whether an active term waits for promises.
func (p *Proposer) preparing(schedule paxos.Schedule) bool {
	t := p.term
	return t.next < p.first+paxos.Alpha && !t.prepared(eraOf(schedule, t.next))
}
