package handler

import (
	"cmp"
	"slices"
	"time"

	"paxosd/internal/cluster"
	"paxosd/learner"
	"paxosd/paxos"
	"paxosd/proposer"
)

const (
	// graceRounds is how many round times a gap gets to close by itself, beyond
	// the time that this node may be kept waiting as a spare.
	graceRounds = 2
	// fetchTimeouts is how many timeouts a peer gets to send a page of the log.
	fetchTimeouts = 4
	// maxFetchPerByte bounds how long it gets on a narrow link, for each byte of a page.
	maxFetchPerByte = 16 * time.Microsecond
)

// catchUp is how this node follows a log that it has missed some of, and helps
// others to.
type catchUp struct {
	learner.CatchUp
	ahead      []learner.Position // reachable peers that know more, furthest first
	lag        paxos.Slot         // behind the first of them
	page       pageTimer
	resumeAt   time.Duration   // nothing is asked for before then
	pagesUntil time.Duration   // a page has come lately, so no snapshot is needed
	owed       []*cluster.Peer // peers to be sent the log, unasked

	source    paxos.ID      // of the transfer that is open, if one is
	fetching  bool          // that transfer has yet to bring this node level
	goal      paxos.Slot    // the source's first unapplied slot, by its word
	fedAt     time.Duration // when the transfer last brought anything
	goalUntil time.Duration // when that word is too old
}

func (c *catchUp) survey(peers *cluster.Peers, first paxos.Slot) (lag paxos.Slot) {
	c.ahead, c.lag = c.ahead[:0], 0
	for _, p := range peers.All() {
		if p.Reachable && p.First > first && !suspect(p) {
			c.ahead = append(c.ahead, learner.Position{Peer: p.ID, First: p.First})
			c.lag = max(c.lag, p.First-first)
		}
	}
	slices.SortStableFunc(c.ahead, func(a, b learner.Position) int { return cmp.Compare(b.First, a.First) })
	return c.lag
}

// suspect reports whether a peer's state may not be the cluster's.
func suspect(p *cluster.Peer) bool { return p != nil && (p.Disagrees() || p.Standing.Halted()) }

// note takes the origin of a value that was just applied.
func (c *catchUp) note(peers *cluster.Peers, origin paxos.ID) {
	if p := peers.Find(origin); p != nil && p.Indirect {
		p.Indirect, c.owed = false, append(c.owed, p)
	}
}

func (h *ProposerLearner) tickCatchUp(timing proposer.Status) {
	c := &h.catchUp
	for _, p := range c.owed {
		h.sendLog(p.ID, p.First)
	}
	c.owed = c.owed[:0]
	first, sent := h.learner.First(), len(h.out)
	if first >= c.page.sendersFirst {
		c.page.wait = 0 // the next time that this node is behind, the link may be another
	}
	if h.removed || c.fetching || !h.clock.Reached(c.resumeAt) || c.page.awaited(&h.clock, first) {
		return
	}
	grace := graceRounds*timing.Round + maxSpareDelay
	if c.page.wait > 0 {
		grace = 0 // what the last page left will not come by itself
	}
	c.Tick(&h.clock, first, c.ahead, grace, fetchTimeouts*timing.Timeout, &h.out)
	if len(h.out) > sent {
		c.page.onAsked(h.clock.Now, first)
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

func (h *ProposerLearner) sendLog(to paxos.ID, from paxos.Slot) {
	if page := h.learner.OnFetch(paxos.Fetch{From: from}); page != nil {
		h.out.Send(to, page)
	}
}

// onRival spares a proposer that is behind from choosing old slots over again.
// One that is behind by no more than what is in flight will hear by itself,
// unless the votes that it asks for may be trimmed.
func (h *ProposerLearner) onRival(from paxos.ID, m paxos.Prepare) {
	if m.From+paxos.Alpha < h.learner.First() || m.From <= h.checkpoint.stored {
		h.sendLog(from, m.From)
	}
}

func (h *ProposerLearner) onChosen(m *paxos.Message, page paxos.Chosen) {
	n := len(page.Entries)
	if n == 0 {
		return
	}
	h.catchUp.page.onPage(h.clock.Now, page.Entries, m.First)
	if page.Entries[n-1].Slot >= h.learner.First() {
		h.learner.OnChosen(page)
		h.catchUp.pagesUntil = h.clock.Now + cluster.Silence
		h.catchUp.Answered(&h.clock, learner.Position{Peer: m.From, First: m.First})
	}
}

func (h *ProposerLearner) onTrimmed(m *paxos.Message, trimmed paxos.Trimmed) {
	c := &h.catchUp
	if trimmed.Through < h.learner.First() || h.removed || c.source != "" || h.clock.Now < c.resumeAt {
		return
	}
	c.source, c.fetching, c.goalUntil = m.From, true, 0
	h.log.Info("fetching a snapshot", "peer", m.From.Name(), "applied", h.replica.Applied, "needed", trimmed.Through)
	h.env.FetchSnapshot(m.Address, h.replica.Cluster)
}
