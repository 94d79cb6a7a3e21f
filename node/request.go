package node

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/store"
	"paxosd/paxos"
	"paxosd/rsm"
)

// MaxCommandBytes bounds a command.
const MaxCommandBytes = 5 << 20

const (
	maxKeyBytes = 1024
	maxWeight   = 1000

	// maxPooledBytes bounds the buffer of a call that goes back to the pool.
	maxPooledBytes = 64 << 10
)

// Invoke has the machine apply command, once, and gives its result. By then the
// command is durable on a quorum, and every later Read on any node sees it.
func (n *Node) Invoke(ctx context.Context, command []byte) ([]byte, error) {
	return n.invoke(ctx, "", command)
}

// InvokeOnce is Invoke with an idempotency key, which makes it safe to try again
// after [ErrUnknown]. The same key and command, given to any node at any time,
// takes effect once and has the same result or refusal. A key is forgotten only
// when it is both an hour old and not among the newest million.
func (n *Node) InvokeOnce(ctx context.Context, key string, command []byte) ([]byte, error) {
	if key == "" || len(key) > maxKeyBytes {
		return nil, invalid("an idempotency key has 1 to %d bytes, not %d", maxKeyBytes, len(key))
	}
	return n.invoke(ctx, key, command)
}

func (n *Node) invoke(ctx context.Context, key string, command []byte) ([]byte, error) {
	if len(command) > MaxCommandBytes {
		return nil, invalid("a command has at most %d bytes, not %d", MaxCommandBytes, len(command))
	}
	c := newCall(handler.Write)
	// The command is copied, because the handler may still read it after the caller has given up.
	c.buf = append(c.buf[:0], command...)
	c.request.Command = replica.Command{Kind: replica.Invoke, Key: key, Data: c.buf}
	if growth := n.config.Growth; growth != nil {
		c.request.Growth = handler.Growth(growth(command))
	}
	result, err := n.submit(ctx, c)
	return bytes.Clone(result), err
}

// Read calls fn with a state that holds every command acknowledged before Read was called, on any node. That
// state does not change while fn runs, and fn delays no command. A read writes nothing, and depends on no clock.
//
// If the disk fails under fn, Read gives that error in place of fn's own.
func (n *Node) Read(ctx context.Context, fn func(rsm.View) error) error {
	if _, err := n.submit(ctx, newCall(handler.Read)); err != nil {
		return err
	}
	return n.ReadLocal(fn)
}

// ReadLocal is Read of this node's own state, which needs no quorum and may be
// stale. It holds every command that this node has acknowledged since it started.
// A node that is damaged or in dispute gives [ErrNotReady], and so does a new or
// healed one until it has caught up with its cluster.
func (n *Node) ReadLocal(fn func(rsm.View) error) error {
	if n.unreadable.Load() {
		return n.notReady()
	}
	stored, err := n.view()
	if err != nil {
		return err
	}
	defer stored.Close()
	view := replica.View{Store: stored}
	err = fn(&view)
	if view.Err != nil {
		return storeError(view.Err)
	}
	return err
}

// view opens a consistent view of the state as it is now. The caller must close it.
func (n *Node) view() (*store.View, error) {
	state := n.state.Load()
	if state == nil {
		return nil, n.notReady()
	}
	view, err := state.View()
	if err != nil {
		return nil, storeError(err)
	}
	return view, nil
}

// notReady says why the node has no state to give.
func (n *Node) notReady() error {
	waiting := cmp.Or(n.sample().Waiting, ErrNotReady)
	if errors.Is(waiting, ErrNoQuorum) {
		return handler.Because(ErrNotReady, "this node has no state to give yet; "+waiting.Error())
	}
	return waiting
}

// storeError wraps the error of a store that is closed or has failed. The node is then about to stop, or to heal.
func storeError(err error) error { return fmt.Errorf("%w: %w", ErrStopped, err) }

