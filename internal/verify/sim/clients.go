package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"paxosd/internal/engine/handler"
	"paxosd/paxos"
)

var (
	errTimeout = errors.New("timed out before it was proposed")
	errNoNode  = errors.New("connection refused")
	errHungUp  = handler.Because(handler.ErrUnknown, "connection reset")
	errLate    = handler.Because(handler.ErrUnknown, "timed out after it was proposed")
)

// An attempt is one request to one node. Clients sit beside the nodes: their
// requests and answers take no time, and only a crash or a timeout loses one.
type attempt struct {
	request handler.Request
	process *process
	done    func(result []byte, err error) // nil once it has been called
}

// submit gives a node a request. done is called once, perhaps inside the handler.
func (w *world) submit(h *host, a *attempt, timeout time.Duration) {
	a.process = h.process
	if a.process == nil {
		a.done(nil, errNoNode)
		return
	}
	a.request.Reply = a.finish
	a.process.attempts = append(a.process.attempts, a)
	a.process.proposer.put(paxos.Message{Body: &a.request})
	w.after(timeout, func() {
		switch {
		case a.done == nil:
		case a.request.Withdraw():
			a.finish(nil, errTimeout)
		default:
			a.finish(nil, errLate)
		}
	})
}

func (a *attempt) finish(result []byte, err error) {
	if done := a.done; done != nil {
		a.done = nil
		a.process.attempts = slices.DeleteFunc(a.process.attempts, func(other *attempt) bool { return other == a })
		done(result, err)
	}
}

// hangUp tells the clients of a process that it has ended.
func (w *world) hangUp(p *process) {
	for len(p.attempts) > 0 {
		p.attempts[0].finish(nil, errHungUp)
	}
}

// try makes one attempt at an operation, checks the answer, and calls then with the error. A refusal by the state
// machine counts as an answer, so then gets nil for it.
func (w *world) try(h *host, o *operation, timeout time.Duration, then func(error)) {
	a := &attempt{request: handler.Request{Op: handler.Write, Command: o.command, Growth: o.growth()}}
	if o.kind == Read {
		a.request.Op = handler.Read
	}
	o.open++
	a.done = func(result []byte, err error) {
		switch {
		case h.stray || h.store.wrong:
			err = errLate
		case w.unchecked:
		case err == nil && o.kind == Read:
			w.checkRead(h, o)
		case err == nil || errors.Is(err, handler.ErrRefused):
			w.checkWrite(h, o, result, err)
			err = nil
		case errors.Is(err, handler.ErrKeyReused):
			w.fail(ExactlyOnce, "%s says that the key of %v belongs to another request", h.name, o)
		case errors.Is(err, handler.ErrUnknown):
			w.paths[outcomeUnknown]++
		default:
			w.paths[rejected]++
			if errors.Is(err, handler.ErrNoSpace) {
				w.checkNoSpace(h, o)
			}
			o.open--
			if o.open == 0 && o.slot != 0 {
				w.fail(NeverRejected, "%s rejects %v, which took effect in slot %d", h.name, o, o.slot)
			}
		}
		if err == nil && o.answered == 0 {
			o.answered = w.now
		}
		w.noteAnswer(h, o, err)
		w.after(0, func() { then(err) })
	}
	w.paths.count(retriedAfterEffect, o.slot != 0)
	if w.recording {
		w.note(Ask, h, "%v", o)
	}
	w.submit(h, a, timeout)
}

// clients is the state that all clients share.
type clients struct {
	active   bool
	stopping bool // no more requests begin
	busy     int  // how many are in the middle of a request
	large    int  // writes made so far with padding
}

// A client stays with one node for as long as that node answers.
type client struct {
	world *world
	name  string
	host  *host
	made  int
}

func (w *world) startClients() {
	if !slices.ContainsFunc(w.hosts, (*host).ready) {
		w.after(pollInterval, w.startClients)
		return
	}
	w.clients.active = true
	w.startWatchers()
	for i := range w.Plan.Clients {
		c := &client{world: w, name: fmt.Sprintf("c%d", i+1), host: w.hosts[i%len(w.hosts)]}
		w.after(w.upTo(w.Plan.Delay), c.next)
	}
}

// finishClients lets the requests that have begun run their course.
func (w *world) finishClients() {
	w.clients.stopping = true
	for w.clients.busy > 0 && w.Violation == nil {
		w.runFor(pollInterval)
	}
	w.clients.active = false
}

func (c *client) next() {
	w := c.world
	if w.clients.stopping {
		return
	}
	o := &operation{kind: pick(w.rng, w.Plan.Workload...), owner: c.name}
	w.drawListArguments(o)
	w.drawFeedArguments(o)
	o.lease = pick(w.rng, 0, 50*time.Millisecond, time.Second)
	o.from, o.to, o.amount = w.random.IntN(len(accounts)), w.random.IntN(len(accounts)), 1+w.random.Int64N(10)
	padding := 0
	if o.kind != Read && w.clients.large < w.Plan.Large && w.chance(0.5) {
		w.clients.large++
		padding = w.random.IntN(1 << 20)
	}
	w.clients.busy++
	c.try(w.begin(o, w.chance(w.Plan.Keys), padding), 1)
}

func (c *client) try(o *operation, attempts int) {
	w := c.world
	w.try(c.host, o, w.Plan.Timeout, func(err error) {
		if err == nil {
			w.Latencies = append(w.Latencies, w.now-o.called)
			c.rest()
			return
		}
		c.host = pick(w.rng, w.present()...)
		// Without a key, a second attempt is safe only after a rejection.
		safe := o.kind == Read || o.command.Key != "" || o.open == 0
		if safe && attempts < w.Plan.Attempts {
			w.after(w.upTo(50*time.Millisecond), func() { c.try(o, attempts+1) })
		} else {
			w.Abandoned++
			c.rest()
		}
	})
}

func (c *client) rest() {
	w := c.world
	w.clients.busy--
	var pause time.Duration
	c.made++
	if w.Plan.Period > 0 && c.made%w.Plan.Burst == 0 {
		pause = w.Plan.Period - w.now%w.Plan.Period + w.upTo(w.Plan.Delay)
		if len(w.Plan.Faults) > 0 && w.chance(0.3) {
			c.host = pick(w.rng, w.present()...)
		}
	}
	w.after(pause, c.next)
}

// retry repeats an operation on one node until it is answered or wanted is false.
func (w *world) retry(h *host, o *operation, wanted func() bool, then func()) {
	w.try(h, o, 5*time.Second, func(err error) {
		if err == nil {
			then()
		} else if wanted() {
			w.after(pollInterval, func() { w.retry(h, o, wanted, then) })
		}
	})
}
