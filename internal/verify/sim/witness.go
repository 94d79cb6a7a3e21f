package sim

import (
	"slices"
	"time"

	"paxosd/acceptor"
	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// This file is the part of the oracle that deals with losses which leave no trace on a disk, such as a volume that
// was rolled back. Only a witness can reveal such a loss: a peer that remembers a promise or vote which the node
// lacks. A node may vote after such a loss only if no witness could have told it.

// hear records the promises and votes that m shows of its sender, of which p is now a witness.
func (p *process) hear(m *paxos.Message) {
	if s := p.status; s != nil && s.Cluster == m.Cluster && m.To == s.Self && s.Members.Has(m.From) {
		mark := p.heard[m.From]
		mark.Note(m.Body)
		p.heard[m.From] = mark
	}
}

// remembered gives what each running process has heard of an identity.
func (w *world) remembered(id paxos.ID) map[*process]cluster.Mark {
	marks := map[*process]cluster.Mark{}
	for _, h := range w.hosts {
		if q := h.process; q != nil {
			marks[q] = q.heard[id]
		}
	}
	return marks
}

// inTouch reports whether two processes have both run, and had all of each other's messages in
// time, since some moment.
func inTouch(a, b *process, since time.Duration) bool {
	heard := func(from, to *process) bool {
		return from.started <= since && from.pausedUntil <= since && from.host.droppedAt[to.host.index] < since &&
			from.busyUntil <= since+cluster.HeartbeatInterval
	}
	return heard(a, b) && heard(b, a)
}

// witnesses gives the other members that have been in touch with p since some moment.
func (w *world) witnesses(p *process, since time.Duration) (all []*process) {
	for _, h := range w.present() {
		q := h.process
		if q != nil && q.status != nil && h.name != p.host.name && h.twin == nil && !h.stray && q.status.Members.Has(p.host.id) && inTouch(p, q, since) {
			all = append(all, q)
		}
	}
	return all
}

// awaits reports whether p knows q as a voter, and knows where to ask it.
func (p *process) awaits(q *process) bool {
	return slices.ContainsFunc(p.members, func(m paxos.Member) bool { return m.Votes() && m.ID == q.host.id && m.Address == q.host.address })
}

// lacks reports whether an acceptor's state lacks the promise or the vote in a mark. A vote up to the ballot
// recalled does not count, since that recall has settled it.
func lacks(s acceptor.State, m cluster.Mark, recalled paxos.Ballot) bool {
	vote, _ := acceptor.New(s).Vote(m.Slot)
	return s.Promised.Less(m.Promised) || m.Slot > s.Trimmed && vote.Ballot.Less(m.Voted) && recalled.Less(m.Voted)
}

// forgot reports whether a process began with less than its identity has claimed.
func (o *oracle) forgot(p *process) bool {
	said := o.claimsOf(p.host.id)
	for slot, cast := range said.votes {
		if lacks(p.recovered, cluster.Mark{Voted: cast, Slot: slot}, paxos.Ballot{}) {
			return true
		}
	}
	return p.recovered.Promised.Less(said.promised)
}

func (o *oracle) onRecovered(p *process, s acceptor.State) {
	h, w := p.host, o.world
	p.recovered, p.recovered.Votes, p.members = s, slices.Clone(s.Votes), p.status.Members
	if w.unchecked || h.stray {
		return
	}
	said := o.claimsOf(h.id)
	if h.recalled {
		o.settle(p)
	}
	switch {
	case p.status.Standing == cluster.InDoubt:
		w.paths[inDoubt]++
	case h.forgetful, p.status.Standing.Halted():
	case s.Promised.Less(said.promised):
		w.fail(PromisesKept, "%s promised ballot %v, and restarts with %v", h.name, said.promised, s.Promised)
	default:
		o.checkVotes(h.id, s.Votes, s.Trimmed+1, said.highest, "its recovered log")
	}
}

// settle adjusts what the oracle expects of an acceptor that starts after a recall. The acceptor need keep only the
// votes that helped to choose a value. Its other votes still count towards quorums, since their messages may be in
// flight.
func (o *oracle) settle(p *process) {
	h := p.host
	h.recalled = false
	if p.status.Standing == cluster.InDoubt { // it ended before it had stored the outcome
		return
	}
	o.world.paths[recalled]++
	o.world.paths.count(witnessed, h.forgetful)
	said, now := o.claimsOf(h.id), acceptor.New(p.recovered)
	for slot, cast := range said.votes {
		held, _ := now.Vote(slot)
		if !held.Ballot.Less(cast) {
			continue
		}
		if winner := o.winner(slot); winner == nil || cast.Less(winner.ballot) || !slices.Contains(winner.voters, h.id) {
			delete(said.votes, slot)
		} else {
			said.votes[slot] = winner.ballot
		}
	}
	said.promised, said.recalled, h.forgetful = p.recovered.Promised, p.recovered.Promised, h.twin != nil
}

// winner gives the lowest proposal that was chosen in a slot, if any was.
func (o *oracle) winner(slot paxos.Slot) *proposal {
	if slot > o.applied() {
		return nil
	}
	return o.judge(slot)
}

// onRecalled is called when a process has finished a recall. A recall proves nothing if the directories that were
// harmed together are a quorum, as they can be in a membership that ended long ago. The oracle then stops checking,
// unless a witness had told the node of later slots, which is a violation.
func (o *oracle) onRecalled(p *process) {
	w, h := o.world, p.host
	h.recalled = true
	d := w.dir(h.id)
	if h.stray || !d.harmed || !slices.ContainsFunc(o.eras.Since(p.status.Applied+1), func(e paxos.Era) bool {
		return !w.survives(e.Members) && quorum(e.Members, func(id paxos.ID) bool { return slices.Contains(d.harmedWith, id) })
	}) {
		return
	}
	for _, q := range w.witnesses(p, p.started) {
		seat, _ := q.status.Members.Named(h.name)
		if p.othersAt[q.host.index] > p.status.Applied && seat.Address == h.address && !w.operator.spoiled {
			w.fail(WitnessHeard, "%s ends its recall at slot %d, though %s has told it of later ones", h.name, p.status.Applied, q.host.name)
		}
	}
	w.stopChecking(h, "is among a quorum of old copies that no later member has reached")
}

// onAct is called when a process votes or proposes. If the process has lost something that a witness remembers, that
// is a violation. If no witness could have told it, the oracle stops checking.
func (o *oracle) onAct(p *process) {
	w, h := o.world, p.host
	first := !p.acted
	p.acted = true
	if !first || !h.forgetful || w.unchecked || !o.forgot(p) {
		return
	}
	for _, q := range w.witnesses(p, p.started) {
		mark := q.heard[h.id]
		if h.twin != nil { // what the other copy has said since p started may not have reached p yet
			mark = p.known[q]
		}
		if p.awaits(q) && !w.operator.spoiled && lacks(p.recovered, mark, o.claimsOf(h.id).recalled) {
			w.fail(WitnessHeard, "%s acts, though %s remembers %+v of it, which it lacks", h.name, q.host.name, mark)
		}
	}
	w.stopChecking(h, "acts on a rolled-back volume that no witness could show up")
}

// onVoting is called when a process reports that it votes. If its twin votes too, that is a violation where a voter
// hears both. Otherwise the oracle stops checking.
func (o *oracle) onVoting(p *process) {
	w, h := o.world, p.host
	if h.twin == nil {
		h.forgetful = h.forgetful && (!p.acted && o.forgot(p) || w.unchecked)
		return
	}
	other := h.twin.process
	if other == nil || other.status == nil || !votes(other.status) || h.twin.id != h.id {
		return
	}
	since := func(p *process) time.Duration {
		return max(p.started, max(h.clonedAt, h.twin.clonedAt)-2*cluster.PeerTimeout)
	}
	for _, q := range w.witnesses(p, since(p)) {
		if q.format3At <= min(since(p), since(other)) && inTouch(other, q, since(other)) && p.awaits(q) && other.awaits(q) {
			w.fail(OneCopy, "%s votes at %s and at %s, though %s hears both", h.name, h.address, h.twin.address, q.host.name)
		}
	}
	w.stopChecking(h, "runs twice, and no voter hears both")
}

// A taint says what is wrong with a snapshot.
type taint int

const (
	untainted taint = iota
	unnoticed       // it has a wrong bit that its sender could not know of
	disputed        // its sender has seen that a peer's state differs
)

// noticed reports whether a process has met a mismatch since its own hash went wrong.
func (p *process) noticed() bool {
	return p.host.store.wrong && p.status != nil && p.status.Mismatches > p.excused
}

// onPong is called when an acceptor answers its proposer-learner's ping. By the second pong after a mismatch, the
// acceptor has stored the dispute.
func (o *oracle) onPong(p *process) {
	if p.noticed() && p.status.Format >= 3 {
		p.pongs++
		if s := p.host.store; p.pongs >= 2 && !s.disputed {
			s.disputed, s.seenBy = true, p.status.Applied
		}
	}
}

func taintOf(sender *process) taint {
	switch {
	case !sender.host.store.wrong:
		return untainted
	case sender.noticed() || sender.host.store.disputed:
		return disputed
	}
	return unnoticed
}

func (o *oracle) onInstalled(h *host, t taint) {
	o.onStored(h)
	h.store.wrong, h.store.disputed = h.store.wrong || t != untainted, false
	switch t {
	case disputed:
		o.world.fail(NoSpread, "%s installs a wrong state, whose sender knew that it differs from another", h.name)
	case unnoticed:
		o.world.stopChecking(h, "installs a wrong state that nobody has noticed")
	}
}

func (w *world) stopChecking(h *host, why string) {
	if !w.unchecked && w.Violation == nil {
		w.unchecked = true
		w.paths[unwitnessed]++
		w.note(Phase, h, "%s, so the lists may split", why)
	}
}
