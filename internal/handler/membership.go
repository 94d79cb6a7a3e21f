package handler

import (
	"errors"
	"slices"
	"time"

	"paxosd/internal/cluster"
	"paxosd/internal/replica"
	"paxosd/paxos"
)

const (
	// namesakeWait is how long a node listens for the holder of its seat before it
	// takes that seat. If the holder answers, two nodes were given one name.
	namesakeWait = 2 * cluster.Silence
	// admissionPause follows a request for a seat that failed.
	admissionPause = 500 * time.Millisecond
)

var errRemoved = Because(ErrNotReady, "this node was removed from the cluster, or replaced; "+
	"to come back it must join with an empty data directory")

// onSchedule follows a membership being chosen, or coming into force.
func (h *ProposerLearner) onSchedule() {
	schedule := h.replica.Schedule.Since(h.learner.First())
	h.peers.SetMembers(schedule)
	h.spares.restart(schedule.At(h.learner.First()))
	h.gossip.due = 0
	member := slices.ContainsFunc(schedule, func(e paxos.Era) bool { return e.Members.Has(h.self) })
	if !h.removed && !member && slices.Contains(h.replica.Retired, h.self) {
		h.removed = true
		h.giveUp(errRemoved)
	}
}

// propose turns a change into a command, now that the membership is known to be
// the latest.
func (h *ProposerLearner) propose(r *Request) {
	era := h.replica.Schedule.Latest()
	members, err := r.Edit(era.Members)
	// This may repeat a request whose answer was lost, and whose change has yet to settle.
	if err == nil && slices.Equal(members, era.Members) || errors.Is(err, cluster.ErrNoSuchMember) {
		h.settling = append(h.settling, settling{r, era, err})
		return
	}
	if err == nil {
		err = cluster.Check(members, h.peers)
	}
	if err != nil {
		h.answer(r, nil, Because(ErrRefused, err.Error()))
		return
	}
	r.Command = replica.NewReconfiguration(era, members)
	h.batches.add(r)
}

// A settling change is chosen, but the old members may still be the only ones to
// hold the slots before it.
type settling struct {
	request *Request
	era     paxos.Era
	answer  error
}

func (h *ProposerLearner) tickSettling() {
	h.settling = slices.DeleteFunc(h.settling, func(s settling) bool {
		settled := s.era.Members.Quorum(func(id paxos.ID) bool {
			if p := h.peers.Find(id); p != nil {
				return p.Stored >= s.era.From-1
			}
			return id == h.self && h.checkpoint.stored >= s.era.From-1
		})
		if settled {
			h.answer(s.request, nil, s.answer)
		}
		return settled
	})
}

// admission is how a node gets its seat: it follows the log as an outsider, and
// when it has caught up it proposes itself. Until that is chosen, nobody asks for
// its vote, so it does no harm that it may have forgotten an earlier life's.
type admission struct {
	asking   bool
	askAt    time.Duration
	seated   bool          // the membership has had this node, at this address
	listened time.Duration // since when the holder of its seat is silent
	obstacle error
}

func (h *ProposerLearner) tickAdmission() {
	a := &h.admission
	if a.seated || a.asking || h.drain.begun {
		return
	}
	members := h.replica.Schedule.Latest().Members
	seat, _ := members.Named(h.self.Name())
	if a.seated = seat.ID == h.self && seat.Address == h.config.Address; a.seated {
		a.obstacle = nil
		return
	}
	if holder := h.peers.Find(seat.ID); a.listened == 0 || holder != nil && holder.Audible {
		a.listened = h.clock.Now
	}
	if !h.world.Quorum || h.catchUp.lag > paxos.PageSlots || !h.clock.Reached(a.askAt) {
		return
	}
	if _, a.obstacle = h.takeSeat(members); a.obstacle != nil {
		return
	}
	a.asking = true
	h.onRequest(&Request{Op: Change, own: true, Edit: h.takeSeat, Reply: func(_ []byte, err error) {
		a.asking, a.askAt, a.obstacle = false, h.clock.Now+admissionPause, err
	}})
}

// takeSeat is the [cluster.Edit] that admits this node, or corrects its address.
func (h *ProposerLearner) takeSeat(members paxos.Members) (paxos.Members, error) {
	seat, exists := members.Named(h.self.Name())
	switch {
	case seat.ID == h.self:
	case slices.Contains(h.replica.Retired, h.self):
		return nil, errRemoved
	case !exists && h.config.Join == "":
		return nil, errors.New("the cluster has no member of this name; add one, or start this node with --join")
	case exists && !seat.ID.Vacant() && h.clock.Now < h.admission.listened+namesakeWait:
		return nil, errors.New("another node has this name, and must be silent before this one takes its place")
	}
	return cluster.Seat(members, paxos.Member{ID: h.self, Address: h.config.Address, Weight: h.config.Weight}), nil
}
