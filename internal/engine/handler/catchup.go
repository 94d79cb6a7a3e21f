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

const (
	// graceRounds is how many round times a gap gets to close by itself, beyond
	// the time that this node may be kept waiting as a slow peer.
	graceRounds = 2
	// fetchTimeouts is how many timeouts a peer gets to send a page of the log.
	fetchTimeouts = 4
	// maxPageBytes is about the most that a page takes on the wire. It may end with the largest batch.
	maxPageBytes = 8 * paxos.PageBytes
)

// catchUp is how this node follows a log that it has missed some of, and helps
// others to.
type catchUp struct {
	*shared
	transfers *transfers

	fetcher    learner.CatchUp
	ahead      []learner.Position // reachable peers that know more, furthest first
	behind     paxos.Slot
	asked      fetch // the latest
	pagesUntil time.Duration
	owed       []*cluster.Peer // peers to be sent the log, unasked
}

type fetch struct {
	peer paxos.ID
	from paxos.Slot
	at   time.Duration
}

// lag is how far this node was behind the furthest peer, when it last looked.
func (c *catchUp) lag() paxos.Slot { return c.behind }

// getsPages reports whether a page has come lately, so that no snapshot is needed.
func (c *catchUp) getsPages() bool { return c.clock.Now < c.pagesUntil }

func (c *catchUp) measureLag() {
	first := c.learner.First()
	c.ahead, c.behind = c.ahead[:0], 0
	for _, p := range c.peers.All() {
		if p.Reachable && p.First > first && !suspect(p) {
			c.ahead = append(c.ahead, learner.Position{Peer: p.ID, First: p.First})
			c.behind = max(c.behind, p.First-first)
		}
	}
	slices.SortStableFunc(c.ahead, func(a, b learner.Position) int { return cmp.Compare(b.First, a.First) })
}

// suspect reports whether a peer's state may not be the cluster's.
func suspect(p *cluster.Peer) bool { return p != nil && (p.Disagrees() || p.Standing.Halted()) }

// onApplied takes the origin of each batch.
func (c *catchUp) onApplied(origin paxos.ID) {
	if p := c.peers.Find(origin); p != nil && p.Indirect {
		p.Indirect, c.owed = false, append(c.owed, p)
	}
}

func (c *catchUp) tick(timing proposer.Status) {
	for _, p := range c.owed {
		c.sendLog(p.ID, p.First)
	}
	c.owed = c.owed[:0]
	first, sent := c.learner.First(), len(c.out)
	if c.transfers.busy() || c.pageOnItsWay() {
		return
	}
	grace := graceRounds*timing.Round + maxCoalesceDelay
	c.fetcher.Tick(&c.clock, first, c.ahead, grace, fetchTimeouts*timing.Timeout, &c.out)
	if len(c.out) > sent {
		c.asked = fetch{c.out[sent].To, first, c.clock.Now}
	}
}

// pageOnItsWay reports whether the page that was asked for may still be crossing a narrow
// link. To ask again would fill that link with copies.
func (c *catchUp) pageOnItsWay() bool {
	if c.asked.from != c.learner.First() {
		return false
	}
	p := c.peers.Find(c.asked.peer)
	return p != nil && !c.clock.Reached(c.asked.at+maxPageBytes*p.Link.PerByte())
}

func (c *catchUp) sendLog(to paxos.ID, from paxos.Slot) {
	if page := c.learner.OnFetch(paxos.Fetch{From: from}); page != nil {
		c.out.Send(to, page)
	}
}

func (c *catchUp) onChosen(m *paxos.Message, page paxos.Chosen) {
	n := len(page.Entries)
	if n > 0 && page.Entries[n-1].Slot >= c.learner.First() {
		c.learner.OnChosen(page)
		c.pagesUntil = c.clock.Now + cluster.PeerTimeout
		c.fetcher.Answered(&c.clock, learner.Position{Peer: m.From, First: m.First})
	}
}
