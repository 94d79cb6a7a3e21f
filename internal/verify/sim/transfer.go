package sim

import (
	"errors"
	"math"
	"slices"
	"syscall"
	"time"

	"paxosd/internal/engine/handler"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

const (
	// transferTick is how often a transfer moves on.
	transferTick = 20 * time.Millisecond
	// transferTimeout is how long a receiver tries to resume.
	transferTimeout = 2 * time.Second
	// The sender keeps unsent log up to the size of the state, plus what the link carries in transferMargin.
	transferMargin = 2 * time.Second
	// breakShare is the chance that a tick breaks the connection, as a share of
	// the chance that a message is lost. TCP repairs the rest.
	breakShare = 0.1

	// baseSize is added to the size of every snapshot. A run is too short to build up a state that takes long to
	// send, so this stands for older data.
	baseSize = 4 << 10

	// About what an entry of a snapshot and a slot of the log take beyond their content.
	entryOverhead = 10
	slotOverhead  = 40
)

var (
	errConnection = errors.New("the connection was lost")
	errNoLog      = errors.New("the log that follows the snapshot is not kept")
)

// transferRate draws a rate that is well above the rate of the plan's writes. At the slowest rate, sending the state
// that they build up takes seconds.
func transferRate(d rng, p Plan) int {
	const requestBytes = 200 // with a key, and some attempts
	writes := p.Clients * p.Burst * requestBytes * int(time.Second) / int(p.Period)
	return (writes + p.Large<<17) * pick(d, 3, 3, 16, 1000)
}

// A transfer takes the place of package transfer, at both of its ends.
type transfer struct {
	world    *world
	from, to *process

	state *kv.Memory // nil once it has arrived
	size  int        // of the state
	taint taint
	log   []paxos.Entry
	next  paxos.Slot // the slot after the last that the sender has applied during the transfer; 0 before the first
	noLog bool       // the sender has stopped keeping the log

	unsent  int           // bytes of the log
	crossed int           // bytes that have crossed the link, and are in no step yet
	brokeAt time.Duration // 0 while the connection is whole
}

func (p *process) Applied(e paxos.Entry) {
	for _, t := range p.uploads {
		t.spool(e)
	}
}

func (t *transfer) spool(e paxos.Entry) {
	t.log, t.unsent = append(t.log, e), t.unsent+slotSize(e)
	if t.noLog || t.next != 0 && e.Slot != t.next || t.from.host.diskFull || t.unsent > t.size+t.bytesIn(transferMargin) {
		t.noLog, t.log = true, nil
	}
	t.next = e.Slot + 1
}

func slotSize(e paxos.Entry) int { return slotOverhead + len(e.Value.Data) }

func (t *transfer) bytesIn(d time.Duration) int {
	if t.world.Plan.TransferRate == 0 {
		return math.MaxInt32
	}
	return t.world.Plan.TransferRate * int(d.Milliseconds()) / 1000
}

func (p *process) FetchSnapshot(address, cluster string) {
	w := p.world
	w.after(w.delay(), func() {
		t := &transfer{world: w, to: p}
		if h := w.addresses[address]; h != nil {
			t.from = h.process
		}
		if t.from == nil || t.from.status == nil || t.from.status.Cluster != cluster || t.from.status.Withheld || !t.connected() || w.chance(w.loss(t.from.host, p.host)) {
			t.fail(errConnection)
			return
		}
		t.state, t.taint = t.from.host.store.Clone(), taintOf(t.from)
		t.size = snapshotSize(t.state)
		t.from.uploads = append(t.from.uploads, t)
		w.after(w.spread(time.Millisecond, 300*time.Millisecond), t.tick)
	})
}

func snapshotSize(state *kv.Memory) int {
	size := baseSize
	_ = state.Scan("", "\xff", func(key string, value []byte) bool { // memory does not fail
		size += entryOverhead + len(key) + len(value)
		return true
	})
	return size
}

func (t *transfer) connected() bool {
	from, to := t.from.host, t.to.host
	return !t.from.ended && t.world.now >= t.from.pausedUntil && !from.cut[to.index] && !to.cut[from.index]
}

// tick moves the bytes of one transferTick, and offers the step that they complete.
func (t *transfer) tick() {
	w := t.world
	switch {
	case t.to.ended:
		t.close()
	case t.state != nil && t.to.host.diskFull:
		t.fail(syscall.ENOSPC)
	case t.state == nil && t.noLog:
		t.fail(errNoLog)
	case !t.connected() || w.chance(breakShare*w.loss(t.from.host, t.to.host)):
		t.onBreak()
	default:
		w.paths.count(transferResumed, t.brokeAt != 0)
		t.brokeAt = 0
		t.crossed += t.bytesIn(transferTick)
		if step, ok := t.nextStep(); ok {
			t.offer(step)
		} else {
			w.after(transferTick, t.tick)
		}
	}
}

func (t *transfer) onBreak() {
	w := t.world
	if t.brokeAt == 0 {
		t.brokeAt = w.now
	}
	if w.now-t.brokeAt > transferTimeout {
		t.fail(errConnection)
	} else {
		w.after(transferTick+2*w.delay(), t.tick)
	}
}

func (t *transfer) nextStep() (step handler.Transfer, ok bool) {
	if t.state != nil {
		if t.crossed < t.size {
			return step, false
		}
		step.Snapshot, t.state, t.crossed = snapshot{t.state, t.to, t.taint}, nil, 0
		return step, true
	}
	n := 0
	for ; n < min(len(t.log), paxos.PageSlots) && slotSize(t.log[n]) <= t.crossed; n++ {
		t.crossed -= slotSize(t.log[n])
		t.unsent -= slotSize(t.log[n])
	}
	step.Log, t.log = t.log[:n:n], t.log[n:]
	step.Latest = len(t.log) == 0
	if step.Latest {
		t.crossed = 0
	}
	t.world.paths.count(logTransferred, n > 0)
	return step, n > 0 || step.Latest
}

// offer delivers a step. The link goes on carrying the next one meanwhile.
func (t *transfer) offer(step handler.Transfer) {
	w, delay := t.world, t.world.delay()
	step.Taken = func(more bool) {
		if more {
			t.crossed += t.bytesIn(max(delay-transferTick, 0))
			w.after(max(transferTick-delay, 0), t.tick)
		} else {
			t.close()
		}
	}
	w.after(delay, func() { t.to.proposer.put(paxos.Message{Body: step}) })
}

func (t *transfer) fail(err error) {
	w := t.world
	t.close()
	w.paths[snapshotFailed]++
	w.after(w.delay(), func() { t.to.proposer.put(paxos.Message{Body: handler.Transfer{Err: err, Received: int64(t.crossed)}}) })
}

func (t *transfer) close() {
	if t.from != nil {
		t.from.uploads = slices.DeleteFunc(t.from.uploads, func(other *transfer) bool { return other == t })
	}
}

type snapshot struct {
	*kv.Memory
	process *process
	taint   taint
}

// Install takes two syncs, and becomes durable between them, so a crash can fall on either side.
func (s snapshot) Install() error {
	p := s.process
	if err := p.awaitDisk(); err != nil {
		return err
	}
	p.host.store.replace(s.Memory)
	p.world.oracle.onInstalled(p.host, s.taint)
	return p.awaitDisk()
}

func (snapshot) Discard() {}
