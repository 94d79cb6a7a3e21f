package handler

import (
	"errors"
	"fmt"
	"time"

	"paxosd/internal/cluster"
	"paxosd/internal/replica"
	"paxosd/paxos"
)

const (
	// snapshotPause follows a snapshot that failed.
	snapshotPause = 500 * time.Millisecond
	// levelWithin is how far in time a transfer may trail its source and be level.
	levelWithin = 250 * time.Millisecond
	// transferLinger is how long it goes on after that, while Accepts take over.
	transferLinger = time.Second
	// dryAfter is how long a source may have no slot to send before its transfer ends.
	dryAfter = 3 * time.Second
)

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
	case suspect(h.peers.Find(c.source)):
		h.onTransferFailed(errors.New("the state of the peer that sends it is in dispute"))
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
	h.catchUp.fedAt = h.clock.Now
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
		first, c.fedAt = max(first, log[len(log)-1].Slot+1), h.clock.Now
	}
	// A source that has itself installed a snapshot is ahead, and has no log to show for it.
	dry := h.clock.Now-c.fedAt > dryAfter
	if c.fetching && latest && (dry || c.level(h.clock.Now, first, h.peers.Find(c.source))) {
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
