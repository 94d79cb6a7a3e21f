package sim

import (
	"slices"
	"time"

	"paxosd/internal/engine/handler"
)

// A Fault is a kind of trouble, or of work on the cluster, that a plan may have.
type Fault string

// A fault is a Fault and the function that causes it. strike reports whether the fault was possible on that host.
type fault struct {
	name   Fault
	strike func(*world, *host) bool
}

var faults = [faultCount]fault{
	{"power cut", (*world).powerCut},
	{"blackout", (*world).blackout},
	{"kill", (*world).killProcess},
	{"drain", (*world).drain},
	{"pause", (*world).pause},
	{"split", (*world).split},
	{"isolation", (*world).isolate},
	{"partial partition", (*world).cutSomeLinks},
	{"one-way partition", (*world).cutOneWay},
	{"hub", (*world).leaveHub},
	{"slow disk", (*world).slowDisk},
	{"full disk", (*world).fillDisk},
	{"small disk", (*world).shrinkDisk},
	{"failed sync", (*world).failSync},
	{"clock jump", (*world).jumpClock},
	{"wipe", (*world).wipe},
	{"join", (*world).join},
	{"removal", (*world).remove},
	{"weight change", (*world).reweigh},
	{"address change", (*world).move},
	{"wrong clock", (*world).setClockWrong},
	{"flipped bit", (*world).flipBit},
	{"old copy", (*world).putCopyBack},
	{volumeRollback, (*world).rollVolumeBack},
	{"move of a directory", (*world).relocate},
	{"move of all directories", (*world).relocateAll},
	{blockClone, (*world).clone},
	{wrongBit, (*world).flipStateBit},
	{"trust", (*world).trustNeedlessly},
	{backup, (*world).backUp},
	{"wiped founders", (*world).wipeFounders},
}

// The churning faults change the membership. They are at their worst together, so some plans have them all.
var churning = []Fault{"wipe", "join", "removal", "weight change"}

// rareFaults are in fewer plans. Three of them can make the oracle stop checking, and a backup makes a run longer.
var rareFaults = []Fault{volumeRollback, blockClone, wrongBit, backup}

// The doubting faults put nodes in doubt, or hinder a recall. They too are at their worst together.
var doubting = []Fault{"kill", "split", "old copy", "move of a directory", "move of all directories"}

// The nemesis decides when faults strike.
type nemesis struct {
	stopped     bool
	wrongClocks [][]string    // each group of nodes whose clocks were wrong at about one time
	clocksRest  time.Duration // no clock goes wrong before then
	partitions  int           // how many there have been; only the latest partition's end heals the network

	// A cluster is mostly idle, and a fault then tests little. So half of the faults wait until some host syncs, and
	// strike that host before the sync ends.
	pendingFault func(*host)
	syncs        int // how many more syncs the pending fault lets pass before it strikes
}

func (w *world) startNemesis() {
	if len(w.Plan.Faults) == 0 || w.nemesis.stopped {
		return
	}
	w.after(w.upTo(2*w.Plan.Interval), func() {
		name := pick(w.rng, w.Plan.Faults...)
		i := slices.IndexFunc(faults[:], func(f fault) bool { return f.name == name })
		strike := func(h *host) {
			if w.exposedToFaults(h) {
				w.paths.count(firstFault+path(i), faults[i].strike(w, h))
			}
		}
		if w.nemesis.pendingFault == nil && w.chance(0.5) {
			w.nemesis.pendingFault, w.nemesis.syncs = strike, w.random.IntN(4*len(w.hosts))
		} else {
			strike(pick(w.rng, w.present()...))
		}
		w.startNemesis()
	})
}

func (w *world) exposedToFaults(h *host) bool {
	return !w.nemesis.stopped && !h.spared && !h.gone && !h.isClone
}

func (w *world) onSync(h *host, takes time.Duration) {
	n := &w.nemesis
	n.syncs--
	if n.pendingFault != nil && n.syncs < 0 {
		strike := n.pendingFault
		n.pendingFault = nil
		w.after(w.upTo(takes), func() { strike(h) })
	}
}

