package node

import (
	"errors"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
)

// Test for these with [errors.Is]. The text of an error says more than its kind.
var (
	// ErrUnknown means that the request was proposed, and may have taken effect or may yet. Every
	// other error means that the request has not taken effect and never will.
	ErrUnknown = handler.ErrUnknown

	// ErrNoQuorum means that the context ended while too few members could be reached.
	ErrNoQuorum = handler.ErrNoQuorum
	// ErrNotReady means that the node is not in a cluster, is far behind it, or
	// cannot rely on its disk.
	ErrNotReady = handler.ErrNotReady
	// ErrTimeout means that the context ended for no reason that the node knows.
	ErrTimeout = errors.New("the request ran out of time")
	// ErrBusy means that the node's queue is full.
	ErrBusy = handler.ErrBusy
	// ErrNoSpace means that a member's disk is too full for the command; see [Config.Growth].
	ErrNoSpace = handler.ErrNoSpace
	// ErrStopped means that the node is draining or has stopped.
	ErrStopped = handler.ErrStopped

	// ErrKeyReused means that the idempotency key was used with another command.
	ErrKeyReused = handler.ErrKeyReused
	// ErrRefused means that the machine returned an error, or that a membership change would not
	// be safe. A machine's error keeps its text.
	ErrRefused = handler.ErrRefused
	// ErrNoSuchMember means that no member has the name.
	ErrNoSuchMember = cluster.ErrNoSuchMember
	// ErrInvalid means that an argument or a setting is wrong in itself.
	ErrInvalid = errors.New("invalid argument")
)
