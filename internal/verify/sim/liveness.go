package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// checkLiveness stops the faults for one quorum only. Each of its members must then answer
// a write and a read, while the other nodes go on failing and competing.
func (w *world) checkLiveness() {
	w.operator.quiet = true
	w.note(Phase, nil, "the calm: faults spare one quorum")
	for _, h := range w.present() {
		w.dismissTwin(h)
	}
	order := shuffled(w.rng, w.present())
	var asked, served []*host
	w.await("the quorum to serve", func() string {
		w.spareQuorum(order)
		var waiting []string
		for _, h := range order {
			if !h.spared || w.unseated(h) || h.store.wrong || w.awaitsLostVoter(h) || slices.Contains(served, h) {
				continue
			}
			waiting = append(waiting, h.state())
			if !slices.Contains(asked, h) {
				asked = append(asked, h)
				w.checkServes(h, func() { served = append(served, h) }, func() {
					asked = slices.DeleteFunc(asked, func(other *host) bool { return other == h })
				})
			}
		}
		return strings.Join(waiting, "; ")
	})
}

// awaitsLostVoter reports whether a host may be in a doubt that cannot end yet. Below format 3 a recall needs an
// answer from every voter, so one lost voter blocks it.
func (w *world) awaitsLostVoter(h *host) bool {
	return w.oracle.replica.Format < 3 && !w.sound(h.id) && slices.ContainsFunc(w.memberships(), w.hasSilentVoter)
}

// checkServes has a node do a write and then a read. It calls gaveUp if the node loses its seat meanwhile.
func (w *world) checkServes(h *host, passed, gaveUp func()) {
	wanted := func() bool {
		if w.unseated(h) {
			gaveUp()
		}
		return !w.unseated(h)
	}
	read := func() { w.retry(h, w.begin(&operation{kind: Read}, false, 0), wanted, passed) }
	write := w.begin(&operation{kind: Append}, true, 0)
	w.retry(h, write, func() bool {
		// A full disk at any member blocks appends. A trim frees room, and so must still succeed.
		if write.noSpace {
			w.retry(h, w.begin(&operation{kind: Trim}, true, 0), wanted, read)
		}
		return !write.noSpace && wanted()
	}, read)
}

// spareQuorum spares hosts, in the given order, until they are a quorum of each membership that is needed. It is
// called repeatedly, since a change of membership that was in flight can call for more hosts.
func (w *world) spareQuorum(order []*host) {
	if len(w.oracle.eras) == 0 {
		for _, h := range order {
			w.spare(h) // a cluster needs all of its founders
		}
	}
	spared := func(id paxos.ID) bool {
		return slices.ContainsFunc(order, func(h *host) bool { return h.spared && h.id == id && w.sound(id) })
	}
	for _, era := range w.needed() {
		for _, h := range order {
			if seat, _ := era.Members.Named(h.name); !h.gone && seat.ID == h.id && !quorum(era.Members, spared) {
				w.spare(h)
			}
		}
		// With so many in doubt, or below format 3, a recall needs all the others.
		if !quorum(era.Members, spared) || w.oracle.replica.Format < 3 && slices.ContainsFunc(order, func(h *host) bool { return h.spared && !w.sound(h.id) }) {
			for _, h := range slices.DeleteFunc(w.present(), func(h *host) bool { return h.stray }) {
				w.spare(h)
			}
		}
	}
	w.introduce()
}

// spare ends all faults of a host, and of its links to others that are spared.
func (w *world) spare(h *host) {
	if h.spared {
		return
	}
	h.spared, h.diskSlow, h.diskHangs = true, false, 0
	w.note(Trouble, h, "is spared from now on")
	w.setDiskFull(h, false)
	w.setQuota(h, 0)
	w.partition(func(from, to *host) bool { return from.cut[to.index] })
	w.start(h)
}

// introduce restarts a spared node with the address of a spared member, if the cluster does not know the node's
// address and the node's own configuration names no spared member. Nothing promises that they would meet otherwise.
func (w *world) introduce() {
	members := slices.DeleteFunc(w.seated(), func(h *host) bool { return !h.spared })
	for _, h := range w.present() {
		p := h.process
		if !h.spared || p == nil || w.listed(h) || w.retired(h) {
			continue
		}
		others := slices.DeleteFunc(slices.Clone(members), func(m *host) bool { return m == h })
		if len(others) > 0 && !slices.ContainsFunc(others, func(m *host) bool {
			return p.config.Join == m.address || p.config.Peers[m.name] == m.address
		}) {
			w.kill(h, "is killed, to be given the address of a member")
			h.founder, h.contact = false, pick(w.rng, others...)
			w.start(h)
		}
	}
}

