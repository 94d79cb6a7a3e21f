package handler

import (
	"slices"
	"time"

	"paxosd/internal/replica"
	"paxosd/paxos"
)

// handoverWait bounds how long a stopping leader waits to see its successor lead.
const handoverWait = time.Second

type answer struct {
	request *Request
	result  []byte
	err     error
}

// answer replies at the end of this Handle, when the peers have been sent to.
func (h *ProposerLearner) answer(r *Request, result []byte, err error) {
	h.answers = append(h.answers, answer{r, result, err})
}

func (h *ProposerLearner) fail(requests []*Request, err error) {
	for _, r := range requests {
		h.answer(r, nil, err)
	}
}

func (h *ProposerLearner) onRequest(r *Request) {
	switch {
	case r.Op == Drain:
		h.drain.begun, h.drain.requests = true, append(h.drain.requests, r)
		h.stale = true
	case h.drain.begun:
		h.answer(r, nil, ErrStopped)
	case h.removed:
		h.answer(r, nil, errRemoved)
	case h.standing.bar.Standing.Halted():
		h.answer(r, nil, h.halted())
	case r.Op == Write && h.batches.full(), r.Op != Write && len(h.reading) >= MaxWaiting:
		h.answer(r, nil, ErrBusy)
	case r.Op == Write:
		h.batches.add(r)
	default:
		// A change is worked out from the latest membership, so it reads first.
		r.round = h.reads.Begin()
		h.reading = append(h.reading, r)
	}
}

// onResults answers the requests that went into a value which is now applied.
func (h *ProposerLearner) onResults(id paxos.ValueID, results []replica.Result) {
	for i, r := range h.batches.finish(id) {
		switch result := results[i]; {
		case result.Outcome == replica.KeyReused:
			h.answer(r, nil, ErrKeyReused)
		case result.Outcome == replica.Refused:
			h.answer(r, nil, Because(ErrRefused, string(result.Data)))
		case r.Op == Change:
			h.settling = append(h.settling, settling{request: r, era: h.replica.Schedule.Latest()})
		default:
			h.answer(r, result.Data, nil)
		}
	}
}

func (h *ProposerLearner) tickReads(timeout time.Duration) {
	first := h.learner.First()
	done := h.reads.Tick(&h.clock, first, h.replica.Schedule.At(first), timeout, &h.out)
	n := 0
	for ; n < len(h.reading) && h.reading[n].round <= done; n++ {
		if r := h.reading[n]; r.Op == Change {
			h.propose(r)
		} else {
			h.answer(r, nil, nil)
		}
	}
	h.reading = slices.Delete(h.reading, 0, n)
}

// purge forgets the requests that nobody waits for any more.
func (h *ProposerLearner) purge() {
	h.batches.purge()
	h.reading = slices.DeleteFunc(h.reading, (*Request).withdrawn)
	h.settling = slices.DeleteFunc(h.settling, func(s settling) bool { return s.request.withdrawn() })
}

// giveUp answers every request that this node holds. Only those in a value may
// still take effect.
func (h *ProposerLearner) giveUp(reason error) {
	h.fail(h.batches.clear(), reason)
	h.fail(h.reading, reason)
	h.reading = nil
	h.fail(h.batches.abandon(func(paxos.ValueID) bool { return true }), Because(ErrUnknown, reason.Error()))
}

type drain struct {
	begun    bool
	resigned bool
	until    time.Duration // the end of the wait for a successor
	requests []*Request
}

// tickDrain lets the node's own requests finish, and then hands over the lead.
func (h *ProposerLearner) tickDrain() {
	d := &h.drain
	if len(d.requests) == 0 {
		return
	}
	if !h.world.Quorum {
		h.giveUp(ErrStopped)
	}
	if h.batches.Waiting() || len(h.batches.inFlight) > 0 || len(h.reading) > 0 {
		return
	}
	leader := h.driver.Status().Leader
	if !d.resigned {
		successor := h.successor()
		h.driver.Resign(successor, &h.out)
		if d.resigned = true; leader == h.self && successor != "" {
			d.until = h.clock.Now + handoverWait
		}
	}
	if leader != h.self && leader != "" || h.clock.Reached(d.until) {
		h.fail(d.requests, nil)
		d.requests = nil
	}
}
