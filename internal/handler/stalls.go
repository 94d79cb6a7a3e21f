package handler

import (
	"time"

	"paxosd/paxos"
)

const (
	// A stall is a call of the handler that comes this much later than it asked.
	// One long stall counts for little: the followers deal with that themselves.
	minStall = 50 * time.Millisecond
	maxStall = 200 * time.Millisecond

	// A quarter of all time may be lost to stalls, and stallCredit beyond that.
	stallShare  = 4
	stallCredit = 500 * time.Millisecond
)

// stalls tells when this node hardly gets to run. A leader like that is heard too
// often to be replaced, and yet holds up everyone.
type stalls struct{ debt time.Duration }

// note takes the clock of the handler's last call, and the time of this one.
func (s *stalls) note(last paxos.Clock, now time.Duration) {
	s.debt = max(0, s.debt-(now-last.Now)/stallShare)
	if late := now - last.Wake; late >= minStall {
		s.debt += min(late, maxStall)
	}
}

// tooMany reports true once for each stallCredit that is used up.
func (s *stalls) tooMany() bool {
	if s.debt < stallCredit {
		return false
	}
	s.debt = 0
	return true
}

func (h *ProposerLearner) tickStalls() {
	if !h.stalls.tooMany() || h.driver.Status().Leader != h.self {
		return
	}
	if successor := h.successor(); successor != "" {
		h.log.Warn("this node is too slow to lead", "successor", successor.Name())
		h.driver.HandOver(successor, &h.out)
	}
}
