package sim

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"paxosd/internal/disk/simdisk"
	"paxosd/internal/handler"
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
	entered bool     // that directory is in the cluster
	process *process // nil while it is down

	rate     time.Duration  // of its clock, in percent
	skew     time.Duration  // of its wall clock
	cut      [maxHosts]bool // the hosts that its messages do not reach
	diskFull bool
	diskSlow bool
	spared   bool // by all faults
	gone     bool // for good
}

func (w *world) addHost() *host {
	name := fmt.Sprintf("n%d", len(w.hosts)+1)
	h := &host{index: len(w.hosts), name: name, address: name + ":7701", weight: 1, rate: 100}
	if drift := w.Plan.Drift; drift > 0 {
		if h.rate += time.Duration(w.random.IntN(drift + 1)); w.chance(0.5) {
			h.rate = 100 * 100 / h.rate
		}
		h.skew = w.upTo(time.Second)
	}
	h.wal, h.store = simdisk.New(w.fork()), newStore()
	w.hosts, w.addresses[h.address] = append(w.hosts, h), h
	if w.recording {
		w.Nodes = append(w.Nodes, name)
	}
	return h
}

func (w *world) startAll() {
	for _, h := range w.hosts {
		w.after(w.upTo(w.Plan.Stagger), func() { w.start(h) })
	}
}

// start runs paxosd on a host, unless it is running.
func (w *world) start(h *host) {
	if h.process != nil || h.gone {
		return
	}
	p := &process{world: w, host: h, started: w.now}
	p.config = handler.Config{
		Name: h.name, Address: h.address, Weight: h.weight,
		Leader:          w.Plan.Mode == Leader || w.Plan.Mode == Mixed && w.chance(0.5),
		CheckpointSlots: w.Plan.CheckpointSlots,
		Machine:         machine, WAL: slowDir{h.wal, p}, Store: h.store,
		Random: w.fork(), Logger: w.logger(h), Env: p,
	}
	if h.founder {
		p.config.Peers = map[string]string{}
		for _, founder := range w.hosts[:w.Plan.Nodes] {
			p.config.Peers[founder.name] = founder.address
		}
	} else {
		p.config.Join = h.contact.address
	}
	h.process = p
	mode := Leaderless
	if p.config.Leader {
		mode = Leader
	}
	w.note(Up, h, "starts in %s mode", mode)
	p.proposer.spawn(p, p.runProposerLearner)
}

// kill ends the process at once. The kernel keeps what it wrote to its log, but
// the store has no log of its own and falls back.
func (w *world) kill(h *host, how string) {
	p := h.process
	if p == nil {
		return
	}
	w.note(Down, h, "%s", how)
	h.process = nil
	p.halt()
	w.hangUp(p)
	h.store.fallBack(w.dice)
	w.oracle.onStored(h)
}

func (w *world) cutPower(h *host, how string) {
	w.kill(h, how)
	h.wal.Crash()
}

// shutDown ends the process as package node does, with an answer to each request.
func (w *world) shutDown(h *host, how string) {
	p := h.process
	if p.halt(); p.learner != nil {
		p.learner.Stop(p.proposer.queue)
	}
	w.kill(h, how)
}

// onExit follows a handler giving up.
func (w *world) onExit(h *host, err error) {
	if !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EIO) {
		w.fail(StaysUp, "%s: %v", h.name, err)
		return
	}
	w.paths[stoppedByDisk]++
	w.shutDown(h, "stops: "+err.Error())
	w.after(w.around(300*time.Millisecond), func() { w.start(h) })
}

func (w *world) setDiskFull(h *host, full bool) {
	h.diskFull = full
	if h.wal.SetCapacity(0); full {
		h.wal.SetCapacity(max(h.wal.Used(), 1))
	}
}

// ready reports whether the node says that it can serve.
func (h *host) ready() bool {
	return h.process != nil && h.process.status != nil && h.process.status.Waiting == nil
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
