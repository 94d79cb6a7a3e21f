package handler

import (
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

const (
	// coalesceInterval is how often a slow peer is written to while rounds follow one
	// another. Nothing waits longer than maxCoalesceDelay, which is thus the most that
	// a round loses when a quicker peer falls silent.
	coalesceInterval = 10 * time.Millisecond
	maxCoalesceDelay = coalesceInterval * 3 / 2

	// Beyond these, gathering saves nothing more.
	maxCoalescedMessages = 32
	maxCoalescedBytes    = 256 << 10
)

// coalescer gathers the Accepts and Probes for slow peers: those that a round does not
// need, because a quorum answers sooner. Such a peer then wakes, syncs and replies once
// for many rounds. Messages are only delayed, so safety does not depend on this.
// It adds about a fifth to the rate when all clients use one node.
type coalescer struct {
	boot    uint64
	deliver func(paxos.Message)

	members       paxos.Members
	votes, probes ranking
	queues        []*peerQueue
}

// A peerQueue is the way to one peer. It keeps messages in order.
type peerQueue struct {
	peer  paxos.ID
	held  []paxos.Message
	bytes int

	last      time.Duration // when a round last went to it at once, as a slow peer; 0 if none has
	busyUntil time.Duration // its own clients wait for the log
}

// A ranking lists acceptors by the latest round that they answered, and then by who
// did so first. A slow peer can move up in each round that goes to it at once.
type ranking []lastAnswer

type lastAnswer struct {
	id    paxos.ID
	round uint64
}

func (r ranking) index(id paxos.ID) int {
	if i := slices.IndexFunc(r, func(x lastAnswer) bool { return x.id == id }); i >= 0 {
		return i
	}
	return len(r)
}

func (r *ranking) answered(id paxos.ID, round uint64) {
	i := r.index(id)
	if i == len(*r) {
		*r = append(*r, lastAnswer{id: id})
	}
	order := *r
	order[i].round = max(order[i].round, round)
	for ; i > 0 && order[i-1].round < order[i].round; i-- {
		order[i-1], order[i] = order[i], order[i-1]
	}
}

// slow reports whether those ahead of id are a quorum.
func (r ranking) slow(id paxos.ID, members paxos.Members) bool {
	ahead := r[:r.index(id)]
	return members.Quorum(func(other paxos.ID) bool { return ahead.index(other) < len(ahead) })
}

// heard takes every message from an acceptor or a peer.
func (c *coalescer) heard(now time.Duration, m *paxos.Message) {
	if !c.members.Has(m.From) {
		return
	}
	switch body := m.Body.(type) {
	case paxos.Accepted:
		c.votes.answered(m.From, uint64(body.Slot))
	case paxos.Probed:
		if body.ID.Boot == c.boot {
			c.probes.answered(m.From, body.ID.Seq)
		}
	case paxos.Prepare, paxos.Accept, paxos.Probe, paxos.Forward:
		c.queueFor(m.From).busyUntil = now + cluster.HeartbeatInterval
	}
}

// send delivers m, now or in a later call of send or tick.
func (c *coalescer) send(now time.Duration, m paxos.Message) {
	slow, bytes := false, 0
	switch body := m.Body.(type) {
	case paxos.Accept:
		slow, bytes = c.votes.slow(m.To, c.members), len(body.Value.Data)
	case paxos.Probe:
		slow = c.probes.slow(m.To, c.members)
	}
	q := c.queueFor(m.To)
	if slow && q.coalescing(now) && len(q.held) < maxCoalescedMessages && q.bytes+bytes <= maxCoalescedBytes {
		q.held, q.bytes = append(q.held, m), q.bytes+bytes
		return
	}
	if slow {
		q.last = now
	}
	q.release(c.deliver)
	c.deliver(m)
}

// tick delivers what has waited long enough, and forgets the queues that are idle.
func (c *coalescer) tick(clock *paxos.Clock) {
	c.queues = slices.DeleteFunc(c.queues, func(q *peerQueue) bool {
		if len(q.held) > 0 && (clock.Now < q.busyUntil || clock.Reached(q.last+maxCoalesceDelay)) {
			q.release(c.deliver)
		}
		return len(q.held) == 0 && clock.Now >= q.busyUntil && !q.coalescing(clock.Now)
	})
}

// restart is for a new membership.
func (c *coalescer) restart(members paxos.Members) { c.members, c.votes, c.probes = members, nil, nil }

func (c *coalescer) queueFor(peer paxos.ID) *peerQueue {
	for _, q := range c.queues {
		if q.peer == peer {
			return q
		}
	}
	c.queues = append(c.queues, &peerQueue{peer: peer})
	return c.queues[len(c.queues)-1]
}

func (q *peerQueue) coalescing(now time.Duration) bool {
	return q.last != 0 && now < q.last+coalesceInterval && now >= q.busyUntil
}

func (q *peerQueue) release(deliver func(paxos.Message)) {
	for _, m := range q.held {
		deliver(m)
	}
	clear(q.held)
	q.held, q.bytes = q.held[:0], 0
}
