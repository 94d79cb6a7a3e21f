package handler

import (
	"slices"
	"strings"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// doubt gets the vote back for a node that may have forgotten. There are two ways, and each
// ends in a [Restart].
//
// If a quorum is there without this node, it takes a new identity, and is admitted through
// the log like any new acceptor. Nothing that it once said then counts for the new one.
// If not, it may be one of many in doubt, as after a move of the whole cluster, and recalls.
// Only a member can recall, so one whose quorum goes before the new identity is admitted
// returns to its former one first.
type doubt struct {
	*shared
	standing  *standing
	clients   *clients
	transfers *transfers
	catchUp   *catchUp

	leaving, returning condition // for a new identity, and to the former one
	recall             *recall   // nil unless one is under way
}

func (d *doubt) tick() error {
	idle := !d.clients.closed() && !d.transfers.fetching()
	leave := idle && d.needsReadmission() && d.standing.quorumWithout(d.self.Name())
	goBack := idle && d.former != "" && d.mayGoBack() && !d.standing.quorumWithout(d.self.Name())
	switch {
	case d.leaving.steady(&d.clock, leave):
		d.log.Info("a quorum is there without this node, which asks it for readmission under a new identity")
		return &Restart{Identity: NewIdentity}
	case d.returning.steady(&d.clock, goBack):
		d.log.Warn("the quorum has gone before it could readmit this node, which returns to its former identity")
		return &Restart{Identity: FormerIdentity}
	case leave || !idle || d.standing.current() != cluster.InDoubt || d.standing.removed() || len(d.unheard()) > 0 || d.catchUp.lag() > 0:
		d.recall = nil
	case d.clock.Reached(d.standing.since() + cluster.PeerTimeout):
		// An old copy has an old membership, perhaps of this node alone. Members that it
		// does not know of have had the time to call.
		return d.tickRecall()
	}
	return nil
}

// mayGoBack reports whether the seat is still that of this node's former identity, and a
// recall could follow. With a voter unheard, it may only not know yet that it was admitted.
func (d *doubt) mayGoBack() bool {
	members := d.latestMembers()
	if !members.Has(d.former) || d.standing.current().Halted() || d.catchUp.lag() > 0 {
		return false
	}
	// By name, since others may have left their identities too.
	return !slices.ContainsFunc(members, func(m paxos.Member) bool {
		return m.Votes() && m.ID != d.former &&
			!slices.ContainsFunc(d.peers.All(), func(p *cluster.Peer) bool { return p.Reachable && p.ID.Name() == m.ID.Name() })
	})
}

// needsReadmission is never true of a node that an operator has removed or replaced.
func (d *doubt) needsReadmission() bool {
	if d.standing.current() != cluster.InDoubt && !d.standing.removed() || d.standing.current().Halted() {
		return false
	}
	seat, seated := d.latestMembers().Named(d.self.Name())
	if d.standing.removed() {
		// Only a lost incarnation of this very node can have replaced it at its own address.
		return !seat.ID.Vacant() && seat.Address == d.config.Address
	}
	return seated || !slices.Contains(d.replica.Retired, d.self)
}

// notReady says what the node waits for.
func (d *doubt) notReady() error {
	reason := "in doubt: " + d.standing.reason() + ". It votes again when a quorum without it has readmitted it, or all voters are heard"
	if unheard := d.unheard(); len(unheard) > 0 {
		reason += "; waiting for " + strings.Join(unheard, ", ")
	}
	return Because(ErrNotReady, reason)
}
