package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/paxos"
)

// maxHosts bounds the machines of one run, those that are gone included.
const maxHosts = 12

// A host is a machine, with its disk, its clock and its links.
type host struct {
	index   int
	name    string
	address string
	founder bool  // it starts with the founders' addresses, and does not join
	contact *host // through which it joins
	weight  int   // that it joins with

	wal     *simdisk.Dir
	store   *store
	id      paxos.ID // of its data directory, once that has run
	entered bool     // that directory has entered the cluster
	exposed *process // the process that ran when the directory was last tampered with; only a later one can notice
	stray   bool     // it may be in a second cluster, which the oracle does not follow
	process *process // nil while it is down

	forgetful bool          // it may have lost promises or votes, in a way that only a peer can reveal
	recalled  bool          // its recall is done, and it has not started since
	twin      *host         // another host with the same identity, if there is one
	isClone   bool          // it is the copy, and its twin is the original
	clonedAt  time.Duration // when it last got a twin
	votedAt   time.Duration // when it last said that it votes

	rate      time.Duration           // the speed of its clock, in percent
	skew      time.Duration           // the small error of its wall clock
	wrong     time.Duration           // a further error, of days or years
	rightAt   time.Duration           // when wrong was last reset
	distance  time.Duration           // the extra delay of messages to and from it, beyond the plan's
	cut       [maxHosts]bool          // the hosts that its messages do not reach
	droppedAt [maxHosts]time.Duration // when a message to each was last lost, or will arrive late
	diskFull  bool
	quota     int64 // the size of the state at which its disk has no more to spare; 0 for none
	diskSlow  bool
	diskHangs time.Duration // extra time that each sync takes
	spared    bool          // no fault strikes it
	gone      bool          // it is switched off for good
}

func (w *world) addHost() *host {
	name := fmt.Sprintf("n%d", len(w.hosts)+1)
	h := &host{index: len(w.hosts), name: name, address: name + ":7701", weight: 1, rate: 100}
	if drift := w.Plan.Drift; drift > 0 {
		h.rate += time.Duration(w.random.IntN(drift + 1))
		if w.chance(0.5) {
			h.rate = 100 * 100 / h.rate
		}
		h.skew = w.upTo(time.Second)
	}
	h.wal, h.store = simdisk.New(w.fork()), newStore()
	w.hosts, w.addresses[h.address] = append(w.hosts, h), h
	if w.recording && !slices.Contains(w.Nodes, name) {
		w.Nodes = append(w.Nodes, name)
	}
	return h
}

func (w *world) wallClock(h *host) time.Time { return epoch.Add(w.now*h.rate/100 + h.skew + h.wrong) }

func (w *world) startAll() {
	for _, h := range w.hosts {
		w.after(w.upTo(w.Plan.Stagger), func() { w.start(h) })
	}
}

// start runs paxosd on a host, unless it is running.
func (w *world) start(h *host) { w.startAfter(h, nil) }

func (w *world) startAfter(h *host, restart *handler.Restart) {
	if h.process != nil || h.gone {
		return
	}
	p := &process{world: w, host: h, started: w.now, format3At: never, heard: map[paxos.ID]cluster.Mark{}, known: w.remembered(h.id)}
	p.config = handler.Config{
		Name: h.name, Address: h.address, Weight: h.weight,
		Leader:          w.Plan.Mode == Leader || w.Plan.Mode == Mixed && w.chance(0.5),
		CheckpointSlots: w.Plan.CheckpointSlots, Restart: restart,
		Machine: machine, WAL: slowDir{h.wal, p}, Store: h.store,
		Random: w.fork(), Logger: w.logger(h), Env: p,
		SetAside: func() error { w.setAside(h); return nil },
	}
	if h.founder {
		p.config.Peers = map[string]string{}
		for _, founder := range w.hosts[:w.Plan.Nodes] {
			p.config.Peers[founder.name] = founder.address
		}
		p.config.Peers[h.name] = h.address
	} else {
		p.config.Join = h.contact.address
	}
	for _, other := range w.hosts {
		if other.process != nil && other.process.status != nil {
			p.othersAt[other.index] = other.process.status.Applied
		}
	}
	h.process = p
	mode := Leaderless
	if p.config.Leader {
		mode = Leader
	}
	w.note(Up, h, "starts in %s mode", mode)
	p.proposer.spawn(p, p.runProposerLearner)
}

