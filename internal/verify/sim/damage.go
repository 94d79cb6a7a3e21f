package sim

import (
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/paxos"
)

const (
	logFile = "paxos.wal"

	// volumeRollback can go unnoticed, and the oracle is then blind for the rest of the
	// run. So few plans have it.
	volumeRollback Fault = "volume rollback"
)

var errStoreDamaged = errors.New("the store is corrupt")

// suspect notes that a directory may fall into doubt, and so may cease to count.
func (w *world) suspect(h *host) {
	if h.id != "" && !slices.Contains(w.operator.suspects, h.id) {
		w.operator.suspects = append(w.operator.suspects, h.id)
	}
	h.exposed = h.process
}

// allIntact reports whether every member could be heard, as a node in doubt needs when
// there is no quorum without it.
func (w *world) allIntact() bool {
	whole := func(members paxos.Members) bool {
		return !slices.ContainsFunc(members, func(m paxos.Member) bool { return !w.intact(m.ID) })
	}
	return !w.unchecked && !slices.ContainsFunc(w.needed(), func(e paxos.Era) bool { return !whole(e.Members) }) &&
		!slices.ContainsFunc(w.pendingChanges(), func(c pendingChange) bool { return !whole(c.members) })
}

func (w *world) mayDoubt(h *host) bool { return w.allIntact() || w.dispensable(h) }

// onIdentity follows the ID that a node shows.
func (w *world) onIdentity(h *host, id paxos.ID) {
	if h.id != id && h.id != "" {
		w.operator.lost = append(w.operator.lost, h.id)
		w.paths[newIdentity]++
	}
	h.id = id
}

// setAside is what a damaged node does when it has been told that it can be healed.
func (w *world) setAside(h *host) {
	w.paths[healed]++
	w.note(Trouble, h, "sets its damage aside")
	w.operator.lost = append(w.operator.lost, h.id)
	if h.id, h.wal, h.diskFull = "", simdisk.New(w.fork()), false; h.store.damaged {
		h.store, h.entered = newStore(), false
	}
}

// flipBit damages the store, or the log of a node that may go on running.
func (w *world) flipBit(h *host) bool {
	if !w.dispensable(h) || !h.storesFormat2() {
		return false
	}
	if w.suspect(h); w.Plan.Nodes == 1 && h.founder { // as the manual asks of a sole founder
		h.founder, h.contact = false, pick(w.rng, slices.DeleteFunc(w.seated(), func(other *host) bool { return other == h })...)
	}
	inStore := w.chance(0.25)
	if inStore || w.chance(0.8) {
		w.end(h, "is stopped, to be damaged")
		w.restartLater(h)
	}
	if inStore {
		w.note(Trouble, h, "has a damaged store")
		h.store.damaged = true
		return true
	}
	// The last frame is where damage is hardest to tell.
	bits := 8 * h.wal.Written(logFile)
	bit := bits - 1 - w.random.Int64N(pick(w.rng, bits, min(bits, 1000)))
	w.note(Trouble, h, "has bit %d of %d flipped in its log", bit, bits)
	h.wal.FlipBit(logFile, bit)
	return true
}

// end kills a node, or stops it cleanly.
func (w *world) end(h *host, how string) {
	if h.process != nil && w.chance(0.5) {
		w.shutDown(h, how)
	}
	w.kill(h, how)
}

// storesFormat2 reports whether the log has what it takes to know a copy of itself. It
// has that from before its first promise.
func (h *host) storesFormat2() bool {
	return slices.Contains(h.wal.Names(), logFile) && h.wal.Byte(logFile, 8) >= 2 && h.entered && !h.store.damaged
}

// storesNoOtherVoter reports whether an image would be of a node with nobody to ask. Like
// a sole founder that is wiped, it is safe only if its cluster calls for it at once.
func (h *host) storesNoOtherVoter() bool {
	meta, _ := replica.ReadMeta(h.store.durable) // memory does not fail
	return slices.ContainsFunc(meta.Schedule.Since(meta.Applied+1), func(e paxos.Era) bool {
		return !slices.ContainsFunc(e.Members, func(m paxos.Member) bool { return m.Votes() && m.ID != h.id })
	})
}

// An image is a data directory as it once was.
type image struct {
	id    paxos.ID
	wal   *simdisk.Dir
	store *store
}

func (w *world) takeImage(h *host, how func(*simdisk.Dir, *rand.Rand) *simdisk.Dir) image {
	i := image{h.id, how(h.wal, w.fork()), newStore()}
	i.store.replace(h.store.durable.Clone())
	return i
}

func (w *world) restoreImage(h *host, i image, how string) {
	w.note(Trouble, h, "%s", how)
	w.onIdentity(h, i.id)
	h.wal, h.store, h.diskFull, h.entered = i.wal, i.store, false, true
	delete(w.oracle.doubted, i.id)
	w.suspect(h)
	w.oracle.onStored(h)
}