// listed reports whether every membership that is needed tells where a host is.
func (w *world) listed(h *host) bool {
	return !slices.ContainsFunc(w.needed(), func(e paxos.Era) bool {
		seat, _ := e.Members.Named(h.name)
		return seat.ID != h.id || seat.Address != h.address
	})
}

// healAll ends all faults. Every node with a claim to a seat must get it, and come to
// hold exactly what was chosen.
func (w *world) healAll() {
	if w.Violation != nil || w.unchecked {
		return
	}
	w.nemesis.stopped = true
	w.note(Phase, nil, "the end: all faults stop")
	for _, h := range w.present() {
		w.dismissTwin(h)
		w.spare(h)
	}
	w.replaceSpoiled()
	w.dismissStrays()
	w.await("all nodes to be ready while the clients go on", func() string {
		w.introduce()
		for _, h := range w.expected() {
			if h.ready() && h.process.status.NoSpace != nil {
				return h.name + " says that " + h.process.status.NoSpace.Error()
			}
		}
		return w.unready()
	})
	w.clients.stopping = true
	w.converge()
}

// converge waits until every node holds all that is chosen, and checks that it does.
func (w *world) converge() {
	w.await("all replicas to agree", func() string {
		w.introduce()
		if w.clients.busy > 0 {
			return "a client still waits"
		}
		for _, h := range w.expected() {
			if !h.ready() || !w.listed(h) || h.process.status.Applied != w.oracle.applied() {
				return fmt.Sprintf("slot %d is chosen, and %s", w.oracle.applied(), h.state())
			}
		}
		return ""
	})
	for _, h := range w.expected() {
		if !w.unchecked {
			w.checkFinal(h)
			w.oracle.checkStore(h)
		}
	}
}

// onlyWatch cuts all power at the moment when an append is acknowledged. The entry must
// then show on every node, though no client asks for anything.
func (w *world) onlyWatch() {
	if w.Violation != nil || w.unchecked {
		return
	}
	w.note(Phase, nil, "the watch: one append, a blackout, and no more requests")
	answered := false
	at := pick(w.rng, w.expected()...)
	w.retry(at, w.begin(&operation{kind: Append}, true, 0), func() bool { return true }, func() {
		answered = true
		w.checkLogTime(clockSlack)
		for _, h := range w.present() {
			w.cutPower(h, "loses power in a blackout")
			w.start(h)
		}
	})
	w.await("an append", func() string {
		if answered || w.retired(at) { // retired by a removal that was still in flight
			return ""
		}
		return "it has no answer"
	})
	w.converge()
}

// healAfterSplit ends a run in which an undetected loss has voided Paxos's guarantees. Nodes may halt, and the
// cluster may be left without a quorum. But the nodes that still serve must come to hold the same state.
func (w *world) healAfterSplit() {
	w.nemesis.stopped = true
	w.note(Phase, nil, "the end: all faults stop")
	for _, h := range w.present() {
		w.dismissTwin(h)
		w.spare(h)
	}
	w.runFor(3 * time.Second)
	w.clients.stopping = true
	w.runFor(3 * time.Second)
	for deadline := w.now + livenessTimeout; w.Violation == nil; w.runFor(pollInterval) {
		serving := slices.DeleteFunc(w.present(), func(h *host) bool { return !h.ready() || h.stray || h.store.wrong })
		a, b := differing(serving)
		if a == nil {
			break
		} else if w.now > deadline {
			w.fail(OneList, "%s, and %s, and their stores differ", a.state(), b.state())
		}
	}
	w.paths.count(contradicted, slices.ContainsFunc(w.hosts, func(h *host) bool { return h.halted() && !h.stray }))
}

// differing gives two hosts that have the same members and different stores, if there are any. Hosts with different
// members are not compared, since each side may have a quorum of its own.
func differing(serving []*host) (a, b *host) {
	for i, a := range serving {
		for _, b := range serving[:i] {
			if slices.Equal(a.process.status.Members, b.process.status.Members) && !maps.Equal(contents(a.store), contents(b.store)) {
				return a, b
			}
		}
	}
	return nil, nil
}

// expected gives the hosts that have a seat, or must come to have one.
func (w *world) expected() []*host {
	return slices.DeleteFunc(w.present(), w.unseated)
}

// unseated reports whether a host was removed, or cannot show that it was not.
func (w *world) unseated(h *host) bool {
	_, named := w.oracle.eras.Latest().Members.Named(h.name)
	damaged := h.process != nil && h.process.status != nil && h.process.status.Standing == cluster.Damaged
	healed := h.process != nil && h.process.config.Restart != nil && h.process.config.Restart.Replaces != ""
	return w.retired(h) || (h.founder || damaged || healed) && !named && len(w.oracle.eras) > 0
}

// unready names a node that should be ready and is not.
func (w *world) unready() string {
	for _, h := range w.expected() {
		if !h.ready() {
			return h.state()
		}
	}
	return ""
}