// kill ends the process at once. The kernel keeps what the process wrote to the write-ahead log. The store has no
// log of its own, and may lose the commits since its last flush.
func (w *world) kill(h *host, how string) {
	p := h.process
	if p == nil {
		return
	}
	w.note(Down, h, "%s", how)
	h.process = nil
	p.halt()
	w.hangUp(p)
	h.store.fallBack(w.rng)
	w.oracle.onStored(h)
}

// cutPower kills the process, and loses unsynced writes. It may leave stale blocks in a file that grew. The node
// cannot tell those from damage, and so may start in doubt.
func (w *world) cutPower(h *host, how string) {
	w.kill(h, how)
	h.wal.ShowsStaleBlocks = true
	stale := h.wal.Crash()
	if stale {
		w.doubt(h)
	}
}

// closeHandlers ends both handlers as package node does, and gives the requests that are still waiting.
func (p *process) closeHandlers() []paxos.Message {
	p.halt()
	p.closing = true
	left := p.proposer.queue
	if p.learner != nil {
		left = p.learner.Yield(left)
	}
	if p.voter != nil {
		_ = p.voter.Close(p.acceptor.queue) // the log is durable either way
	}
	return left
}

func (w *world) shutDown(h *host, how string) {
	handler.Reject(h.process.closeHandlers())
	w.kill(h, how)
}

// onExit deals with a handler that has returned err: a request to restart, a disk's failure, or a bug.
func (w *world) onExit(h *host, err error) {
	if restart, ok := errors.AsType[*handler.Restart](err); ok {
		p := h.process
		if restart.Recalled != nil {
			w.oracle.onRecalled(p)
		}
		waiting := p.closeHandlers()
		h.process = nil
		w.startAfter(h, restart)
		h.process.proposer.queue, h.process.attempts = waiting, p.attempts
		for _, a := range p.attempts {
			a.process = h.process
		}
		return
	}
	if h.stray && strings.Contains(err.Error(), "has founded a cluster of its own") {
		w.shutDown(h, "stops: "+err.Error())
		return
	}
	if !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EIO) {
		w.fail(StaysUp, "%s: %v", h.name, err)
		return
	}
	w.paths[stoppedByDisk]++
	w.shutDown(h, "stops: "+err.Error())
	w.after(w.around(300*time.Millisecond), func() { w.start(h) })
}

func (w *world) setDiskFull(h *host, full bool) {
	if h.diskFull != full {
		h.diskFull, w.diskChangedAt = full, w.now
	}
	h.wal.SetCapacity(0)
	if full {
		h.wal.SetCapacity(max(h.wal.Used(), 1))
	}
}

// ready reports whether the node says that it can serve.
func (h *host) ready() bool {
	return h.process != nil && h.process.status != nil && h.process.status.Waiting == nil
}

// halted reports whether the node serves nothing, and waits for an operator.
func (h *host) halted() bool {
	return h.process != nil && h.process.status != nil && h.process.status.Standing.Halted()
}

func (h *host) leads() bool { return h.ready() && h.process.status.Leader == h.id }

// state says what the node is doing, for a report of no progress.
func (h *host) state() string {
	if h.process == nil || h.process.status == nil {
		return h.name + " is down"
	}
	s := h.process.status
	state := fmt.Sprintf("%s has applied slot %d", h.name, s.Applied)
	if s.Waiting != nil {
		state += fmt.Sprintf(" and is not ready (%v)", s.Waiting)
	}
	return state
}
