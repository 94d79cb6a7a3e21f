package handler

import (
	"errors"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

const (
	// sameNameWait is how long a node listens for the member that has its name before it takes
	// that member's seat. If the member answers, two nodes were given one name.
	sameNameWait = 2 * cluster.PeerTimeout
	// admissionPause is the wait after a request for a seat.
	admissionPause = 500 * time.Millisecond
)

// admission makes a node a member. The node follows the log, and when it has caught up it proposes
// itself. Nobody counts its vote until that is chosen. So it does no harm if the node has lost the
// votes that it cast under an earlier identity.
type admission struct {
	wanted  paxos.Member // the seat that this node asks for
	mayJoin bool         // it may ask for a new seat, and not only take over the seat that has its name
	restart *Restart     // see [Config]

	asking      bool
	askAt       time.Duration
	seated      bool          // the membership has had this node, at this address
	silentSince time.Duration // since when the member that has this node's name is silent
	obstacle    error         // why this node has not been admitted, if that is known
}

func newAdmission(c Config, self paxos.ID) admission {
	return admission{wanted: paxos.Member{ID: self, Address: c.Address, Weight: c.Weight}, mayJoin: c.Join != "", restart: c.Restart}
}

// tick reports whether the node should ask for its seat now. lag is how far it is behind its peers.
func (a *admission) tick(clock *paxos.Clock, v view, lag paxos.Slot) (ask bool) {
	members := v.latestMembers()
	seat, _ := members.Named(v.self.Name())
	if seat.ID == v.self && seat.Address == a.wanted.Address {
		// The seat is certain only once the node has caught up: a later slot may give it another address.
		a.seated, a.obstacle = v.quorum && lag == 0, nil
		return false
	}
	if holder := v.peers.Find(seat.ID); a.silentSince == 0 || holder != nil && holder.Audible {
		a.silentSince = clock.Now
	}
	if !v.quorum || lag > paxos.PageSlots || !clock.Reached(a.askAt) {
		return false
	}
	_, a.obstacle = a.takeSeat(clock.Now, v, members)
	return a.obstacle == nil
}

// takeSeat gives members with this node admitted, or with its address corrected.
func (a *admission) takeSeat(now time.Duration, v view, members paxos.Members) (paxos.Members, error) {
	seat, exists := members.Named(v.self.Name())
	switch {
	case seat.ID == v.self:
	case slices.Contains(v.Retired, v.self), !exists && a.healedMember(v):
		return nil, errors.New("this node was removed from the cluster; to come back it must join with an empty data directory")
	case !exists && !a.mayJoin:
		return nil, errors.New("the cluster has no member of this name; add one, or start this node with --join")
	case exists && !seat.ID.Vacant() && now < a.silentSince+sameNameWait:
		return nil, errors.New("another node has this name, or had it; this one takes its place after a second without word from it")
	}
	return cluster.Seat(members, a.wanted), nil
}

// healedMember reports whether this node has just set its damage aside, and may have been a member
// before: its old identity is retired, or was lost with its log.
func (a *admission) healedMember(v view) bool {
	r := a.restart
	return r != nil && (r.Replaces.Vacant() || slices.Contains(v.Retired, r.Replaces))
}

func (h *ProposerLearner) askForSeat() {
	a := &h.admission
	if a.seated || a.asking || h.clients.closed {
		return
	}
	a.asking = a.tick(&h.clock, h.view(), h.catchUp.lag)
	if !a.asking {
		return
	}
	h.onRequest(&Request{
		Op: Change, own: true,
		Edit:  func(members paxos.Members) (paxos.Members, error) { return a.takeSeat(h.clock.Now, h.view(), members) },
		Reply: func(_ []byte, err error) { a.asking, a.askAt, a.obstacle = false, h.clock.Now+admissionPause, err },
	})
}
