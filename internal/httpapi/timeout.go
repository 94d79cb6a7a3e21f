package httpapi

import (
	"context"
	"sync"
	"time"
)

// grace is how long a call waits before it notices a client that has hung up.
const grace = 100 * time.Millisecond

// withTimeout is [context.WithTimeout] for a wait that is nearly always short. It
// allocates nothing unless the wait outlasts grace. In return, the context must
// be cancelled exactly once and then left alone, and parent must end after that.
func withTimeout(parent context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	if limit <= grace || parent.Err() != nil {
		return context.WithTimeout(parent, limit)
	}
	t, _ := timeouts.Get().(*timeout)
	if t == nil {
		t = newTimeout()
	}
	t.Context, t.deadline = parent, time.Now().Add(limit)
	t.timer.Reset(grace)
	return t, t.cancel
}

var timeouts sync.Pool // of those whose timer has never fired

type timeout struct {
	context.Context // the parent
	deadline        time.Time
	timer           *time.Timer
	cancel          context.CancelFunc
	done            chan struct{}
	err             error // set before done is closed
}

func newTimeout() *timeout {
	t := &timeout{done: make(chan struct{})}
	t.timer = time.AfterFunc(maxTimeout, t.watch)
	t.cancel = func() {
		if t.timer.Stop() {
			t.Context = nil
			timeouts.Put(t)
		}
	}
	return t
}

func (t *timeout) watch() {
	ctx, cancel := context.WithDeadline(t.Context, t.deadline)
	defer cancel()
	<-ctx.Done()
	t.err = ctx.Err()
	close(t.done)
}

func (t *timeout) Deadline() (time.Time, bool) { return t.deadline, true }

func (t *timeout) Done() <-chan struct{} { return t.done }

func (t *timeout) Err() error {
	select {
	case <-t.done:
		return t.err
	default:
		return nil
	}
}
