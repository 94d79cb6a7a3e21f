package handler

import (
	"errors"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

const (
	// sameNameWait is how long a node listens for the holder of its seat before it
	// takes that seat. If the holder answers, two nodes were given one name.
	sameNameWait = 2 * cluster.PeerTimeout
	// admissionPause follows a request for a seat that failed.
	admissionPause = 500 * time.Millisecond
)

// admission is how a node gets its seat: it follows the log as an outsider, and
// when it has caught up it proposes itself. Until that is chosen, nobody asks for
// its vote, so it does no harm that it may have forgotten an earlier incarnation's.
type admission struct {
	*shared
	clients *clients
	catchUp *catchUp

	asking      bool
	askAt       time.Duration
	seated      bool          // the membership has had this node, at this address
	silentSince time.Duration // since when the holder of its seat is silent
	obstacle    error
}

// lastError says why this node has not been admitted, if that is known.
func (a *admission) lastError() error { return a.obstacle }

func (a *admission) tick() {
	if a.seated || a.asking || a.clients.closed() {
		return
	}
	members := a.latestMembers()
	seat, _ := members.Named(a.self.Name())
	if seat.ID == a.self && seat.Address == a.config.Address {
		// While it is behind, the log may yet show that it has been elsewhere.
		a.seated, a.obstacle = a.world.Quorum && a.catchUp.lag() == 0, nil
		return
	}
	if holder := a.peers.Find(seat.ID); a.silentSince == 0 || holder != nil && holder.Audible {
		a.silentSince = a.clock.Now
	}
	if !a.world.Quorum || a.catchUp.lag() > paxos.PageSlots || !a.clock.Reached(a.askAt) {
		return
	}
	if _, a.obstacle = a.takeSeat(members); a.obstacle != nil {
		return
	}
	a.asking = true
	a.clients.onRequest(&Request{Op: Change, own: true, Edit: a.takeSeat, Reply: func(_ []byte, err error) {
		a.asking, a.askAt, a.obstacle = false, a.clock.Now+admissionPause, err
	}})
}

// takeSeat is the [cluster.Edit] that admits this node, or corrects its address.
func (a *admission) takeSeat(members paxos.Members) (paxos.Members, error) {
	seat, exists := members.Named(a.self.Name())
	switch {
	case seat.ID == a.self:
	case slices.Contains(a.replica.Retired, a.self), !exists && a.healsRemoved():
		return nil, errors.New("this node was removed from the cluster; to come back it must join with an empty data directory")
	case !exists && a.config.Join == "":
		return nil, errors.New("the cluster has no member of this name; add one, or start this node with --join")
	case exists && !seat.ID.Vacant() && a.clock.Now < a.silentSince+sameNameWait:
		return nil, errors.New("another node has this name, or had it; this one takes its place after a second without word from it")
	}
	return cluster.Seat(members, paxos.Member{ID: a.self, Address: a.config.Address, Weight: a.config.Weight}), nil
}

// healsRemoved reports whether this node has just healed, and its damaged self was a member.
func (a *admission) healsRemoved() bool {
	r := a.config.Restart
	return r != nil && (r.Replaces.Vacant() || slices.Contains(a.replica.Retired, r.Replaces))
}
