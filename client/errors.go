package client

import (
	"context"
	"errors"
	"fmt"
)

// The error of any call is an [*Error], and is exactly one of these to [errors.Is].
var (
	// ErrRejected means that the call has not taken effect and never will.
	ErrRejected = errors.New("rejected")
	// ErrUnknown means that a write may have taken effect, or may yet. If the outcome of any attempt is unknown, so
	// is that of the call, unless a later attempt succeeds.
	ErrUnknown = errors.New("outcome unknown")
)

// The codes that the client gives when no node has given one.
const (
	codeBadRequest  = "bad_request"
	codeUnreachable = "unreachable"
	codeBadReply    = "bad_reply"
)

// The codes of a node that the client acts on.
const (
	codeUnauthorized    = "unauthorized"
	codeForbidden       = "forbidden"
	codeTooLarge        = "too_large"
	codeTrimmed         = "trimmed"
	codeConditionFailed = "condition_failed"
	codeNoSpace         = "no_space"
	codeOtherCluster    = "other_cluster"
)

// ErrForbidden is wrapped by an [*Error] when a node does not allow the call: the token
// lacks the right, or its prefix does not cover a name. The call is not tried again.
var ErrForbidden = errors.New("forbidden")

// ErrOtherCluster is wrapped by an [*Error] when the nodes belong to another cluster
// than the call is for, as after a restore. An index may hold another entry there.
var ErrOtherCluster = errors.New("another cluster answered")

// A TrimmedError is wrapped by an [*Error] when a read needs entries that the list
// no longer keeps.
type TrimmedError struct {
	// First is the index of the oldest entry that is kept.
	First uint64
}

func (e *TrimmedError) Error() string {
	return fmt.Sprintf("the entries before index %d are trimmed", e.First)
}

// A ConditionError is wrapped by an [*Error] when a [Condition] was false.
type ConditionError struct {
	// Index is the position of the false condition among the call's conditions, from 0.
	Index int
	// Length is the length that was found, if the condition is on a list.
	Length uint64
	// Owner and Token are the grant that was found, if the condition is on a lock.
	// Owner is empty if the lock was free.
	Owner string
	Token uint64
}

func (e *ConditionError) Error() string { return fmt.Sprintf("condition %d is false", e.Index) }

// A refusal is the body of a node's error reply.
type refusal struct {
	Error     struct{ Code, Message, Outcome string }
	First     uint64
	Condition int
	Found     struct {
		Length, Token uint64
		By            string
	}
}

func (r refusal) asError() *Error {
	err := &Error{Code: r.Error.Code, Message: r.Error.Message}
	switch err.Code {
	case codeTrimmed:
		err.cause = &TrimmedError{First: r.First}
	case codeConditionFailed:
		err.cause = &ConditionError{Index: r.Condition, Length: r.Found.Length, Owner: r.Found.By, Token: r.Found.Token}
	case codeOtherCluster:
		err.cause = ErrOtherCluster
	case codeForbidden:
		err.cause = ErrForbidden
	}
	return err
}

// An Error says why a call failed. If a context ended it, it wraps that error.
type Error struct {
	// Code is the node's error code, such as "no_quorum", "length_mismatch" or "locked". It is "unreachable" if
	// nothing answered, and "bad_reply" if the answer was not a node's.
	Code string
	// Message is for people. If the call did not get through, it names each endpoint
	// that was tried, and why that failed.
	Message string

	unknown bool
	cause   error
}

func (e *Error) Error() string {
	if e.unknown {
		return "the write may or may not have taken effect: " + e.Message
	}
	return e.Message
}

// Unwrap gives [ErrRejected] or [ErrUnknown], and the cause if there is one.
func (e *Error) Unwrap() []error {
	errs := []error{ErrRejected}
	if e.unknown {
		errs[0] = ErrUnknown
	}
	if e.cause != nil {
		errs = append(errs, e.cause)
	}
	return errs
}

// endedBy gives a copy of e that also wraps ctx's error, if there is one. It copies because the calls that shared a
// request share e, and each has its own context.
func (e *Error) endedBy(ctx context.Context) *Error {
	own := *e
	own.cause = errors.Join(own.cause, ctx.Err())
	return &own
}

// blamesBody reports whether the reason may lie in one of a request's values.
func (e *Error) blamesBody() bool { return e.Code == codeBadRequest || e.Code == codeTooLarge }

// blamesEndpoint reports whether the reason may lie in the configuration of the node that answered.
func (e *Error) blamesEndpoint() bool {
	return e.Code == codeUnauthorized || e.Code == codeForbidden || e.Code == codeOtherCluster
}

func failure(code string, cause error) *Error {
	return &Error{Code: code, Message: cause.Error(), cause: cause}
}
