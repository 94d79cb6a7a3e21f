package handler

import (
	"errors"
	"sync/atomic"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
)

// Of these errors, only ErrUnknown leaves open that a request took effect.
// Package node exports them, and says what each means.
var (
	ErrUnknown   = errors.New("the outcome is unknown")
	ErrNoQuorum  = errors.New("no quorum")
	ErrNotReady  = errors.New("not ready")
	ErrBusy      = errors.New("too many requests are waiting")
	ErrNoSpace   = errors.New("there is no room on disk")
	ErrStopped   = errors.New("the node is stopping")
	ErrKeyReused = errors.New("the idempotency key was used for another request")
	ErrRefused   = errors.New("refused")
)

// Because gives an error that is kind, and whose text is reason alone.
func Because(kind error, reason string) error { return &reasoned{kind, reason} }

type reasoned struct {
	kind   error
	reason string
}

func (e *reasoned) Error() string { return e.reason }

func (e *reasoned) Unwrap() error { return e.kind }

// An Op is what a request asks for.
type Op int

const (
	// Write applies Command.
	Write Op = iota
	// Read is answered once the store holds every write acknowledged before it.
	Read
	// Change applies Edit to the membership, and is answered once the old
	// members are no longer needed.
	Change
	// Drain refuses all later requests. It is answered once the earlier requests
	// are answered, and this node has handed over the lead if it had it.
	Drain
)

// A Growth says what a command can do to the size of the state. Package node says what each means.
type Growth int

// The kinds of growth, from the least.
const (
	NoGrowth Growth = iota
	SlightGrowth
	AnyGrowth
)

// A Request is a client's message to the proposer-learner.
type Request struct {
	Op      Op
	Command replica.Command
	Growth  Growth // of a Write
	Edit    cluster.Edit
	// Reply is called at most once, by the handler, which then lets go of the
	// request. It must not wait. After Withdraw, the handler may drop the request
	// without calling Reply.
	Reply func(result []byte, err error)

	state atomic.Int32
	round uint64 // the read round that it waits for
	own   bool   // the handler itself made it
}

// The client and the handler race for a waiting request. Whoever changes its
// state first decides whether it can take effect, so "rejected" is never a guess.
const (
	waiting int32 = iota
	taken
	withdrawn
)

// Withdraw gives up on the request, from any goroutine. It reports true if the
// request has had no effect and never will.
func (r *Request) Withdraw() (rejected bool) { return r.state.Swap(withdrawn) == waiting }

// Reset makes a request that has had its reply ready to be used again.
func (r *Request) Reset() {
	r.Command, r.Growth, r.Edit = replica.Command{}, NoGrowth, nil
	r.state.Store(waiting)
}

func (r *Request) take() bool { return r.state.CompareAndSwap(waiting, taken) }

func (r *Request) withdrawn() bool { return r.state.Load() == withdrawn }

// Kind implements [paxos.Body].
func (*Request) Kind() string { return "request" }
