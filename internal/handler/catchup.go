package handler

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"paxosd/internal/cluster"
	"paxosd/internal/replica"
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
	// snapshotPause follows a snapshot that failed.
	snapshotPause = 500 * time.Millisecond
	// levelWithin is how far in time a transfer may trail its source and be level.
	levelWithin = 250 * time.Millisecond
	// transferLinger is how long it goes on after that, while Accepts take over.
	transferLinger = time.Second
)

// catchUp is how this node follows a log that it has missed some of, and helps
// others to.
type catchUp struct {
	learner.CatchUp
	ahead    []learner.Position // reachable peers that know more, furthest first
	lag      paxos.Slot         // behind the first of them
	page     pageTimer
	resumeAt time.Duration   // nothing is asked for before then
	owed     []*cluster.Peer // peers to be sent the log, unasked

	source    paxos.ID      // of the transfer that is open, if one is
	fetching  bool          // that transfer has yet to bring this node level
	goal      paxos.Slot    // the source's first unapplied slot, by its word
	goalUntil time.Duration // when that word is too old
}

func (c *catchUp) survey(peers *cluster.Peers, first paxos.Slot) (lag paxos.Slot) {
	c.ahead, c.lag = c.ahead[:0], 0
	for _, p := range peers.All() {
		if p.Reachable && p.First > first && !p.Disagrees() && !p.Standing.Halted() {
			c.ahead = append(c.ahead, learner.Position{Peer: p.ID, First: p.First})
			c.lag = max(c.lag, p.First-first)
		}
	}
	slices.SortStableFunc(c.ahead, func(a, b learner.Position) int { return cmp.Compare(b.First, a.First) })
	return c.lag
}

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
	if m.From+pipeline < h.learner.First() || m.From <= h.checkpoint.stored {
		h.sendLog(from, m.From)
	}
}

// onForward marks a sender that gets no Commit: it is no member, or it cannot
// reach the leader and has sent its value through this node.
func (h *ProposerLearner) onForward(peer *cluster.Peer, m paxos.Forward) {
	if peer != nil && !m.Relayed {
		peer.Indirect = h.driver.Status().Leader != h.self || !h.replica.Schedule.At(h.learner.First()).Has(peer.ID)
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

// A Transfer is one step of an [Env.FetchSnapshot]: the snapshot, then any number
// of pages of the peer's log, or at any point an error.
type Transfer struct {
	Snapshot Snapshot
	// Log has consecutive slots. The first pages may repeat what the snapshot holds.
	Log []paxos.Entry
	// Latest says that the peer had no later slot to send. Such steps keep coming,
	// several in each levelWithin, even when they are empty.
	Latest bool
	Err    error

	// Taken is nil in a step that no other can follow. Otherwise the next must wait
	// for its call, and come only if the handler wants more. It must not block.
	Taken func(more bool)
}

// A Snapshot is a whole, verified copy of a peer's store.
type Snapshot interface {
	replica.Getter
	// Install makes it the content of this node's store, atomically and durably.
	Install() error
	// Discard frees it, if it was not installed.
	Discard()
}

// Kind implements [paxos.Body].
func (Transfer) Kind() string { return "transfer" }

// Discard frees what a step holds that the handler will never take.
func (t Transfer) Discard() {
	if t.Snapshot != nil {
		t.Snapshot.Discard()
	}
}

func (h *ProposerLearner) onTransfer(m Transfer) (err error) {
	defer m.Discard()
	c, more := &h.catchUp, false
	switch {
	case c.source == "" || h.removed || h.halted() != nil:
	case m.Err != nil:
		h.onTransferFailed(m.Err)
	case m.Snapshot != nil:
		more, err = h.onSnapshot(m.Snapshot)
	default:
		more = h.onTransferredLog(m.Log, m.Latest)
	}
	if m.Taken != nil {
		m.Taken(more)
	}
	if !more || m.Taken == nil {
		c.source, c.fetching = "", false
	}
	return err
}

func (h *ProposerLearner) onTransferFailed(err error) {
	if c := &h.catchUp; c.fetching {
		c.resumeAt = h.clock.Now + snapshotPause
		h.log.Warn("could not fetch a snapshot", "error", err)
	}
}

// onSnapshot reports whether the log that follows the snapshot is of use.
func (h *ProposerLearner) onSnapshot(s Snapshot) (more bool, err error) {
	meta, err := replica.ReadMeta(s)
	if err != nil {
		h.onTransferFailed(err)
		return false, nil
	}
	if meta.Cluster != h.replica.Cluster || meta.Applied <= h.replica.Applied {
		return false, nil
	}
	if err := s.Install(); err != nil {
		return false, err
	}
	err = h.onInstalled()
	return err == nil, err
}

// onTransferredLog reports whether the transfer should go on.
func (h *ProposerLearner) onTransferredLog(log []paxos.Entry, latest bool) bool {
	c, first := &h.catchUp, h.learner.First()
	if len(log) > 0 {
		if log[0].Slot > first {
			h.onTransferFailed(fmt.Errorf("the log that follows it has slot %d where %d is due", log[0].Slot, first))
			return false
		}
		h.learner.OnChosen(paxos.Chosen{Entries: log})
		first = max(first, log[len(log)-1].Slot+1)
	}
	if c.fetching && latest && c.level(h.clock.Now, first, h.peers.Find(c.source)) {
		c.fetching, c.resumeAt = false, h.clock.Now+transferLinger
		h.gossip.due = 0
		h.log.Info("caught up with the log that followed the snapshot", "applied", first-1)
	}
	return c.fetching || h.clock.Now < c.resumeAt
}

// level reports whether this node has come to where the source lately said it was.
// That the source has sent all is not enough: seconds of it may lie in buffers.
func (c *catchUp) level(now time.Duration, first paxos.Slot, source *cluster.Peer) bool {
	if source == nil {
		return true
	}
	if now >= c.goalUntil {
		c.goal, c.goalUntil = source.First, now+levelWithin
	}
	return first >= c.goal
}

func (h *ProposerLearner) onInstalled() error {
	rep, err := replica.Open(h.config.Store, h.config.Machine)
	if err != nil {
		return err
	}
	h.replica = rep
	h.checkOwn(paxos.Value{ID: rep.LastOf(h.self)})
	h.learner.Skip(rep.Applied)
	h.driver.Skip(rep.Applied, rep.Spent)
	h.fail(h.batches.abandon(rep.Spent), Because(ErrUnknown, "the request was applied while this node was behind, and its result is not kept"))
	h.hashes.remember(rep.Applied, rep.Hash)
	h.status.Snapshots++
	h.log.Info("installed a snapshot", "applied", rep.Applied)
	h.checkpoint.chosen = nil
	h.onStored(rep.Applied)
	h.onSchedule()
	return nil
}
