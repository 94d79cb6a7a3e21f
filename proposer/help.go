package proposer

import (
	"time"

	"paxosd/paxos"
)

// starveTimeouts is how many timeouts a proposer tries alone for its values.
const starveTimeouts = 8

// hunger lasts while a proposer's own values wait, and none of them is chosen.
type hunger struct {
	passedOver bool          // another value was chosen meanwhile
	helpAt     time.Duration // when to pick a helper, or the next
	helper     paxos.ID
}

// helper gives the peer, if any, that is to propose the values of a node that gets
// no turn while others do. Taking turns rests on hearing every rival, and a node
// that is no member yet, or lacks some links, is always a ballot and some slots
// behind. Among leaderless rivals, that node may be a follower's leader.
func (d *Driver) helper(clock *paxos.Clock, w *World) paxos.ID {
	h := &d.hunger
	if !w.Quorum || d.p.pending.from(d.p.self) == 0 && !w.Source.Waiting() {
		*h = hunger{}
		return ""
	}
	if h.helpAt == 0 {
		*h = hunger{helpAt: clock.Now + starveTimeouts*d.pace.timeout()}
	}
	outsider := h.helper == "" && d.proposes() && !w.Schedule.At(d.p.first).Has(d.p.self)
	if outsider || h.passedOver && clock.Reached(h.helpAt) {
		h.helper, h.helpAt = d.pickHelper(w), clock.After(forwardTimeouts*d.pace.timeout())
	}
	return h.helper
}

// pickHelper draws a reachable voter. It may be starving too, and the next will not be.
func (d *Driver) pickHelper(w *World) (helper paxos.ID) {
	seen := 0
	for _, m := range w.Schedule.At(d.p.first) {
		if m.Votes() && m.ID != d.p.self && w.Reachable(m.ID) {
			if seen++; d.turns.random.IntN(seen) == 0 {
				helper = m.ID
			}
		}
	}
	return helper
}