// SameWeight, given to [Node.SetMember], leaves a member's weight as it is. A new member gets 1.
const SameWeight = math.MinInt

// SetMember gives the member of that name a weight and, unless it is empty, an
// address. For a new name it makes a vacant seat, whose weight goes to the node
// that joins under the name. A change that would leave no reachable quorum is
// refused.
func (n *Node) SetMember(ctx context.Context, m Member) error {
	err := CheckName(m.Name)
	if m.Address != "" {
		err = cmp.Or(err, CheckAddress(m.Address))
	}
	if m.Weight < 0 && m.Weight != SameWeight || m.Weight > maxWeight {
		err = cmp.Or(err, invalid("a weight is from 0 to %d, not %d", maxWeight, m.Weight))
	}
	if err != nil {
		return err
	}
	return n.change(ctx, cluster.Set(m.Name, m.Address, m.Weight))
}

// RemoveMember takes a member out. When it returns nil, the others no longer need
// that node. A change that would leave no reachable quorum is refused.
func (n *Node) RemoveMember(ctx context.Context, name string) error {
	if err := CheckName(name); err != nil {
		return err
	}
	return n.change(ctx, cluster.Remove(name))
}

func (n *Node) change(ctx context.Context, edit cluster.Edit) error {
	c := newCall(handler.Change)
	c.request.Edit = edit
	_, err := n.submit(ctx, c)
	return err
}

// Drain makes the node refuse new requests. It returns when the node has answered the earlier
// requests and, if it was the leader, has handed over the lead. The node goes on voting.
func (n *Node) Drain(ctx context.Context) error {
	_, err := n.submit(ctx, newCall(handler.Drain))
	return err
}

// A call is a request, and the channel on which its caller waits for the reply. Calls are pooled.
type call struct {
	request handler.Request
	buf     []byte
	replies chan reply
}

type reply struct {
	result []byte
	err    error
}

var calls = sync.Pool{New: func() any {
	c := &call{replies: make(chan reply, 1)}
	c.request.Reply = func(result []byte, err error) { c.replies <- reply{result, err} }
	return c
}}

func newCall(op handler.Op) *call {
	c := calls.Get().(*call)
	c.request.Op = op
	return c
}

// submit queues c for the proposer-learner, and waits for the reply or the end of ctx. A call
// that was withdrawn does not go back to the pool, since the handler may still hold it.
func (n *Node) submit(ctx context.Context, c *call) ([]byte, error) {
	if ctx.Err() != nil {
		return nil, n.gaveUp(ctx, true)
	}
	if err := n.proposerQueue.put(paxos.Message{Body: &c.request}); err != nil {
		return nil, err
	}
	select {
	case r := <-c.replies:
		c.request.Reset()
		if cap(c.buf) <= maxPooledBytes {
			calls.Put(c)
		}
		return r.result, r.err
	case <-ctx.Done():
	}
	rejected := c.request.Withdraw()
	select {
	case r := <-c.replies: // it came just as ctx ended
		return r.result, r.err
	default:
		return nil, n.gaveUp(ctx, rejected)
	}
}

// gaveUp gives the error for a request whose context has ended. rejected says that the request
// has had no effect and never will.
func (n *Node) gaveUp(ctx context.Context, rejected bool) error {
	err := n.withLinkTroubles(n.sample().Waiting)
	switch {
	case !rejected && err != nil:
		err = handler.Because(ErrUnknown, "the request was proposed, and may yet take effect: "+err.Error())
	case !rejected:
		err = handler.Because(ErrUnknown, "the request was proposed, and may yet take effect")
	case err == nil:
		err = ErrTimeout
	}
	return contextError{err, ctx.Err()}
}

// A contextError matches both of its errors in [errors.Is], and has the text of the first.
type contextError [2]error

func (e contextError) Error() string { return e[0].Error() }

func (e contextError) Unwrap() []error { return e[:] }
