package handler

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"paxosd/internal/engine/life"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/room"
	"paxosd/paxos"
)

const (
	// snapshotPause is the wait after a snapshot that failed or had no room.
	snapshotPause = 500 * time.Millisecond
	// caughtUpWithin is how far in time a transfer may trail its source and count as caught up.
	caughtUpWithin = 250 * time.Millisecond
	// transferLinger is how long a transfer goes on once it has caught up, while Accepts take over.
	transferLinger = time.Second
	// idleAfter is how long a source may have no slot to send before its transfer ends.
	idleAfter = 3 * time.Second
	// shortageLasts is how long a node reports a lack of room after it has last turned down a snapshot.
	shortageLasts = 4 * snapshotPause
	// overflowLasts is how long a node remembers the size of a snapshot that filled its disk.
	overflowLasts = time.Minute
)

// ErrNoRoomForSnapshot is a kind of [ErrNotReady].
var ErrNoRoomForSnapshot = Because(ErrNotReady, "no room for a snapshot")

// A Transfer is one step of an [Env.FetchSnapshot]. The first step is the snapshot. Any number
// of pages of the peer's log follow. Any step may be an error instead.
type Transfer struct {
	Snapshot Snapshot
	// Log has consecutive slots. The first pages may repeat what the snapshot holds.
	Log []paxos.Entry
	// Latest says that the peer had no later slot to send. Such steps keep coming,
	// several in each caughtUpWithin, even when they are empty.
	Latest bool
	Err    error
	// Received is how many bytes of the snapshot had arrived before Err.
	Received int64

	// Taken is called when the handler has taken this step, and says whether it wants the next.
	// The next step must wait for that call. Taken must not block. It is nil in a last step.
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

// Discard frees the step's snapshot, if it has one that was not installed.
func (t Transfer) Discard() {
	if t.Snapshot != nil {
		t.Snapshot.Discard()
	}
}

// transfer takes a snapshot from a peer, its source, when the slots that this node lacks are trimmed.
// A large snapshot can take so long that the log is trimmed again meanwhile. So the source also saves the
// slots that it applies from then on, and sends them after the snapshot until this node has caught up.
type transfer struct {
	log *slog.Logger

	source     paxos.ID      // empty while no transfer is open
	behind     bool          // the open transfer has yet to catch this node up
	goal       paxos.Slot    // the first unapplied slot that the source last reported
	goalUntil  time.Duration // when that report is too old
	receivedAt time.Duration // when the transfer last brought anything
	resumeAt   time.Duration // no page or snapshot is asked for before then
	installed  uint64        // how many snapshots

	needs         int64         // the room that the last snapshot on offer would take
	shortUntil    time.Duration // until when a lack of that room is reported; 0 if the disk had the room
	roomAtStart   int64         // the room that the disk had when the last transfer began
	overflowSize  int64         // a lower bound on the size of the last snapshot that filled the disk
	overflowUntil time.Duration
}

// fetching reports whether this node is catching up from a snapshot, or waits for room to do so.
func (t *transfer) fetching(now time.Duration) bool { return t.behind || t.lacksRoom(now) }

func (t *transfer) lacksRoom(now time.Duration) bool { return now < t.shortUntil }

func (t *transfer) shortage(disk room.Disk) error {
	return Because(ErrNoRoomForSnapshot, fmt.Sprintf("no room for a snapshot: it takes about %s beside this node's state, and the disk has %s for it; free disk space here, or trim lists through another node",
		room.Describe(t.needs), room.Describe(disk.ForSnapshot())))
}

// holdsBackPages reports whether no page of the log should be asked for now.
func (t *transfer) holdsBackPages(clock *paxos.Clock) bool {
	return t.behind || !clock.Reached(t.resumeAt)
}

// begin opens a transfer from a peer, and reports whether it did. It does not while another
// is open or has just ended, if the peer's state is in dispute, or if the snapshot seems too large for the disk.
func (t *transfer) begin(now time.Duration, v view, source paxos.ID, disk room.Disk) bool {
	peer := v.peers.Find(source)
	if t.source != "" || now < t.resumeAt || disputed(peer) {
		return false
	}
	t.needs, t.shortUntil = 1, 0
	if peer != nil {
		t.needs = max(t.needs, int64(peer.Room.State))
	}
	if now < t.overflowUntil {
		t.needs = max(t.needs, t.overflowSize+t.overflowSize/4)
	}
	if disk.ForSnapshot() < t.needs {
		t.shortUntil, t.resumeAt = now+shortageLasts, now+snapshotPause
		return false
	}
	t.source, t.behind, t.goalUntil, t.roomAtStart = source, true, 0, disk.ForSnapshot()
	return true
}

// check says why a step cannot be used, if it cannot.
func (t *transfer) check(v view, step Transfer, disk room.Disk) error {
	switch {
	case step.Err != nil:
		return step.Err
	case disputed(v.peers.Find(t.source)):
		return errors.New("the state of the peer that sends it is in dispute")
	case step.Snapshot != nil:
	case disk.Usable() < 0:
		return errors.New("there is no room for the log that follows it")
	case len(step.Log) > 0 && step.Log[0].Slot > v.first():
		return fmt.Errorf("the log that follows it has slot %d where %d is due", step.Log[0].Slot, v.first())
	}
	return nil
}

func (t *transfer) onFailed(now time.Duration, step Transfer, err error) {
	if room.IsFull(step.Err) {
		// If less arrived than there was room for, something else has filled the disk.
		t.overflowSize, t.overflowUntil = min(t.roomAtStart, step.Received), now+overflowLasts
	}
	if t.behind {
		t.resumeAt = now + snapshotPause
		t.log.Warn("could not fetch a snapshot", "error", err)
	}
}

func (t *transfer) onInstalled(now time.Duration, applied paxos.Slot) {
	t.receivedAt = now
	t.installed++
	t.log.Info("installed a snapshot", "applied", applied)
}

// onLog takes a page that follows the snapshot, and reports whether the node has caught up with it.
func (t *transfer) onLog(now time.Duration, v view, step Transfer) (caughtUp bool) {
	first := v.first()
	if n := len(step.Log); n > 0 {
		first, t.receivedAt = max(first, step.Log[n-1].Slot+1), now
	}
	// A source that has itself installed a snapshot is ahead, but has no log to send for the gap.
	idle := now-t.receivedAt > idleAfter
	caughtUp = t.behind && step.Latest && (idle || t.levelWithSource(now, v, first))
	if caughtUp {
		t.behind, t.resumeAt = false, now+transferLinger
		t.log.Info("caught up with the log that followed the snapshot", "applied", first-1)
	}
	return caughtUp
}

// levelWithSource reports whether first has reached the slot at which the source lately said it was.
// It is not enough that the source has sent all it has: seconds of that may still lie in buffers.
func (t *transfer) levelWithSource(now time.Duration, v view, first paxos.Slot) bool {
	source := v.peers.Find(t.source)
	if source == nil {
		return true
	}
	if now >= t.goalUntil {
		t.goal, t.goalUntil = source.First, now+caughtUpWithin
	}
	return first >= t.goal
}

func (t *transfer) wantsMore(now time.Duration) bool { return t.behind || now < t.resumeAt }

// endStep asks for the next step, or closes the transfer.
func (t *transfer) endStep(step Transfer, more bool) {
	step.Discard()
	if step.Taken != nil {
		step.Taken(more)
	}
	if !more || step.Taken == nil {
		t.source, t.behind = "", false
	}
}

// onTrimmed asks the peer for a snapshot, if this node still needs the slots that the peer has trimmed.
func (h *ProposerLearner) onTrimmed(m *paxos.Message, trimmed paxos.Trimmed) {
	if trimmed.Through < h.learner.First() || !h.life.May(life.CatchUp) {
		return
	}
	begun := h.transfer.begin(h.clock.Now, h.view(), m.From, h.space.disk)
	if begun {
		h.log.Info("fetching a snapshot", "peer", m.From.Name(), "applied", h.replica.Applied, "needed", trimmed.Through)
		h.env.FetchSnapshot(m.Address, h.replica.Cluster)
	}
}

func (h *ProposerLearner) onTransfer(step Transfer) error {
	more, err := h.takeStep(step)
	h.transfer.endStep(step, more)
	return err
}

// takeStep reports whether the transfer should go on. Only an error of this node's own store is returned.
func (h *ProposerLearner) takeStep(step Transfer) (more bool, err error) {
	if h.transfer.source == "" || !h.life.May(life.CatchUp) {
		return false, nil
	}
	now := h.clock.Now
	if err := h.transfer.check(h.view(), step, h.space.disk); err != nil {
		h.transfer.onFailed(now, step, err)
		return false, nil
	}
	if step.Snapshot == nil {
		h.learner.OnChosen(paxos.Chosen{Entries: step.Log})
		caughtUp := h.transfer.onLog(now, h.view(), step)
		if caughtUp {
			h.heartbeats.hurry()
		}
		return h.transfer.wantsMore(now), nil
	}
	meta, err := replica.ReadMeta(step.Snapshot)
	if err != nil {
		h.transfer.onFailed(now, step, err)
		return false, nil
	}
	if meta.Cluster != h.replica.Cluster || meta.Applied <= h.replica.Applied {
		return false, nil
	}
	err = h.install(step.Snapshot)
	return err == nil, err
}

// install replaces this node's state, and moves every part past the slots that the snapshot covers.
func (h *ProposerLearner) install(s Snapshot) error {
	if err := s.Install(); err != nil {
		return err
	}
	rep, err := replica.Open(h.config.Store, h.config.Machine)
	if err != nil {
		return err
	}
	h.replica = rep
	h.agreement.onSnapshot(h.view())
	h.noteDispute()
	h.space.onSnapshot()
	h.learner.Skip(rep.Applied)
	h.driver.Skip(rep.Applied, rep.Spent)
	h.checkOwnBatch(paxos.Value{ID: rep.LastOf(h.self)})
	h.clients.onSnapshot(rep.Spent)
	h.transfer.onInstalled(h.clock.Now, rep.Applied)
	h.reporter.onSnapshot()
	h.onStored(rep.Applied)
	h.onSchedule()
	return nil
}
