package handler

import (
	"time"

	"paxosd/paxos"
)

// handoverWait bounds how long a stopping leader waits to see its successor lead.
const handoverWait = time.Second

// drain prepares a clean stop. It lets the node's own requests finish, and then hands over the lead.
type drain struct {
	requests []*Request // for a [Drain]
	resigned bool
	until    time.Duration // the end of the wait for a successor
}

func (h *ProposerLearner) onDrain(r *Request) {
	h.clients.closed = true
	h.drain.requests = append(h.drain.requests, r)
	h.publisher.invalidate()
}

func (h *ProposerLearner) tickDrain() {
	d := &h.drain
	if len(d.requests) == 0 {
		return
	}
	if !h.world.Quorum {
		h.clients.giveUp(ErrStopped)
	}
	if h.clients.busy() {
		return
	}
	leader := h.driver.Status().Leader
	if !d.resigned {
		next := successor(h.view())
		h.driver.Resign(next, &h.out)
		d.resigned = true
		if leader == h.self && next != "" {
			d.until = h.clock.Now + handoverWait
		}
	}
	if leader != h.self && leader != "" || h.clock.Reached(d.until) {
		h.finishDrain()
	}
}

func (h *ProposerLearner) finishDrain() {
	h.clients.answerAll(h.drain.requests, nil)
	h.drain.requests = nil
}

// Yield ends the handler. messages is what its queue still holds. Yield gives back the requests
// that have had no effect, for the next handler or for [Reject], and answers all others.
// The acceptor gets a last report, for [Acceptor.Close].
func (h *ProposerLearner) Yield(messages []paxos.Message) (unanswered []paxos.Message) {
	unanswered = h.clients.takeBack()
	h.clients.giveUp(Because(ErrStopped, "the node is stopping, or opening its files again"))
	h.finishDrain()
	h.membership.giveUp(h.clients.answer)
	h.clients.sendReplies()
	if len(h.reporter.chosen) > 0 {
		h.report()
	}
	return append(unanswered, requestsIn(append(h.untaken, messages...))...)
}

// Reject answers the requests among messages, for a node that stops.
func Reject(messages []paxos.Message) {
	for _, m := range requestsIn(messages) {
		m.Body.(*Request).Reply(nil, ErrStopped)
	}
}

// requestsIn picks out the requests, and frees what the other messages hold.
func requestsIn(messages []paxos.Message) (requests []paxos.Message) {
	for _, m := range messages {
		switch body := m.Body.(type) {
		case *Request:
			requests = append(requests, m)
		case Transfer:
			body.Discard()
		}
	}
	return requests
}
