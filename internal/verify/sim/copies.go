package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"paxosd/internal/storage/disk/simdisk"
	"paxosd/paxos"
)

// The cluster cannot always detect these faults. If it does not, the oracle stops checking for the rest of the run.
const (
	volumeRollback Fault = "volume rollback"
	blockClone     Fault = "clone"
	wrongBit       Fault = "wrong bit in memory"
)

// A copier is [simdisk.Dir.Copy], which the write-ahead log can detect, or [simdisk.Dir.Snapshot], which it cannot.
type copier func(*simdisk.Dir, *rand.Rand) *simdisk.Dir

// An image is a data directory as it once was.
type image struct {
	id      paxos.ID
	entered bool
	wal     *simdisk.Dir
	store   *store
}

func (w *world) takeImage(h *host, how copier) image {
	i := image{h.id, h.entered, how(h.wal, w.fork()), newStore()}
	i.store.replace(h.store.durable.Clone())
	i.store.damaged, i.store.wrong = h.store.damaged, h.store.wrong
	return i
}

// moveToCopy gives a host that is down a copy of its directory as it is now.
func (w *world) moveToCopy(h *host) {
	w.note(Trouble, h, "is moved to a copy of its directory")
	h.wal = h.wal.Copy(w.fork())
	w.setDiskFull(h, false)
	w.doubt(h)
}

// restoreImage gives a host that is down an image, which may be of an earlier identity.
func (w *world) restoreImage(h *host, i image, how string) {
	w.note(Trouble, h, "%s", how)
	w.onIdentity(h, i.id)
	h.wal, h.store, h.diskFull, h.entered, h.recalled = i.wal, i.store, false, i.entered, false
	if !i.entered {
		w.pointAtMember(h)
	}
	if i.store.damaged || i.store.wrong {
		w.damage(h)
	} else {
		w.harm(h)
	}
	w.oracle.onStored(h)
}

// relocate moves one node to a copy of its directory, which puts it in doubt. It does so even if that leaves no
// quorum.
func (w *world) relocate(h *host) bool {
	if h.id == "" {
		return false
	}
	w.end(h, "is stopped, to be moved")
	w.moveToCopy(h)
	w.after(w.spread(time.Millisecond, time.Second), func() { w.start(h) })
	return true
}

// relocateAll puts all nodes in doubt, at once or one after another.
func (w *world) relocateAll(*host) bool {
	stagger := pick(w.rng, 0, 100*time.Millisecond, 3*time.Second)
	for _, h := range w.present() {
		w.after(w.upTo(stagger), func() {
			if w.exposedToFaults(h) {
				w.relocate(h)
			}
		})
	}
	return true
}

// rollBack takes an image now, and puts it back later.
func (w *world) rollBack(h *host, how copier, what string, then func()) bool {
	if h.id == "" || h.stray || w.dir(h.id).damaged {
		return false
	}
	old, wait := w.takeImage(h, how), w.outage()
	if w.chance(0.3) {
		wait = w.upTo(w.Plan.Storm)
	}
	w.after(wait, func() {
		unusable := old.id != h.id || old.store.damaged || old.store.wrong
		if w.exposedToFaults(h) && w.mayForget(h) && (!unusable || w.dispensable(h)) {
			w.end(h, "is stopped, to be rolled back")
			w.restoreImage(h, old, what)
			then()
			w.restartLater(h)
		}
	})
	return true
}

func (w *world) putCopyBack(h *host) bool {
	return w.rollBack(h, (*simdisk.Dir).Copy, "has an old copy of its directory put back", func() {})
}

// rollVolumeBack puts a snapshot of h's volume back. Half of the time it arranges the worst case: the only nodes
// that have heard from h since the snapshot are down when h returns, and the others are up.
func (w *world) rollVolumeBack(h *host) bool {
	var witnesses []*host
	if w.chance(0.5) {
		witnesses = slices.DeleteFunc(shuffled(w.rng, w.present()), func(other *host) bool { return other == h || other.spared })
		witnesses = witnesses[:min(len(witnesses), len(w.present())/2)]
		inside := func(other *host) bool { return other == h || slices.Contains(witnesses, other) }
		w.partition(func(from, to *host) bool { return inside(from) != inside(to) })
	}
	return w.rollBack(h, (*simdisk.Dir).Snapshot, "has its volume rolled back", func() {
		h.forgetful = true
		for _, other := range witnesses {
			if !other.spared {
				w.kill(other, "is killed")
				w.after(w.around(3*time.Second), func() { w.start(other) })
			}
		}
		if !w.operator.quiet {
			w.heal()
		}
	})
}

// clone starts a second copy of a node at another address. The original either keeps running, or restarts at about
// the same time.
func (w *world) clone(h *host) bool {
	if w.operator.quiet || len(w.hosts) == maxHosts || w.oracle.replica.Format < 3 || !h.entered || w.dir(h.id).damaged || !w.dispensable(h) {
		return false
	}
	if w.chance(0.5) {
		w.end(h, "is stopped, to be cloned")
		w.after(w.upTo(2*w.Plan.Delay), func() { w.start(h) })
	}
	twin := w.addTwin(h, pick[copier](w.rng, (*simdisk.Dir).Snapshot, (*simdisk.Dir).Snapshot, (*simdisk.Dir).Copy))
	if w.chance(0.2) { // the worst case: a partition gives each copy its own share of the other nodes
		sides := w.random.Uint64()&^(1<<h.index) | 1<<twin.index
		w.partitionAWhile(func(from, to *host) bool { return sides>>from.index&1 != sides>>to.index&1 })
	}
	w.after(w.upTo(2*w.Plan.Delay), func() { w.start(twin) })
	w.after(time.Second+2*w.outage(), func() { w.dismissTwin(h) })
	return true
}

// addTwin adds a host with a copy of h's directory. world.present never includes such a clone.
func (w *world) addTwin(h *host, how copier) *host {
	twin, i := w.addHost(), w.takeImage(h, how)
	twin.name, twin.founder, twin.contact, twin.weight, twin.cut = h.name, h.founder, h.contact, h.weight, h.cut
	twin.id, twin.entered, twin.wal, twin.store, twin.recalled = i.id, i.entered, i.wal, i.store, h.recalled
	twin.isClone, twin.twin, h.twin = true, h, twin
	twin.forgetful, h.forgetful, h.clonedAt = true, true, w.now
	w.harm(h)
	w.note(Trouble, h, "is cloned to %s", twin.address)
	return twin
}

// dismissTwin destroys one of the two copies of h, and keeps the copy that voted last.
func (w *world) dismissTwin(h *host) {
	twin := h.twin
	if twin == nil {
		return
	}
	w.kill(twin, "is stopped at "+twin.address)
	if twin.votedAt > h.votedAt && twin.id == h.id {
		w.kill(h, "is stopped for good at "+h.address)
		h.wal, h.store, h.diskFull, h.recalled = twin.wal, twin.store, false, twin.recalled
		h.address, twin.address = twin.address, h.address
		w.addresses[h.address], w.operator.moved = h, true
	}
	w.start(h)
	w.restartDuplicate(h)
	delete(w.addresses, twin.address)
	twin.gone, twin.twin, twin.id, h.twin = true, nil, "", nil
	w.oracle.onStored(h)
}