// rollBack takes an image now, and puts it back later.
func (w *world) rollBack(h *host, how func(*simdisk.Dir, *rand.Rand) *simdisk.Dir, what string, then func()) bool {
	if !h.storesFormat2() || h.stray || !w.intact(h.id) || h.storesNoOtherVoter() {
		return false
	}
	old := w.takeImage(h, how)
	w.after(w.outage(), func() {
		if !w.nemesis.stopped && !h.spared && !h.gone && w.dispensable(h) && !w.retired(h) {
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

// rollVolumeBack mostly strikes at the worst time: the nodes that have heard from h
// since the snapshot are down when it returns, and the others are up.
func (w *world) rollVolumeBack(h *host) bool {
	var witnesses []*host
	if w.chance(0.7) {
		witnesses = slices.DeleteFunc(shuffled(w.rng, w.present()), func(other *host) bool { return other == h || other.spared })
		witnesses = witnesses[:min(len(witnesses), len(w.present())/2)]
		inside := func(other *host) bool { return other == h || slices.Contains(witnesses, other) }
		w.partition(func(from, to *host) bool { return inside(from) != inside(to) })
	}
	return w.rollBack(h, (*simdisk.Dir).Snapshot, "has its volume rolled back", func() {
		w.oracle.forgetful[h.id] = true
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

// copyAll stops the whole cluster and starts it on copies, so that all nodes are in
// doubt at once. The copy of h may be an old one, unless h is a quorum by itself.
func (w *world) copyAll(h *host) bool {
	fit := func() bool {
		return !w.nemesis.stopped && !w.operator.quiet && w.allIntact() &&
			!slices.ContainsFunc(w.present(), func(h *host) bool { return !h.storesFormat2() || h.stray || !w.intact(h.id) })
	}
	if !fit() {
		return false
	}
	old, alone := w.takeImage(h, (*simdisk.Dir).Copy), h.storesNoOtherVoter()
	w.after(w.outage(), func() {
		if !fit() {
			return
		}
		stale := old.id == h.id && !alone && w.dispensable(h) && w.chance(0.5)
		for _, other := range w.present() {
			w.end(other, "is stopped, to be moved")
			if other == h && stale {
				w.restoreImage(h, old, "is moved to an old copy of its directory")
			} else {
				w.restoreImage(other, w.takeImage(other, (*simdisk.Dir).Copy), "is moved to a copy of its directory")
			}
			w.after(w.spread(time.Millisecond, time.Second), func() { w.start(other) })
		}
	})
	return true
}

// wipeFounders empties all founders at once, and starts them as they were first started.
// That takes a quorum of others, so until there is one it adds a node.
func (w *world) wipeFounders(h *host) bool {
	founders := w.hosts[:w.Plan.Nodes]
	var ids []paxos.ID
	for _, f := range founders {
		if ids = append(ids, f.id); f.gone || f.spared || f.stray || f.address != f.name+":7701" || !w.dispensable(f) {
			w.join(h)
			return false
		}
	}
	if w.operator.quiet || !w.canLose(ids...) || slices.ContainsFunc(w.present(), func(h *host) bool { return !h.entered }) {
		w.join(h)
		return false
	}
	// Only their clocks tell which of two clusters is the older.
	if slices.ContainsFunc(founders, func(f *host) bool { return !w.wallClock(f).After(w.oracle.founded) }) {
		return false
	}
	if w.chance(0.8) { // or else they are called for before they can found anything
		w.partitionAWhile(func(from, to *host) bool { return from.index < len(founders) != (to.index < len(founders)) })
	}
	for _, f := range founders {
		w.destroyDisk(f, "loses its disk, with all founders")
		f.founder, f.stray, w.operator.refounded = true, true, true
		w.after(w.upTo(200*time.Millisecond), func() { w.start(f) })
	}
	return true
}

// dismissStrays waits for a second cluster to stop, if the first calls for any of its
// founders, and then does what the manual says: its nodes start empty, and join.
func (w *world) dismissStrays() {
	strays := func() []*host { return slices.DeleteFunc(w.present(), func(h *host) bool { return !h.stray }) }
	w.await("the second cluster to stop", func() string {
		called := slices.ContainsFunc(strays(), func(h *host) bool {
			seat, _ := w.oracle.eras.Latest().Members.Named(h.name)
			return h.index < w.Plan.Nodes && h.entered && seat.Address == h.name+":7701" && seat.Address == h.address && !seat.ID.Vacant()
		})
		if i := slices.IndexFunc(strays(), (*host).ready); called && i >= 0 {
			return strays()[i].state()
		}
		return ""
	})
	for _, h := range strays() {
		w.paths.count(superseded, h.halted() || h.process == nil)
		w.destroyDisk(h, "is emptied by the operator")
		h.founder, h.contact, h.stray = false, pick(w.rng, w.seated()...), false
		w.start(h)
	}
}
