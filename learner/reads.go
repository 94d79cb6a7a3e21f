package learner

import (
	"slices"
	"time"

	"paxosd/paxos"
)

// maxRounds bounds the rounds that wait for slots to be applied.
const maxRounds = 16

// Reads tells when a linearizable read may run, with no write and no clock.
//
// After a read arrives, the acceptors are probed for their highest vote. The
// read may run once a quorum of the first unapplied slot's membership has
// answered with a slot below it. That slot then was not chosen when the read
// arrived, and writes are acknowledged only in slot order, so every write
// acknowledged by then is applied here. Reads that arrive together share a round.
type Reads struct {
	// Gap is how long after one round the next may begin, although the earlier round has no answer
	// yet. With 0 the next round waits for that answer, which saves messages on a local network.
	Gap time.Duration

	boot     uint64
	started  uint64        // the latest round that was sent
	wanted   uint64        // the latest round that a read waits for
	rounds   []round       // unfinished, oldest first
	sentAt   time.Duration // of the latest round
	resendAt time.Duration
}

type round struct {
	seq     uint64
	highest map[paxos.ID]paxos.Slot
}

// NewReads needs the node's boot number, to ignore answers that were meant for an earlier incarnation.
func NewReads(boot uint64) *Reads { return &Reads{boot: boot} }

// Begin gives the round that a read arriving now must wait for.
func (r *Reads) Begin() uint64 {
	r.wanted = r.started + 1
	return r.wanted
}

// OnProbed counts an answer, for its own round and for all earlier rounds.
func (r *Reads) OnProbed(from paxos.ID, m paxos.Probed) {
	if m.ID.Boot != r.boot {
		return
	}
	for _, round := range r.rounds {
		if _, answered := round.highest[from]; !answered && round.seq <= m.ID.Seq {
			round.highest[from] = m.Highest
		}
	}
}

// Tick sends the probes that are due, and returns the round through which reads
// may run on the state after slot first-1. members is the membership of first.
func (r *Reads) Tick(clock *paxos.Clock, first paxos.Slot, members paxos.Members, timeout time.Duration, out *paxos.Outbox) uint64 {
	for len(r.rounds) > 0 && r.rounds[0].below(first, members) {
		r.rounds = slices.Delete(r.rounds, 0, 1)
	}
	done := r.started - uint64(len(r.rounds))

	n := len(r.rounds)
	answered := n == 0 || r.rounds[n-1].below(^paxos.Slot(0), members)
	if r.wanted > r.started && n < maxRounds && (answered || r.Gap > 0 && clock.Reached(r.sentAt+r.Gap)) {
		r.started, r.sentAt = r.started+1, clock.Now
		r.rounds = append(r.rounds, round{seq: r.started, highest: map[paxos.ID]paxos.Slot{}})
	} else if n == 0 || !clock.Reached(r.resendAt) {
		return done
	}
	out.Broadcast(members, paxos.Probe{ID: paxos.ProbeID{Boot: r.boot, Seq: r.started}})
	r.resendAt = clock.After(timeout)
	return done
}

// below reports whether a quorum has answered that it has no vote from slot on.
func (r round) below(slot paxos.Slot, members paxos.Members) bool {
	return members.Quorum(func(id paxos.ID) bool {
		highest, answered := r.highest[id]
		return answered && highest < slot
	})
}
