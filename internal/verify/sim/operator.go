package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

// maxPresent bounds the hosts that exist at one time.
const maxPresent = 7

// The operator changes the membership and replaces disks, at the worst of times. But it never
// destroys what the protocol does not promise to do without; see [directory].
type operator struct {
	refounded bool // the founders have been wiped
	spoiled   bool // some node has had a wrong state
	pending   []pendingChange
	moved     bool
	quiet     bool
	backup    *kv.Memory
}

// A pendingChange may be chosen for as long as the membership is still base.
type pendingChange struct{ base, members paxos.Members }

var errUnwise = errors.New("too many of those members have lost their disks")

// retired reports whether a host's directory was a member, and is one no more.
func (w *world) retired(h *host) bool {
	eras := w.oracle.eras
	return !eras.Latest().Members.Has(h.id) && slices.ContainsFunc(eras, func(e paxos.Era) bool { return e.Members.Has(h.id) })
}

// seated gives the hosts whose directories are members.
func (w *world) seated() []*host {
	latest := w.oracle.eras.Latest().Members
	return slices.DeleteFunc(w.present(), func(h *host) bool { return !latest.Has(h.id) })
}

func (w *world) destroyDisk(h *host, how string) {
	if h.process == nil {
		w.note(Trouble, h, "%s", how)
	}
	w.kill(h, how)
	w.dir(h.id).lost = true
	h.id, h.entered, h.diskFull, h.forgetful, h.recalled = "", false, false, false, false
	h.wal, h.store = simdisk.New(w.fork()), newStore()
}

func (w *world) wipe(h *host) bool {
	if !w.dispensable(h) {
		return false
	}
	w.destroyDisk(h, "loses its disk")
	w.pointAtMember(h)
	w.restartLater(h)
	return true
}

// pointAtMember configures an empty host to join through a member, unless it is a founder and the members are still
// the founders. Founders that are all empty would found a new cluster, and only a founder that is still a member
// keeps them from it.
func (w *world) pointAtMember(h *host) {
	others := slices.DeleteFunc(w.seated(), func(other *host) bool { return other == h })
	if !h.founder || !slices.Equal(cluster.Names(w.oracle.eras[0].Members), cluster.Names(w.oracle.eras.Latest().Members)) {
		h.founder, h.contact = false, pick(w.rng, others...)
	}
}

func (w *world) join(*host) bool {
	if w.operator.quiet || len(w.seated()) == 0 || len(w.hosts) == maxHosts || len(w.present()) >= maxPresent {
		return false
	}
	contact := pick(w.rng, w.seated()...)
	h := w.addHost()
	h.contact, h.weight = contact, pick(w.rng, 0, 1, 1, 1)
	if w.chance(0.3) {
		weight := w.random.IntN(3)
		w.change(contact, fmt.Sprintf("add a seat of weight %d for %s", weight, h.name), cluster.Set(h.name, h.address, weight), nil)
	}
	w.restartLater(h)
	return true
}

// remove asks the cluster to remove a member. Once that is acknowledged, it usually switches the host off for good.
func (w *world) remove(h *host) bool {
	if w.operator.quiet {
		return false
	}
	if seated := w.seated(); len(seated) > 0 && w.chance(0.5) {
		h = seated[0] // the oldest, so that a cluster can outlive its founders
	}
	id := h.id
	w.change(pick(w.rng, w.present()...), "remove "+h.name, cluster.Remove(h.name), func() {
		if h.id == id && w.retired(h) && !h.spared && !h.gone && h.twin == nil && w.chance(0.7) {
			w.destroyDisk(h, "is switched off for good")
			h.gone = true
		}
	})
	return true
}

func (w *world) reweigh(h *host) bool {
	if w.operator.quiet {
		return false
	}
	weight := w.random.IntN(4)
	w.change(pick(w.rng, w.present()...), fmt.Sprintf("give %s weight %d", h.name, weight), cluster.Set(h.name, "", weight), nil)
	return true
}

// move gives a host a new address. It does so only once in a run, since two hosts that have both moved might not
// find each other.
func (w *world) move(h *host) bool {
	if w.operator.moved || h.stray || h.twin != nil || w.operator.quiet || !h.ready() {
		return false
	}
	w.operator.moved = true
	w.kill(h, "is killed, to move to another address")
	delete(w.addresses, h.address)
	h.address = h.name + ":7702"
	w.addresses[h.address] = h
	w.restartLater(h)
	return true
}

// change asks a node to edit the membership, and calls then if that is acknowledged.
func (w *world) change(via *host, what string, edit cluster.Edit, then func()) {
	if via.stray || w.unchecked {
		return
	}
	a := &attempt{request: handler.Request{Op: handler.Change}}
	var wanted paxos.Members
	a.request.Edit = func(base paxos.Members) (members paxos.Members, err error) {
		members, err = edit(base)
		if err != nil {
			return nil, err
		}
		// The operator avoids a membership whose whole directories are no quorum. But a membership without any voter
		// is passed on, because the node itself must refuse that.
		if !w.survives(members) && slices.ContainsFunc(members, paxos.Member.Votes) {
			return nil, errUnwise
		}
		wanted, w.operator.pending = members, append(w.operator.pending, pendingChange{base, members})
		return members, nil
	}
	a.done = func(_ []byte, err error) {
		w.paths.count(changeRefused, errors.Is(err, handler.ErrRefused))
		if err != nil {
			w.note(Answer, via, "%s: %v", what, err)
			return
		}
		w.note(Answer, via, "%s: done", what)
		if !slices.ContainsFunc(w.oracle.eras, func(e paxos.Era) bool { return slices.Equal(e.Members, wanted) }) {
			w.fail(Acknowledged, "%s acknowledges the change %q, which is not chosen", via.name, what)
		}
		if then != nil {
			w.after(0, then)
		}
	}
	w.note(Ask, via, "%s", what)
	w.submit(via, a, 5*time.Second)
}

// onMembership is called when a change of membership is chosen.
func (w *world) onMembership(old paxos.Members, era paxos.Era) {
	w.noteMembership(era)
	w.paths[membershipChanged]++
	for _, m := range era.Members {
		seat, had := old.Named(m.ID.Name())
		w.paths.count(readmitted, had && !seat.ID.Vacant() && seat.ID != m.ID)
	}
	w.paths.count(foundersGone, !slices.ContainsFunc(era.Members, func(m paxos.Member) bool {
		_, founder := w.oracle.eras[0].Members.Named(m.ID.Name())
		return founder
	}))
}
