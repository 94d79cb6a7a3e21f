package handler

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"paxosd/internal/cluster"
	"paxosd/paxos"
)

// steadyAfter is how long a quorum must be there before a node gives up its identity.
// Any sooner, the word of a peer that has failed at the same moment might still count.
const steadyAfter = 2 * cluster.Silence

// tickDoubt looks for one of the two ways out of doubt. Each ends in a [Restart].
//
// If a quorum is there without this node, it takes a new identity, and is admitted through
// the log like any new acceptor. Nothing that it once said then counts for the new one.
// If not, it may be one of many in doubt, as after a move of the whole cluster, and recalls.
// Only a member can recall, so one whose quorum goes before the new identity is admitted
// returns to its former one first.
func (h *ProposerLearner) tickDoubt() error {
	s, idle := &h.standing, !h.drain.begun && !h.catchUp.fetching
	leave := idle && h.needsReadmission() && h.quorumWithout(h.self.Name())
	goBack := idle && h.former != "" && h.mayGoBack() && !h.quorumWithout(h.self.Name())
	switch {
	case s.leaving.steady(&h.clock, leave):
		h.log.Info("a quorum is there without this node, which asks it for readmission under a new identity")
		return &Restart{Identity: NewIdentity}
	case s.returning.steady(&h.clock, goBack):
		h.log.Warn("the quorum has gone before it could readmit this node, which returns to its former identity")
		return &Restart{Identity: FormerIdentity}
	case leave || !idle || s.now != cluster.InDoubt || h.removed || len(h.unheard()) > 0 || h.catchUp.lag > 0:
		h.recall = nil
	case h.clock.Reached(s.since + cluster.Silence):
		// An old copy has an old membership, perhaps of this node alone. Members that it
		// does not know of have had the time to call.
		return h.tickRecall()
	}
	return nil
}

// A condition remembers since when something has been true.
type condition struct{ since time.Duration }

// steady reports whether it has been so for steadyAfter, without a break.
func (c *condition) steady(clock *paxos.Clock, holds bool) bool {
	if !holds {
		c.since = 0
		return false
	}
	c.since = cmp.Or(c.since, clock.Now)
	return clock.Reached(c.since + steadyAfter)
}

// mayGoBack reports whether the seat is still that of this node's former identity, and a
// recall could follow. With a voter unheard, it may only not know yet that it was admitted.
func (h *ProposerLearner) mayGoBack() bool {
	members := h.replica.Schedule.Latest().Members
	if !members.Has(h.former) || h.standing.now.Halted() || h.catchUp.lag > 0 {
		return false
	}
	// By name, since others may have left their identities too.
	return !slices.ContainsFunc(members, func(m paxos.Member) bool {
		return m.Votes() && m.ID != h.former &&
			!slices.ContainsFunc(h.peers.All(), func(p *cluster.Peer) bool { return p.Reachable && p.ID.Name() == m.ID.Name() })
	})
}

// needsReadmission is never true of a node that an operator has removed or replaced.
func (h *ProposerLearner) needsReadmission() bool {
	if h.standing.now != cluster.InDoubt && !h.removed || h.standing.now.Halted() {
		return false
	}
	seat, seated := h.replica.Schedule.Latest().Members.Named(h.self.Name())
	if h.removed {
		// Only a lost life of this very node can have replaced it at its own address.
		return !seat.ID.Vacant() && seat.Address == h.config.Address
	}
	return seated || !slices.Contains(h.replica.Retired, h.self)
}

// inDoubt says what the node waits for.
func (h *ProposerLearner) inDoubt() error {
	reason := "in doubt: " + h.standing.bar.Reason + ". It votes again when a quorum without it has readmitted it, or all voters are heard"
	if unheard := h.unheard(); len(unheard) > 0 {
		reason += "; waiting for " + strings.Join(unheard, ", ")
	}
	return Because(ErrNotReady, reason)
}
