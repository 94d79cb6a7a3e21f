package handler

import (
	"cmp"
	"slices"
	"strings"

	"paxosd/internal/cluster"
)

// steadyAfter is how long a quorum must be there before a node gives up its identity.
// Any sooner, the word of a peer that has failed at the same moment might still count.
const steadyAfter = 2 * cluster.Silence

// tickDoubt looks for one of the two ways out of doubt. Each ends in a [Restart].
//
// If a quorum is there without this node, it takes a new identity, and is admitted through
// the log like any new acceptor. Nothing that it once said then counts for the new one.
// If not, it may be one of many in doubt, as after a move of the whole cluster, and recalls.
func (h *ProposerLearner) tickDoubt() error {
	s := &h.standing
	switch busy := h.drain.begun || h.catchUp.fetching; {
	case !busy && h.needsReadmission() && h.quorumWithout(h.self.Name()):
		h.recall, s.quorumSince = nil, cmp.Or(s.quorumSince, h.clock.Now)
		if h.clock.Reached(s.quorumSince + steadyAfter) {
			h.log.Info("a quorum is there without this node, which asks it for readmission under a new identity")
			return &Restart{NewIdentity: true}
		}
	case !busy && s.now == cluster.InDoubt && !h.removed && len(h.unheard()) == 0 && h.catchUp.lag == 0:
		// An old copy has an old membership, perhaps of this node alone. Members that it
		// does not know of get the time to call.
		if s.quorumSince = 0; h.clock.Reached(s.since + cluster.Silence) {
			return h.tickRecall()
		}
	default:
		h.recall, s.quorumSince = nil, 0
	}
	return nil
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
