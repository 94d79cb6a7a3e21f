package handler

import (
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// A sendFunc is [ProposerLearner.sendTo].
type sendFunc func(address string, to paxos.ID, body paxos.Body)

// sendTo sends a message at once, to a node of which only the address is sure. All other
// messages to peers go through the outbox.
func (h *ProposerLearner) sendTo(address string, to paxos.ID, body paxos.Body) {
	m := paxos.Message{To: to, Body: body}
	h.seal(&m)
	h.env.Send(address, m)
}

// seal fills in the envelope.
func (h *ProposerLearner) seal(m *paxos.Message) {
	m.Cluster, m.From, m.Address, m.First = h.replica.Cluster, h.self, h.config.Address, h.learner.First()
}

// sendOutbox empties the outbox, at the end of each Handle.
func (h *ProposerLearner) sendOutbox() {
	for _, m := range h.out {
		h.seal(&m)
		if m.To != h.self {
			h.coalescer.send(h.clock.Now, m)
		} else if forAcceptor, _ := Route(m.Body); forAcceptor {
			h.env.ToAcceptor(m)
		}
	}
	clear(h.out)
	h.out = h.out[:0]
	h.coalescer.tick(&h.clock)
}

// sendToPeer takes what the coalescer lets go.
func (h *ProposerLearner) sendToPeer(m paxos.Message) {
	peer := h.peers.Find(m.To)
	if peer == nil {
		return
	}
	// An Accept that the quorum does not need would only take up the link of a peer that fetches a
	// snapshot. The same goes for a silent peer, since a new node may be fetching at its address.
	if _, accept := m.Body.(paxos.Accept); accept && (peer.Fetching || !peer.Audible) && h.view().quorumWithout(m.To.Name()) {
		return
	}
	h.env.Send(peer.Address(), m)
}

const (
	// coalesceInterval is how often a slow peer is written to while rounds follow one
	// another. Nothing waits longer than maxCoalesceDelay, which is thus the most that
	// a round loses when a quicker peer falls silent.
	coalesceInterval = 10 * time.Millisecond
	maxCoalesceDelay = coalesceInterval * 3 / 2

	// Holding more than this for a peer saves nothing more.
	maxCoalescedMessages = 32
	maxCoalescedBytes    = 256 << 10
)

// coalescer gathers the Accepts and Probes for slow peers: those that a round does not
// need, because a quorum answers sooner. Such a peer then wakes, syncs and replies once
// for many rounds. Messages are only delayed, so safety does not depend on this.
// When all clients use one node, it saves the nodes about a seventh of their processor time.
type coalescer struct {
	boot    uint64
	deliver func(paxos.Message)

	members       paxos.Members
	votes, probes ranking
	queues        []*peerQueue
}

// A peerQueue holds the messages for one peer, in order.
type peerQueue struct {
	peer  paxos.ID
	held  []paxos.Message
	bytes int

	last      time.Duration // when a round was last sent to it without delay although it was slow; 0 if never
	busyUntil time.Duration // until then its own clients wait for the log, so nothing is held
}

// A ranking lists acceptors from the quickest: by the latest round that they answered, and then
// by who answered it first. A slow peer can move up in each round that is sent to it without delay.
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

// slow reports whether the acceptors that are ahead of id are a quorum.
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

// restart forgets the rankings, for a new membership.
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
