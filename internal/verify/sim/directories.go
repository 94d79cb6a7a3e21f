package sim

import (
	"slices"

	"paxosd/paxos"
)

// A directory records what the faults have done to the data directory of one identity. Faults may put any number of
// nodes in doubt. But they cause real losses only as far as the manual promises to survive them, in every membership
// that is still needed.
type directory struct {
	doubted bool // it may be in doubt, though it has lost nothing
	harmed  bool // it may have lost something, and has not voted since
	damaged bool // it is so badly harmed that it may never answer a recall
	lost    bool // it is destroyed
	halted  bool // its state is right, but peers with wrong states have contradicted it, which lasts through restarts

	// harmedWith has all the directories that were harmed at the same time as this one, itself included.
	harmedWith []paxos.ID
}

func (w *world) dir(id paxos.ID) *directory {
	if w.directories[id] == nil {
		w.directories[id] = &directory{}
	}
	return w.directories[id]
}

// whole reports whether a directory holds all that it has ever synced.
func (w *world) whole(id paxos.ID) bool { return !w.dir(id).lost && !w.dir(id).harmed }

// sound reports whether a directory is whole, and has no cause for doubt either.
func (w *world) sound(id paxos.ID) bool { return w.whole(id) && !w.dir(id).doubted }

// doubt notes that a host may fall into doubt at its next start.
func (w *world) doubt(h *host) { w.dir(h.id).doubted, h.exposed = true, h.process }

// harm notes that a host's directory may have lost something.
func (w *world) harm(h *host) {
	d := w.dir(h.id)
	if !d.harmed {
		d.harmed, d.harmedWith = true, nil
	}
	h.exposed = h.process
	for _, other := range w.hosts {
		if with := w.dir(other.id); with.harmed {
			d.harmedWith, with.harmedWith = append(d.harmedWith, other.id), append(with.harmedWith, h.id)
		}
	}
}

// damage notes harm that may leave a host's directory unusable.
func (w *world) damage(h *host) {
	w.harm(h)
	w.dir(h.id).damaged = true
}

// onVoting is called when a host reports that it votes. If it has restarted since its directory was tampered with,
// the node has recovered, and the directory counts as sound again.
func (w *world) onVoting(h *host) {
	if h.process != h.exposed && !h.forgetful && h.twin == nil && !h.store.wrong {
		d := w.dir(h.id)
		d.doubted, d.harmed, d.damaged = false, false, false
	}
}

// needed gives the eras that the cluster cannot do without: the last one of which
// a quorum has stored all earlier slots, and those after it.
func (w *world) needed() paxos.Schedule {
	o := w.oracle
	for i, era := range slices.Backward(o.eras) {
		if quorum(era.Members, func(id paxos.ID) bool { return o.stored[id] >= era.From-1 }) {
			return o.eras[i:]
		}
	}
	return o.eras
}

// memberships gives those that are needed, and those that may yet be chosen.
func (w *world) memberships() (all []paxos.Members) {
	for _, era := range w.needed() {
		all = append(all, era.Members)
	}
	for _, change := range w.operator.pending {
		if slices.Equal(change.base, w.oracle.eras.Latest().Members) {
			all = append(all, change.members)
		}
	}
	return all
}

// survives reports whether members still have a quorum of whole directories if those in without are lost.
func (w *world) survives(members paxos.Members, without ...paxos.ID) bool {
	return quorum(members, func(id paxos.ID) bool { return !slices.Contains(without, id) && w.whole(id) })
}

// canLose reports whether every membership that is or may be needed can do without ids.
func (w *world) canLose(ids ...paxos.ID) bool {
	return !slices.ContainsFunc(w.memberships(), func(members paxos.Members) bool { return !w.survives(members, ids...) })
}

// dispensable reports whether the cluster is sure to survive the loss of a host's disk.
func (w *world) dispensable(h *host) bool { return w.settled(h) && w.canLose(h.id) }

// mayForget reports whether the cluster is sure to survive a rollback of h's directory. If every voter can answer a
// recall, it is enough that the voters which have lost something are not a quorum.
func (w *world) mayForget(h *host) bool {
	return w.settled(h) && !slices.ContainsFunc(w.memberships(), func(members paxos.Members) bool {
		forgotten := quorum(members, func(id paxos.ID) bool { return id == h.id || !w.whole(id) })
		return !w.survives(members, h.id) && (w.hasSilentVoter(members) || forgotten)
	})
}

// hasSilentVoter reports whether one of members may never answer a recall.
func (w *world) hasSilentVoter(members paxos.Members) bool {
	return slices.ContainsFunc(members, func(m paxos.Member) bool { return m.Votes() && (w.dir(m.ID).lost || w.dir(m.ID).damaged) })
}

// settled reports whether h's role in the cluster is certain, so that the memberships tell whether the cluster can
// do without it.
func (w *world) settled(h *host) bool {
	// A newcomer may have asked for a seat, and be needed as soon as it has it.
	seat, named := w.oracle.eras.Latest().Members.Named(h.name)
	newcomer := !w.retired(h) && (!named || seat.ID.Vacant())
	// Until a second founder knows of it, a cluster is only on the first one's disk.
	known := slices.ContainsFunc(w.seated(), func(other *host) bool { return other != h && other.entered })
	return h.id != "" && !h.stray && h.twin == nil && !w.unchecked && !newcomer && known
}
