package sim

import (
	"fmt"
	"iter"
	"runtime/debug"
	"time"

	"paxosd/paxos"
)

// A thread stands for the goroutine and the queue of one handler. It is a
// coroutine, so that a handler can wait for its disk in the middle of a call while
// the world goes on. Only one thread runs at a time.
type thread struct {
	process *process
	resume  func() (struct{}, bool)
	stop    func()
	yield   func(struct{}) bool
	err     error // why it ended

	queue, taken []paxos.Message
	idle         bool          // it waits for its queue
	due          time.Duration // when it runs, if no message comes first
	armed        time.Duration // its earliest entry in the event queue
}

func (t *thread) spawn(p *process, body func() error) {
	t.process, t.armed = p, never
	t.resume, t.stop = iter.Pull(func(yield func(struct{}) bool) {
		// A coroutine's stack is gone by the time its panic reaches the caller.
		defer func() {
			if cause := recover(); cause != nil {
				t.err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
			}
		}()
		t.yield = yield
		t.err = body()
	})
	t.wakeAt(p.world.now)
}

func (t *thread) put(m paxos.Message) {
	t.queue = append(t.queue, m)
	if t.idle && len(t.queue) == 1 {
		w := t.process.world
		w.ready = append(w.ready, t)
	}
}

// take waits for messages or the deadline. It reports false if the process ends.
func (t *thread) take(deadline time.Duration) ([]paxos.Message, bool) {
	if len(t.queue) == 0 {
		t.idle = true
		t.wakeAt(deadline)
		if !t.yield(struct{}{}) {
			return nil, false
		}
	}
	if w := t.process.world; w.Plan.Lag > 0 {
		alive := t.sleep(w.upTo(w.Plan.Lag))
		if !alive {
			return nil, false
		}
	}
	t.queue, t.taken = t.taken[:0], t.queue
	return t.taken, true
}

// sleep reports false if the process ends meanwhile.
func (t *thread) sleep(d time.Duration) bool {
	t.wakeAt(t.process.world.now + d)
	return t.yield(struct{}{})
}

func (t *thread) wakeAt(at time.Duration) {
	w := t.process.world
	t.due = max(at, w.now)
	if t.due < t.armed {
		t.armed = t.due
		w.set(t.due, t)
	}
}

// fire runs the thread if it is due. It never runs a thread early, because that could hide a handler's failure to
// ask for a wake-up.
func (t *thread) fire() {
	now := t.process.world.now
	if now != t.armed {
		return
	}
	t.armed = never
	if now < t.due {
		t.wakeAt(t.due)
	} else {
		t.run()
	}
}

func (t *thread) nudge() {
	if t.idle && len(t.queue) > 0 {
		t.run()
	}
}

func (t *thread) run() {
	p, w := t.process, t.process.world
	t.idle = false
	if p.ended {
		return
	}
	if w.now < p.pausedUntil {
		t.wakeAt(p.pausedUntil)
		return
	}
	w.running = t
	_, alive := t.resume()
	w.running = nil
	if !alive {
		w.onExit(p.host, t.err)
	}
}
