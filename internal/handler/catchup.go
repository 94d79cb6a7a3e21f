package handler

import (
	"cmp"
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
	// snapshotPause follows a snapshot that failed.
	snapshotPause = 500 * time.Millisecond
)

// catchUp is how this node follows a log that it has missed some of, and helps
// others to.
type catchUp struct {
	learner.CatchUp
	ahead    []learner.Position // reachable peers that know more, furthest first
	lag      paxos.Slot         // behind the first of them
	fetching bool               // a snapshot is on its way
	resumeAt time.Duration
	owed     []*cluster.Peer // peers to be sent the log, unasked
}

func (c *catchUp) survey(peers *cluster.Peers, first paxos.Slot) (lag paxos.Slot) {
	c.ahead, c.lag = c.ahead[:0], 0
	for _, p := range peers.All() {
		if p.Reachable && p.First > first {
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
	if !h.removed && !c.fetching && h.clock.Reached(c.resumeAt) {
		c.Tick(&h.clock, h.learner.First(), c.ahead, graceRounds*timing.Round+maxSpareDelay, fetchTimeouts*timing.Timeout, &h.out)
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
	if n := len(page.Entries); n > 0 && page.Entries[n-1].Slot >= h.learner.First() {
		h.learner.OnChosen(page)
		h.catchUp.Answered(&h.clock, learner.Position{Peer: m.From, First: m.First})
	}
}

func (h *ProposerLearner) onTrimmed(m *paxos.Message, trimmed paxos.Trimmed) {
	c := &h.catchUp
	if trimmed.Through < h.learner.First() || h.removed || c.fetching || h.clock.Now < c.resumeAt {
		return
	}
	c.fetching = true
	h.log.Info("fetching a snapshot", "peer", m.From.Name(), "applied", h.replica.Applied, "needed", trimmed.Through)
	h.env.FetchSnapshot(m.Address, h.replica.Cluster)
}

// A Transfer is one step of an [Env.FetchSnapshot].
type Transfer struct {
	Snapshot Snapshot
	Err      error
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

func (h *ProposerLearner) onTransfer(m Transfer) error {
	h.catchUp.fetching = false
	var meta replica.Meta
	err := m.Err
	if err == nil {
		defer m.Snapshot.Discard()
		meta, err = replica.ReadMeta(m.Snapshot)
	}
	if err != nil {
		h.catchUp.resumeAt = h.clock.Now + snapshotPause
		h.log.Warn("could not fetch a snapshot", "error", err)
		return nil
	}
	if meta.Cluster != h.replica.Cluster || meta.Applied <= h.replica.Applied {
		return nil
	}
	if err := m.Snapshot.Install(); err != nil {
		return err
	}
	return h.onInstalled()
}

func (h *ProposerLearner) onInstalled() error {
	rep, err := replica.Open(h.config.Store, h.config.Machine)
	if err != nil {
		return err
	}
	if err := h.checkOwn(rep.LastOf(h.self)); err != nil {
		return err
	}
	h.replica = rep
	h.learner.Skip(rep.Applied)
	h.driver.Skip(rep.Applied, rep.Spent)
	h.fail(h.batches.abandon(rep.Spent), Because(ErrUnknown, "the request was applied while this node was behind, and its result is not kept"))
	h.gossip.remember(rep.Applied, rep.Hash)
	h.status.Snapshots++
	h.log.Info("installed a snapshot", "applied", rep.Applied)
	h.checkpoint.chosen = nil
	h.onStored(rep.Applied)
	h.onSchedule()
	return nil
}
