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
	// maxFetchPerByte bounds how long it gets on a narrow link, for each byte of a page.
	maxFetchPerByte = 16 * time.Microsecond
)

// catchUp is how this node follows a log that it has missed some of, and helps
// others to.
type catchUp struct {
	*shared
	checkpoints *checkpoints
	transfers   *transfers

	fetcher    learner.CatchUp
	ahead      []learner.Position // reachable peers that know more, furthest first
	behind     paxos.Slot
	page       pageTimer
	pagesUntil time.Duration
	owed       []*cluster.Peer // peers to be sent the log, unasked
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

func (c *catchUp) onApplied(e paxos.Entry) {
	if p := c.peers.Find(e.Value.ID.Origin); p != nil && p.Indirect {
		p.Indirect, c.owed = false, append(c.owed, p)
	}
}

func (c *catchUp) tick(timing proposer.Status) {
	for _, p := range c.owed {
		c.sendLog(p.ID, p.First)
	}
	c.owed = c.owed[:0]
	first, sent := c.learner.First(), len(c.out)
	if first >= c.page.sendersFirst {
		c.page.wait = 0 // the next time that this node is behind, the link may be another
	}
	if c.transfers.busy() || c.page.awaited(&c.clock, first) {
		return
	}
	grace := graceRounds*timing.Round + maxCoalesceDelay
	if c.page.wait > 0 {
		grace = 0 // what the last page left will not come by itself
	}
	c.fetcher.Tick(&c.clock, first, c.ahead, grace, fetchTimeouts*timing.Timeout, &c.out)
	if len(c.out) > sent {
		c.page.onAsked(c.clock.Now, first)
	}
}

func (c *catchUp) sendLog(to paxos.ID, from paxos.Slot) {
	if page := c.learner.OnFetch(paxos.Fetch{From: from}); page != nil {
		c.out.Send(to, page)
	}
}

// onPrepare saves a proposer that is behind from choosing old slots over again.
// One that is behind by no more than what is in flight will hear by itself,
// unless the votes that it asks for may be trimmed.
func (c *catchUp) onPrepare(from paxos.ID, m paxos.Prepare) {
	if m.From+paxos.Alpha < c.learner.First() || m.From <= c.checkpoints.latest() {
		c.sendLog(from, m.From)
	}
}

func (c *catchUp) onChosen(m *paxos.Message, page paxos.Chosen) {
	n := len(page.Entries)
	if n == 0 {
		return
	}
	c.page.onPage(c.clock.Now, page.Entries, m.First)
	if page.Entries[n-1].Slot >= c.learner.First() {
		c.learner.OnChosen(page)
		c.pagesUntil = c.clock.Now + cluster.PeerTimeout
		c.fetcher.Answered(&c.clock, learner.Position{Peer: m.From, First: m.First})
	}
}

// A pageTimer gives a page of the log twice as long as the last one took. On a
// narrow link a page holds up its sender's heartbeats, so that peer seems to come
// and go, and to ask again each time would fill the link with copies.
type pageTimer struct {
	from           paxos.Slot // of the page that was last asked for
	askedAt, dueAt time.Duration
	wait           time.Duration // 0 unless the last page left more to fetch
	sendersFirst   paxos.Slot    // when it sent that page
}

func (p *pageTimer) awaited(clock *paxos.Clock, from paxos.Slot) bool {
	return from == p.from && !clock.Reached(p.dueAt)
}

func (p *pageTimer) onAsked(now time.Duration, from paxos.Slot) {
	if from != p.from {
		p.from, p.askedAt = from, now
	}
	p.dueAt = now + p.wait
}

// onPage takes any page. One that was not awaited has held up the one that is.
func (p *pageTimer) onPage(now time.Duration, page []paxos.Entry, sendersFirst paxos.Slot) {
	bytes := 0
	for _, e := range page {
		bytes += len(e.Value.Data)
	}
	most := time.Duration(bytes) * maxFetchPerByte
	if page[0].Slot == p.from {
		p.wait, p.sendersFirst = min(2*(now-p.askedAt), most), sendersFirst
	} else {
		p.dueAt = max(p.dueAt, now+min(p.wait, most))
	}
}