// present gives the hosts that are not gone for good.
func (w *world) present() []*host {
	return slices.DeleteFunc(slices.Clone(w.hosts), func(h *host) bool { return h.gone || h.isClone })
}

// outage draws how long a fault lasts: from less than a round to many timeouts.
func (w *world) outage() time.Duration {
	if w.chance(0.3) {
		return w.spread(time.Millisecond, 200*time.Millisecond)
	}
	return w.spread(200*time.Millisecond, max(6*w.Plan.Interval, time.Second))
}

func (w *world) restartLater(h *host) { w.after(w.outage(), func() { w.start(h) }) }

func (w *world) powerCut(h *host) bool {
	w.cutPower(h, "loses power")
	w.restartLater(h)
	return true
}

func (w *world) blackout(*host) bool {
	for _, h := range w.present() {
		if !h.spared {
			w.cutPower(h, "loses power in a blackout")
			w.after(w.spread(time.Millisecond, time.Second), func() { w.start(h) })
		}
	}
	return true
}

func (w *world) killProcess(h *host) bool {
	if h.process == nil {
		return false
	}
	w.kill(h, "is killed")
	w.restartLater(h)
	return true
}

// drain stops a node as SIGTERM does, and prefers a leader.
func (w *world) drain(h *host) bool {
	for _, other := range w.hosts {
		if other.leads() && !other.spared && w.chance(0.5) {
			h = other
		}
	}
	p := h.process
	if p == nil {
		return false
	}
	w.note(Trouble, h, "is told to stop")
	w.submit(h, &attempt{request: handler.Request{Op: handler.Drain}, done: func([]byte, error) {
		w.after(0, func() {
			if h.process == p {
				w.shutDown(h, "stops")
				w.restartLater(h)
			}
		})
	}}, 2*time.Second)
	return true
}

func (w *world) pause(h *host) bool {
	if h.process == nil || h.process.pausedUntil > w.now {
		return false
	}
	h.process.pausedUntil = w.now + w.outage()
	w.heldUpUntil = max(w.heldUpUntil, h.process.pausedUntil)
	w.notePause(h)
	return true
}

// partitionAWhile cuts links until an outage is over, or the next partition begins.
func (w *world) partitionAWhile(cut func(from, to *host) bool) bool {
	if len(w.hosts) == 1 {
		return false
	}
	w.partition(cut)
	w.nemesis.partitions++
	number := w.nemesis.partitions
	// In the calm, partitions do not heal.
	w.after(2*w.outage(), func() {
		if number == w.nemesis.partitions && !w.operator.quiet {
			w.heal()
		}
	})
	return true
}

func (w *world) split(*host) bool {
	sides := w.random.Uint64()
	return w.partitionAWhile(func(from, to *host) bool { return sides>>from.index&1 != sides>>to.index&1 })
}

func (w *world) isolate(h *host) bool {
	return w.partitionAWhile(func(from, to *host) bool { return from == h || to == h })
}

func (w *world) cutSomeLinks(*host) bool {
	return w.partitionAWhile(func(from, to *host) bool {
		if from.index > to.index {
			return to.cut[from.index]
		}
		return w.chance(0.35)
	})
}

func (w *world) cutOneWay(h *host) bool {
	return w.partitionAWhile(pick(w.rng,
		func(from, _ *host) bool { return from == h },
		func(_, to *host) bool { return to == h },
		func(_, _ *host) bool { return w.chance(0.25) },
	))
}

func (w *world) leaveHub(h *host) bool {
	return w.partitionAWhile(func(from, to *host) bool { return from != h && to != h })
}

func (w *world) slowDisk(h *host) bool {
	w.note(Trouble, h, "has a slow disk")
	h.diskSlow, h.diskHangs = true, pick(w.rng, 0, 0, 0, 4*time.Second)
	w.after(w.outage(), func() { h.diskSlow, h.diskHangs = false, 0 })
	return true
}

func (w *world) fillDisk(h *host) bool {
	w.note(Trouble, h, "has a full disk")
	w.setDiskFull(h, true)
	w.after(w.outage(), func() { w.setDiskFull(h, false) })
	return true
}

func (w *world) failSync(h *host) bool {
	w.note(Trouble, h, "will fail its next sync")
	h.wal.FailNextSync()
	return true
}
