package handler

import (
	"slices"
	"time"

	"paxosd/internal/engine/life"
	"paxosd/internal/engine/replica"
	"paxosd/learner"
	"paxosd/paxos"
)

// probesPerRoundTrip is how many rounds of probes a distant node may begin within one round trip.
const probesPerRoundTrip = 12

// clients holds requests until they are answered. A write goes into a batch, and waits
// for that batch to be applied. A read waits for a round of probes.
type clients struct {
	batches batches
	reads   *learner.Reads
	reading []*Request // in order of their rounds
	answers []answer   // for the end of this Handle
	closed  bool       // the node drains, and refuses new requests
	served  bool       // a request has succeeded, so the state was up to date then
}

type answer struct {
	request *Request
	result  []byte
	err     error
}

// An answerFunc is [clients.answer].
type answerFunc func(r *Request, result []byte, err error)

func newClients(self paxos.ID, boot uint64, clusterTime func() uint64, proposed func(requests int)) clients {
	return clients{reads: learner.NewReads(boot), batches: batches{
		time: clusterTime, proposed: proposed, last: paxos.ValueID{Origin: self, Boot: boot}, inFlight: map[uint64]batch{},
	}}
}

// onRequest is where every request comes in, whether a client or the handler has made it.
func (h *ProposerLearner) onRequest(r *Request) {
	switch {
	case r.Op == Drain:
		h.onDrain(r)
	case h.clients.closed:
		h.clients.answer(r, nil, ErrStopped)
	case !h.life.May(life.Queue):
		h.clients.answer(r, nil, h.obstacle())
	case r.Op != Write:
		// A change of the members is worked out from the latest membership, so it too reads first.
		h.clients.read(r)
	case h.clients.batches.full():
		h.clients.answer(r, nil, ErrBusy)
	default:
		h.clients.write(r, h.space.check(h.view(), r.Growth))
	}
}

// afterRead goes on with a request whose read is over. The state now holds every write that
// was acknowledged before the request came.
func (h *ProposerLearner) afterRead(r *Request) {
	switch r.Op {
	case Change:
		h.proposeChange(r)
	case Write: // see [clients.refuse]
		if h.replica.Remembers(r.Command.Key) {
			r.Growth = NoGrowth // a repeat stores nothing
		}
		if noRoom := h.space.check(h.view(), r.Growth); noRoom != nil {
			h.clients.answer(r, nil, noRoom)
		} else {
			h.clients.batches.add(r)
		}
	default:
		h.clients.answer(r, nil, nil)
	}
}

// submitOwn makes a write of the handler's own. *underWay is true until that write is answered.
func (h *ProposerLearner) submitOwn(command replica.Command, underWay *bool) {
	*underWay = true
	h.onRequest(&Request{Op: Write, own: true, Command: command, Reply: func([]byte, error) { *underWay = false }})
}

// write has r wait for a batch, unless the disks have no room for it.
func (c *clients) write(r *Request, noRoom error) {
	if noRoom != nil {
		c.refuse(r, noRoom)
	} else {
		c.batches.add(r)
	}
}

// refuse answers a write for which there is no room. A write with an idempotency key may repeat
// a write that was acknowledged, and must then get that outcome. This node may not have applied the
// earlier write yet, so a write with a key first waits as a read does; see [ProposerLearner.afterRead].
func (c *clients) refuse(r *Request, noRoom error) {
	if r.Command.Key == "" {
		c.answer(r, nil, noRoom)
	} else {
		c.read(r)
	}
}

// refuseWaiting refuses each write that is in no batch yet, and for which check finds no room.
func (c *clients) refuseWaiting(check func(Growth) error) {
	c.batches.drop(func(r *Request) bool {
		noRoom := check(r.Growth)
		if noRoom != nil {
			c.refuse(r, noRoom)
		}
		return noRoom != nil
	})
}

func (c *clients) read(r *Request) {
	if len(c.reading) >= MaxWaiting {
		c.answer(r, nil, ErrBusy)
		return
	}
	r.round = c.reads.Begin()
	c.reading = append(c.reading, r)
}

// tickReads sends the probes that are due, and hands each request whose round is over to done.
func (c *clients) tickReads(clock *paxos.Clock, v view, timeout time.Duration, out *paxos.Outbox, done func(*Request)) {
	over := c.reads.Tick(clock, v.first(), v.members(), timeout, out)
	n := 0
	for ; n < len(c.reading) && c.reading[n].round <= over; n++ {
		done(c.reading[n])
	}
	c.reading = slices.Delete(c.reading, 0, n)
}

// setDistance says whether the quorum is distant. If so, batches and probes go out
// without waiting for the earlier ones.
func (c *clients) setDistance(distant bool, roundTrip time.Duration) {
	c.batches.distant, c.reads.Gap = distant, 0
	if distant {
		c.reads.Gap = roundTrip / probesPerRoundTrip
	}
}

// onResults answers the requests in a batch that is now applied. A change of the members
// that took effect goes to onChange instead.
func (c *clients) onResults(id paxos.ValueID, results []replica.Result, onChange func(*Request)) {
	for i, r := range c.batches.finish(id) {
		switch result := results[i]; {
		case result.Outcome == replica.KeyReused:
			c.answer(r, nil, ErrKeyReused)
		case result.Outcome == replica.Refused:
			c.answer(r, nil, Because(ErrRefused, string(result.Data)))
		case r.Op == Change:
			onChange(r)
		default:
			c.answer(r, result.Data, nil)
		}
	}
}

// onSnapshot answers the requests in the batches that a snapshot covers.
func (c *clients) onSnapshot(covers func(paxos.ValueID) bool) {
	c.answerAll(c.batches.abandon(covers), Because(ErrUnknown, "the request was applied while this node was behind, and its result is not kept"))
}

// answer keeps a reply for the end of this Handle, so that the messages to peers go out first.
func (c *clients) answer(r *Request, result []byte, err error) {
	c.answers = append(c.answers, answer{r, result, err})
	c.served = c.served || err == nil && r.Op != Drain
}

func (c *clients) answerAll(requests []*Request, err error) {
	for _, r := range requests {
		c.answer(r, nil, err)
	}
}

func (c *clients) sendReplies() {
	for _, a := range c.answers {
		a.request.Reply(a.result, a.err)
	}
	clear(c.answers)
	c.answers = c.answers[:0]
}

func (c *clients) busy() bool {
	return c.batches.Waiting() || len(c.batches.inFlight) > 0 || len(c.reading) > 0
}

// dropWithdrawn forgets the requests that nobody waits for any more.
func (c *clients) dropWithdrawn() {
	c.batches.drop((*Request).withdrawn)
	c.reading = slices.DeleteFunc(c.reading, (*Request).withdrawn)
}

// giveUp answers every request that this node holds. Those in a batch may still take effect,
// so they get [ErrUnknown].
func (c *clients) giveUp(reason error) {
	c.answerAll(c.batches.clear(), reason)
	c.answerAll(c.reading, reason)
	c.reading = nil
	c.answerAll(c.batches.abandon(func(paxos.ValueID) bool { return true }), Because(ErrUnknown, reason.Error()))
}

// takeBack removes the requests that have had no effect. It gives the clients' requests, unanswered, and
// drops the handler's own.
func (c *clients) takeBack() (requests []paxos.Message) {
	for _, r := range slices.Concat(c.batches.clear(), c.reading) {
		if !r.own {
			requests = append(requests, paxos.Message{Body: r})
		}
	}
	c.reading = nil
	return requests
}
