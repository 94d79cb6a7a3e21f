package client

import (
	"context"
	"errors"
	"math/bits"
	"slices"
	"sync"
	"time"
)

const (
	// A call waits for other calls to share its request only if at least this many are already in flight.
	minUnderWay = 4
	// maxLinger is the longest that a call waits for others. It keeps a slow request, or a distant node, from
	// holding up the calls that come later.
	maxLinger = 5 * time.Millisecond

	// Bounds on a shared request. They are well within a node's limits.
	maxGroupValues = 1000
	maxGroupBytes  = 256 << 10
)

// A combiner lets concurrent calls share a request. A call only joins a request that has not been sent yet, so a
// read still sees every write that ended before the read began.
type combiner struct {
	send func(ctx context.Context, r request, parts []*part) (listReply, error)

	mu     sync.Mutex
	queues map[queueKey]*queue // only the queues that have calls
}

// A part is what one call puts in a request.
type part struct {
	values []byte // JSON values, separated by commas; empty for a read
	count  int    // of the values
	offset int    // how many values precede this part in the request; set when the request is sent
	bad    bool   // a node would refuse these values, so they are sent alone
}

// A queue holds the calls that could share a request.
type queue struct {
	key      queueKey
	underWay int    // calls that were sent and have not returned
	waiting  *group // the calls that have not been sent yet, or nil
}

type queueKey struct {
	method, path string
	timeout      time.Duration // rounded down, since the calls of a group share the earliest deadline
}

// A group is the calls of one request.
type group struct {
	queue         *queue
	parts         []*part
	values, bytes int
	deadline      time.Time
	linger        *time.Timer
	callers       int // how many calls still wait for the reply

	ctx    context.Context // carries the first call's context values, and ends when no caller is left
	cancel context.CancelFunc
	done   chan struct{}
	reply  listReply // set before done is closed, like err
	err    error
}

// do sends p in the request r, alone or with the parts of other calls, and gives the reply to the whole request.
func (c *combiner) do(ctx context.Context, r request, p *part) (listReply, error) {
	if err := ctx.Err(); err != nil {
		return listReply{}, failure(codeUnreachable, err)
	}
	if p.bad {
		return c.send(ctx, r, []*part{p})
	}
	g := c.join(ctx, r, p)
	select {
	case <-g.done:
	case <-ctx.Done():
	}
	if err := c.leave(g, p); err != nil {
		return listReply{}, err.endedBy(ctx)
	}
	<-g.done
	failed, _ := errors.AsType[*Error](g.err)
	switch {
	case failed == nil:
		return g.reply, g.err
	case len(g.parts) == 1 || !failed.blamesBody():
		return listReply{}, failed.endedBy(ctx)
	case failed.unknown:
		// The node may have refused another call's value. But an earlier attempt may have taken effect, so sending
		// this part again could append it twice.
		return listReply{}, &Error{Code: codeUnreachable, Message: "the request, which other calls shared, broke off and was then refused", unknown: true}
	}
	// One call's bad value must not fail the others, so each part is sent again alone.
	p.offset = 0
	return c.send(ctx, r, []*part{p})
}

// join adds p to the group that waits in its queue. It sends the group at once if the group is full, or if few calls
// are in flight. Otherwise the group lingers, so that more calls can join.
func (c *combiner) join(ctx context.Context, r request, p *part) *group {
	key := queueKey{r.method, r.path, roughly(time.Until(r.deadline))}
	c.mu.Lock()
	defer c.mu.Unlock()
	q := c.queues[key]
	if q == nil {
		q = &queue{key: key}
		c.queues[key] = q
	}
	if g := q.waiting; g != nil && (g.values+p.count > maxGroupValues || g.bytes+len(p.values) > maxGroupBytes) {
		c.start(g)
	}
	if q.waiting == nil {
		q.waiting = &group{queue: q, deadline: r.deadline, done: make(chan struct{})}
		q.waiting.ctx, q.waiting.cancel = context.WithCancel(context.WithoutCancel(ctx))
	}
	g := q.waiting
	g.parts, g.values, g.bytes, g.callers = append(g.parts, p), g.values+p.count, g.bytes+len(p.values), g.callers+1
	if r.deadline.Before(g.deadline) {
		g.deadline = r.deadline
	}
	if g.values >= maxGroupValues || g.bytes >= maxGroupBytes || g.linger == nil && q.underWay < minUnderWay {
		c.start(g)
	} else if g.linger == nil {
		g.linger = time.AfterFunc(min(maxLinger, key.timeout/16), func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			if q.waiting == g {
				c.start(g)
			}
		})
	}
	return g
}

// roughly rounds d down, by less than a sixteenth.
func roughly(d time.Duration) time.Duration {
	dropped := max(bits.Len64(uint64(max(d, 0)))-5, 0)
	return d >> dropped << dropped
}

// start sends the waiting group g, whose parts do not change from here on. The caller holds c.mu.
func (c *combiner) start(g *group) {
	q := g.queue
	g.stopWaiting()
	q.underWay += len(g.parts)
	offset := 0
	for _, p := range g.parts {
		p.offset, offset = offset, offset+p.count
	}
	go func() {
		defer g.cancel()
		g.reply, g.err = c.send(g.ctx, request{method: q.key.method, path: q.key.path, deadline: g.deadline}, g.parts)
		close(g.done)
	}()
}

func (g *group) stopWaiting() {
	g.queue.waiting = nil
	if g.linger != nil {
		g.linger.Stop()
	}
}

// leave takes a call out of its group, when the call's context or the group's request has ended. It gives the call's
// error, or nil if the request is over or about to be. The caller should then wait for the request's own result,
// which says more.
func (c *combiner) leave(g *group, p *part) *Error {
	c.mu.Lock()
	defer c.mu.Unlock()
	q := g.queue
	defer c.advance(q)
	g.callers--
	if q.waiting == g {
		g.parts = slices.DeleteFunc(g.parts, func(other *part) bool { return other == p })
		g.values, g.bytes = g.values-p.count, g.bytes-len(p.values)
		if g.callers == 0 {
			g.stopWaiting()
			g.cancel()
		}
		return &Error{Code: codeUnreachable, Message: "the call ended before it was sent"}
	}
	q.underWay--
	select {
	case <-g.done:
		return nil
	default:
	}
	if !time.Now().Before(g.deadline) {
		return nil
	}
	if g.callers == 0 {
		g.cancel()
		return nil
	}
	return &Error{Code: codeUnreachable, Message: "the call ended before its reply came", unknown: p.count > 0}
}

// advance sends the waiting group once no call is in flight, or drops a queue that is empty. It fires the group's
// timer instead of sending directly. That gives the caller who has just returned a moment to join with its next
// call, so callers that run in a loop keep sharing one request.
func (c *combiner) advance(q *queue) {
	switch {
	case q.underWay > 0:
	case q.waiting != nil:
		q.waiting.linger.Reset(0)
	default:
		delete(c.queues, q.key)
	}
}
