package proposer

import "paxosd/paxos"

// rules lists all that a [Driver] may do with its [Proposer], and so keeps the Driver away from the
// Proposer's fields. No order of these calls can get two values chosen in one slot.
type rules interface {
	Submit(paxos.Value)
	Active() bool
	Bid(skip uint64)
	Observe(paxos.Ballot)
	OnPromise(paxos.ID, paxos.Promise)
	Advance(schedule paxos.Schedule, fill paxos.Slot, out *paxos.Outbox)
	OnChosen(paxos.Entry)
	Skip(applied paxos.Slot)
	Announce(paxos.Schedule, *paxos.Outbox)
	Resend(paxos.Schedule, *paxos.Outbox)

	allowBundles(bool)
	retire()
	withdraw(match func(paxos.ValueID) bool)

	highestBallot() paxos.Ballot
	counts() Stats
	inFlight() int
	hasRoom(paxos.Schedule) bool
	awaitsAnswers(paxos.Schedule) bool
	owesCommit() bool
}

func (p *Proposer) allowBundles(allowed bool) { p.pending.bundles = allowed }

// retire ends the term, as a higher ballot would.
func (p *Proposer) retire() {
	if p.term != nil {
		p.term.over = true
	}
}

// withdraw stops proposing the values that match. Those that are in flight may still be chosen.
func (p *Proposer) withdraw(match func(paxos.ValueID) bool) { p.pending.drop(match) }

func (p *Proposer) highestBallot() paxos.Ballot { return p.highest }

func (p *Proposer) counts() Stats { return p.stats }

// inFlight counts the slots that an active term has proposed in, and does not yet know to be chosen.
func (p *Proposer) inFlight() int { return int(p.term.next - p.first) }

// hasRoom reports whether Advance could propose in one more slot at once.
func (p *Proposer) hasRoom(schedule paxos.Schedule) bool {
	return p.Active() && p.term.next < p.first+paxos.Alpha && !p.preparing(schedule)
}

// awaitsAnswers reports whether Resend would send anything.
func (p *Proposer) awaitsAnswers(schedule paxos.Schedule) bool {
	return p.Active() && (len(p.term.proposed) > 0 || p.preparing(schedule))
}

// owesCommit reports whether Announce would send anything.
func (p *Proposer) owesCommit() bool { return p.term != nil && p.term.unannounced }
