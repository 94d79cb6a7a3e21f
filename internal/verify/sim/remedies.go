package sim

import (
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

// This file simulates the remedies that the manual tells an operator to use.

const (
	backup Fault = "backup"

	// patience is how long the operator watches a cluster that does not serve.
	patience = 8 * time.Second
)

// trust overrules a host's doubts. It is only ever given a directory that is whole.
func (w *world) trust(h *host) bool {
	w.end(h, "is stopped, to be trusted")
	_, err := handler.Trust(h.wal)
	w.note(Trouble, h, "is trusted: %v", err)
	w.start(h)
	return err == nil
}

// trustNeedlessly trusts a directory that has lost nothing, which must do no harm.
func (w *world) trustNeedlessly(h *host) bool {
	return h.entered && w.whole(h.id) && !h.stray && !w.operator.spoiled && w.trust(h)
}

// rescue does what the manual asks of an operator when the cluster cannot go on by itself, and reports whether it
// did anything. It overrules a doubt only if a voter is gone and the sound voters are no quorum. It overrules a
// dispute only if some state is really wrong.
func (w *world) rescue() (acted bool) {
	if w.replaceSpoiled() {
		return true
	}
	all := slices.Concat(w.memberships(), w.oracle.proposedMemberships())
	// Below format 3 a doubt needs every voter, so one that is gone holds up every membership.
	waitsForAll := w.oracle.replica.Format < 3 && slices.ContainsFunc(all, w.hasSilentVoter)
	short := slices.ContainsFunc(all, func(members paxos.Members) bool {
		return (waitsForAll || w.hasSilentVoter(members)) && !quorum(members, w.sound)
	})
	for _, h := range w.present() {
		acted = w.restartDuplicate(h) || acted
		if h.process == nil || h.process.status == nil || !h.spared || !w.whole(h.id) {
			continue
		}
		if s := h.process.status; short && s.Standing == cluster.InDoubt || s.Disputed && w.operator.spoiled {
			w.paths[trusted]++
			acted = w.trust(h) || acted
		}
	}
	return acted
}

// restartDuplicate restarts a host that has halted as a duplicate, now that its twin is gone. It reports whether it
// did.
func (w *world) restartDuplicate(h *host) bool {
	if h.process == nil || h.process.status == nil || h.process.status.Standing != cluster.Duplicate {
		return false
	}
	w.kill(h, "is restarted, now that it is the only copy")
	w.start(h)
	return true
}

// proposedMemberships gives the memberships that are proposed in slots which are not chosen yet.
func (o *oracle) proposedMemberships() (all []paxos.Members) {
	for slot := o.applied() + 1; slot <= o.applied()+paxos.Alpha; slot++ {
		for _, p := range o.proposals[slot] {
			for _, change := range replica.Changes(p.value) {
				all = append(all, change.Members)
			}
		}
	}
	return all
}

// replaceSpoiled empties the nodes whose state is wrong, and reports whether there were any.
func (w *world) replaceSpoiled() (found bool) {
	for _, h := range w.present() {
		if h.store.wrong {
			found = true
			w.paths.count(contradicted, h.halted())
			w.destroyDisk(h, "is emptied by the operator")
			w.pointAtMember(h)
			w.start(h)
		}
	}
	return found
}

// backUp keeps a node's state as of a linearizable read, as a backup does.
func (w *world) backUp(h *host) bool {
	p := h.process
	w.try(h, w.begin(&operation{kind: Read}, false, 0), w.Plan.Timeout, func(err error) {
		if err == nil && h.process == p && !h.store.wrong {
			w.operator.backup = h.store.Clone()
		}
	})
	return p != nil
}

// restoreBackup destroys the cluster, and gives each founder of a new one the backup. The
// history goes back to the backup's slot.
func (w *world) restoreBackup() {
	w.note(Phase, nil, "the restore: a new cluster is founded on the backup")
	for _, h := range w.hosts {
		w.kill(h, "is switched off for good")
	}
	w.entries = nil
	state, hashes := w.operator.backup, w.oracle.hashes
	_ = replica.Detach(state) // memory does not fail
	w.paths[restored]++
	w.oracle = newOracle(w, state.Clone())
	base, h := w.oracle.applied(), &w.history
	w.oracle.hashes = hashes[:base+1]
	h.states, h.model, h.shown = h.states[:base+1], h.states[base], base
	w.ready, w.clients, w.watchers, w.nemesis, w.operator = nil, clients{}, nil, nemesis{}, operator{}
	w.addFounders()
	for _, founder := range w.hosts {
		founder.store.replace(state.Clone())
	}
}
