package handler

import (
	"slices"
	"time"

	"paxosd/internal/cluster"
	"paxosd/paxos"
)

const (
	// spareInterval is how often a spare is written to while rounds follow one
	// another. Nothing waits longer than maxSpareDelay, which is thus the most that
	// a round loses when a quicker peer falls silent.
	spareInterval = 10 * time.Millisecond
	maxSpareDelay = spareInterval * 3 / 2

	// Beyond these, gathering saves nothing more.
	maxSpareMessages = 32
	maxSpareBytes    = 256 << 10
)

// spares gathers the Accepts and Probes for peers that a round does not need,
// because a quorum answers sooner. Such a spare then wakes, syncs and replies once
// for many rounds. Messages are only delayed, so safety does not depend on this.
// It adds about a fifth to the rate when all clients use one node.
type spares struct {
	boot    uint64
	deliver func(paxos.Message)

	members       paxos.Members
	votes, probes race
	lanes         []*lane
}

// A lane is the way to one peer. It keeps messages in order.
type lane struct {
	peer  paxos.ID
	held  []paxos.Message
	bytes int

	last      time.Duration // when a round last went to it at once, as a spare; 0 if none has
	busyUntil time.Duration // its own clients wait for the log
}

// A race lists acceptors by the latest round that they answered, and then by who
// did so first. Each round that goes to a spare at once lets it move up.
type race []runner

type runner struct {
	id    paxos.ID
	round uint64
}

func (r race) place(id paxos.ID) int {
	if i := slices.IndexFunc(r, func(x runner) bool { return x.id == id }); i >= 0 {
		return i
	}
	return len(r)
}

func (r *race) answered(id paxos.ID, round uint64) {
	i := r.place(id)
	if i == len(*r) {
		*r = append(*r, runner{id: id})
	}
	order := *r
	order[i].round = max(order[i].round, round)
	for ; i > 0 && order[i-1].round < order[i].round; i-- {
		order[i-1], order[i] = order[i], order[i-1]
	}
}

// spare reports whether those ahead of id are a quorum.
func (r race) spare(id paxos.ID, members paxos.Members) bool {
	ahead := r[:r.place(id)]
	return members.Quorum(func(other paxos.ID) bool { return ahead.place(other) < len(ahead) })
}

// heard takes every message from an acceptor or a peer.
func (s *spares) heard(now time.Duration, m *paxos.Message) {
	if !s.members.Has(m.From) {
		return
	}
	switch body := m.Body.(type) {
	case paxos.Accepted:
		s.votes.answered(m.From, uint64(body.Slot))
	case paxos.Probed:
		if body.ID.Boot == s.boot {
			s.probes.answered(m.From, body.ID.Seq)
		}
	case paxos.Prepare, paxos.Accept, paxos.Probe, paxos.Forward:
		s.lane(m.From).busyUntil = now + cluster.Pulse
	}
}

// send delivers m, now or in a later call of send or tick.
func (s *spares) send(now time.Duration, m paxos.Message) {
	spare, bytes := false, 0
	switch body := m.Body.(type) {
	case paxos.Accept:
		spare, bytes = s.votes.spare(m.To, s.members), len(body.Value.Data)
	case paxos.Probe:
		spare = s.probes.spare(m.To, s.members)
	}
	l := s.lane(m.To)
	if spare && l.gathers(now) && len(l.held) < maxSpareMessages && l.bytes+bytes <= maxSpareBytes {
		l.held, l.bytes = append(l.held, m), l.bytes+bytes
		return
	}
	if spare {
		l.last = now
	}
	l.release(s.deliver)
	s.deliver(m)
}

// tick delivers what has waited long enough, and forgets the lanes that are idle.
func (s *spares) tick(clock *paxos.Clock) {
	s.lanes = slices.DeleteFunc(s.lanes, func(l *lane) bool {
		if len(l.held) > 0 && (clock.Now < l.busyUntil || clock.Reached(l.last+maxSpareDelay)) {
			l.release(s.deliver)
		}
		return len(l.held) == 0 && clock.Now >= l.busyUntil && !l.gathers(clock.Now)
	})
}

// restart is for a new membership.
func (s *spares) restart(members paxos.Members) { s.members, s.votes, s.probes = members, nil, nil }

func (s *spares) lane(peer paxos.ID) *lane {
	for _, l := range s.lanes {
		if l.peer == peer {
			return l
		}
	}
	s.lanes = append(s.lanes, &lane{peer: peer})
	return s.lanes[len(s.lanes)-1]
}

func (l *lane) gathers(now time.Duration) bool {
	return l.last != 0 && now < l.last+spareInterval && now >= l.busyUntil
}

func (l *lane) release(deliver func(paxos.Message)) {
	for _, m := range l.held {
		deliver(m)
	}
	clear(l.held)
	l.held, l.bytes = l.held[:0], 0
}
