package handler

import (
	"errors"
	"slices"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

// membership carries out the changes of the members that are asked of this node. It also raises
// the cluster's format, which is a promise about what all members support.
type membership struct {
	pending    []pendingChange
	upgrading  bool // a rise of the format is under way
	mustReopen bool // the latest membership calls for what only [Open] does; see [prefersFormer] and [outlived]
}

// A pendingChange is chosen, but is not answered while the old members may be the only
// ones to hold the slots before it.
type pendingChange struct {
	request *Request
	era     paxos.Era
	answer  error
}

// proposeChange turns a change into a command. A read has just shown that this node knows the latest membership.
func (h *ProposerLearner) proposeChange(r *Request) {
	era := h.replica.Schedule.Latest()
	members, err := r.Edit(era.Members)
	// A change with nothing to do may repeat a request whose answer was lost, and whose change
	// is still pending. So it waits as that request would.
	if err == nil && slices.Equal(members, era.Members) || errors.Is(err, cluster.ErrNoSuchMember) {
		h.membership.hold(r, era, err)
		return
	}
	if err == nil {
		err = cluster.Check(members, h.peers)
	}
	if err != nil {
		h.clients.answer(r, nil, Because(ErrRefused, err.Error()))
		return
	}
	r.Command = replica.NewReconfiguration(era, members)
	h.clients.batches.add(r)
}

func (h *ProposerLearner) onChangeChosen(r *Request) {
	h.membership.hold(r, h.replica.Schedule.Latest(), nil)
}

// onSchedule is called when a membership is chosen, and again when it comes into force.
func (h *ProposerLearner) onSchedule() {
	v := h.view()
	h.peers.SetMembers(v.eras())
	h.coalescer.restart(v.members())
	h.heartbeats.hurry()
	h.noteSeat()
	h.membership.mustReopen = prefersFormer(h.self, h.former, *v.Meta) || outlived(h.self, h.config.Address, *v.Meta)
}

func (m *membership) hold(r *Request, era paxos.Era, answer error) {
	m.pending = append(m.pending, pendingChange{r, era, answer})
}

// answerStored answers a change once a quorum of the new members has stored every slot
// of the old members. This node's own store is durable through the slot own.
func (m *membership) answerStored(v view, own paxos.Slot, answer answerFunc) {
	m.pending = slices.DeleteFunc(m.pending, func(c pendingChange) bool {
		stored := c.era.Members.Quorum(func(id paxos.ID) bool {
			if p := v.peers.Find(id); p != nil {
				return p.Stored >= c.era.From-1
			}
			return id == v.self && own >= c.era.From-1
		})
		if stored {
			answer(c.request, nil, c.answer)
		}
		return stored
	})
}

func (m *membership) dropWithdrawn() {
	m.pending = slices.DeleteFunc(m.pending, func(c pendingChange) bool { return c.request.withdrawn() })
}

// giveUp answers the pending changes of a handler that ends.
func (m *membership) giveUp(answer answerFunc) {
	for _, c := range m.pending {
		answer(c.request, nil, Because(ErrUnknown, ErrStopped.Error()))
	}
}

// raiseFormat proposes the newest format once every member says that it supports that format.
func (h *ProposerLearner) raiseFormat() {
	era := h.replica.Schedule.Latest()
	if h.replica.Format >= cluster.NewestFormat || h.membership.upgrading || !h.world.Quorum || h.world.Behind || !era.Members.Has(h.self) {
		return
	}
	if allSupportNewestFormat(h.view()) {
		h.submitOwn(replica.NewUpgrade(era, cluster.NewestFormat), &h.membership.upgrading)
	}
}

// allSupportNewestFormat counts only members that are reachable. A silent member may be
// on its way back to an older binary.
func allSupportNewestFormat(v view) bool {
	for _, era := range v.eras() {
		for _, m := range era.Members {
			if p := v.peers.Find(m.ID); p != nil && (!p.Reachable || p.Format < cluster.NewestFormat) {
				return false
			}
		}
	}
	return true
}
