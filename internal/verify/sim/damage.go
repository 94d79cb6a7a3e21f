package sim

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
	"paxosd/rsm/list"
)

const logFile = "paxos.wal"

var errStoreDamaged = errors.New("the store is corrupt")

// onIdentity records the ID that a node reports. If the ID is new, the directory of the old ID is lost.
func (w *world) onIdentity(h *host, id paxos.ID) {
	if h.id != id && h.id != "" {
		w.dir(h.id).lost = true
	}
	fresh := h.id != id
	h.id = id
	if fresh && h.store.wrong { // the node has set only its log aside, and kept the wrong state
		w.damage(h)
	}
}

// setAside discards a damaged node's log, and its store if that is damaged too. The node calls it once it knows that
// the cluster can do without them.
func (w *world) setAside(h *host) {
	w.paths[healed]++
	w.note(Trouble, h, "sets its damage aside")
	w.dir(h.id).lost = true
	w.setDiskFull(h, false)
	h.id, h.wal, h.forgetful = "", simdisk.New(w.fork()), false
	h.store.disputed, h.recalled = false, false // both facts were stored in the log
	if h.store.damaged {
		h.store, h.entered = newStore(), false
	}
}

// flipBit damages the store, or the log of a node that may go on running.
func (w *world) flipBit(h *host) bool {
	if !w.dispensable(h) || !h.entered || !slices.Contains(h.wal.Names(), logFile) {
		return false
	}
	w.damage(h)
	if w.Plan.Nodes == 1 && h.founder { // as the manual asks of a sole founder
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
	// Half of the flips are near the end of the log, where damage is hardest to tell from a torn write.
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

// flipStateBit changes a list's last entry where no checksum sees it, as faulty memory does.
func (w *world) flipStateBit(h *host) bool {
	if w.operator.quiet || !w.dispensable(h) {
		return false
	}
	spoiled := w.spoilState(h)
	if !spoiled {
		return false
	}
	if w.chance(0.5) {
		w.end(h, "is stopped")
		w.restartLater(h)
	}
	return true
}

func (w *world) spoilState(h *host) bool {
	key, length := replica.StoreKey(list.Key(listName)), look(&replica.View{Store: h.store}).length
	head, _ := h.store.Get(key) // memory does not fail
	if length == 0 || length > w.history.model.length || !bytes.HasSuffix(head, []byte(w.history.model.entries[length-1].value)) {
		return false
	}
	head[len(head)-1] ^= 1
	_ = h.store.Commit([]kv.Write{{Key: key, Value: head}})
	w.note(Trouble, h, "has a wrong bit in its state")
	h.store.wrong, w.operator.spoiled = true, true
	w.damage(h)
	return true
}

// wipeFounders empties all founders at once, and starts them with their original flags. The cluster survives that
// only if the other members are a quorum, so until they are, it adds a node instead.
func (w *world) wipeFounders(h *host) bool {
	founders := w.hosts[:w.Plan.Nodes]
	var ids []paxos.ID
	for _, f := range founders {
		ids = append(ids, f.id)
		if f.gone || f.spared || f.stray || f.address != f.name+":7701" || !w.dispensable(f) {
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
	if w.chance(0.8) { // otherwise the old cluster reaches them before they can found a new one
		w.partitionAWhile(func(from, to *host) bool { return from.index < len(founders) != (to.index < len(founders)) })
	}
	for _, f := range founders {
		w.destroyDisk(f, "loses its disk, with all founders")
		f.founder, f.stray, w.operator.refounded = true, true, true
		w.after(w.upTo(200*time.Millisecond), func() { w.start(f) })
	}
	if w.chance(0.5) { // so that the two clusters meet while in doubt
		w.after(w.around(time.Second), func() { w.relocateAll(h) })
	}
	return true
}

// dismissStrays deals with a second cluster that wiped founders have founded. If the first cluster still lists one
// of those founders, it will contact that node, and the second cluster must then stop. After that, dismissStrays
// does what the manual says: it empties the second cluster's nodes, and has them join.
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
