package handler

import (
	"cmp"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/learner"
	"paxosd/paxos"
	"paxosd/proposer"
)

// A node that is behind catches up by asking. It is not sent the log unasked, except by a peer of
// an older release, which answers a Prepare from far behind with a page.
//
//  1. Each message from a proposer-learner carries its sender's first unapplied slot. So a
//     node sees that it is behind: [catchUp.measureLag].
//  2. If the gap does not close by itself, the node sends a Fetch to a peer that is ahead: [catchUp.ask].
//  3. The peer answers with one page of the log: [ProposerLearner.onFetch]. The node then asks for the next.
//  4. A peer that has trimmed those slots answers Trimmed. The node then asks it for a snapshot: [transfer].
//  5. The node installs the snapshot, takes the slots that the peer has applied meanwhile, and goes back to
//     step 1. Here are only the decisions; node/snapshot.go and internal/engine/transfer move the bytes.
//
// A node asks for nothing until it has heard what its peers remember of it (see package life), and takes
// nothing from a peer whose state may be wrong ([suspect], [disputed]).
//
// A node that cannot hear the proposer never gets the Commits for its own batches. So it asks in advance,
// by setting Tell in the Forward that carries a batch to a peer. That peer sends a page once it has applied
// the batch: [catchUp.onApplied].

const (
	// graceRounds is how many round times a gap gets to close by itself. The time for
	// which a [coalescer] may hold this node's Accepts comes on top.
	graceRounds = 2
	// fetchTimeouts is how many of the proposer's timeouts a peer gets to send a page.
	fetchTimeouts = 4
	// maxPageBytes is about the most that a page takes on the wire, since a page may end with the largest batch.
	maxPageBytes = 8 * paxos.PageBytes
)

// catchUp asks for pages of the log.
type catchUp struct {
	ahead []learner.Position // the reachable peers that know more slots, furthest first
	lag   paxos.Slot         // how far this node is behind the first of those

	fetcher    learner.CatchUp
	asked      fetch         // the latest
	pagesUntil time.Duration // see [catchUp.getsPages]

	owed []*cluster.Peer // the peers that asked in advance, and whose batch is now applied
}

type fetch struct {
	peer paxos.ID
	from paxos.Slot
	at   time.Duration
}

func (c *catchUp) measureLag(v view) {
	c.ahead, c.lag = c.ahead[:0], 0
	for _, p := range v.peers.All() {
		if p.Reachable && p.First > v.first() && !suspect(p) {
			c.ahead = append(c.ahead, learner.Position{Peer: p.ID, First: p.First})
			c.lag = max(c.lag, p.First-v.first())
		}
	}
	slices.SortStableFunc(c.ahead, func(a, b learner.Position) int { return cmp.Compare(b.First, a.First) })
}

// ask sends a Fetch if one is due.
func (c *catchUp) ask(clock *paxos.Clock, v view, timing proposer.Status, out *paxos.Outbox) {
	if c.pageOnItsWay(clock, v) {
		return
	}
	sent := len(*out)
	grace := graceRounds*timing.Round + maxCoalesceDelay
	c.fetcher.Tick(clock, v.first(), c.ahead, grace, fetchTimeouts*timing.Timeout, out)
	if len(*out) > sent {
		c.asked = fetch{(*out)[sent].To, v.first(), clock.Now}
	}
}

// pageOnItsWay reports whether the page that was asked for may still be crossing a narrow
// link. To ask again would fill that link with copies.
func (c *catchUp) pageOnItsWay(clock *paxos.Clock, v view) bool {
	if c.asked.from != v.first() {
		return false
	}
	p := v.peers.Find(c.asked.peer)
	return p != nil && !clock.Reached(c.asked.at+maxPageBytes*p.Link.PerByte())
}

// onPage notes that a page has come, so that the next is asked for at once.
func (c *catchUp) onPage(clock *paxos.Clock, from learner.Position) {
	c.pagesUntil = clock.Now + cluster.PeerTimeout
	c.fetcher.Answered(clock, from)
}

// getsPages reports whether a page has come lately, which shows that no snapshot is needed.
func (c *catchUp) getsPages(now time.Duration) bool { return now < c.pagesUntil }

// onApplied takes the peer that made a batch, or nil. If that peer has asked in advance,
// it is now owed a page. Otherwise its clients would wait for the next heartbeat to show the gap.
func (c *catchUp) onApplied(origin *cluster.Peer) {
	if origin != nil && origin.Indirect {
		origin.Indirect = false
		c.owed = append(c.owed, origin)
	}
}

func (h *ProposerLearner) tickCatchUp(timing proposer.Status) {
	for _, p := range h.catchUp.owed {
		h.onFetch(p.ID, paxos.Fetch{From: p.First})
	}
	h.catchUp.owed = h.catchUp.owed[:0]
	if !h.transfer.holdsBackPages(&h.clock) {
		h.catchUp.ask(&h.clock, h.view(), timing, &h.out)
	}
}

// onFetch answers with a page of the log, or with Trimmed.
func (h *ProposerLearner) onFetch(from paxos.ID, m paxos.Fetch) {
	if answer := h.learner.OnFetch(m); answer != nil {
		h.out.Send(from, answer)
	}
}

func (h *ProposerLearner) onPage(m *paxos.Message, page paxos.Chosen, sender *cluster.Peer) {
	n := len(page.Entries)
	if !suspect(sender) && n > 0 && page.Entries[n-1].Slot >= h.learner.First() {
		h.learner.OnChosen(page)
		h.catchUp.onPage(&h.clock, learner.Position{Peer: m.From, First: m.First})
	}
}
