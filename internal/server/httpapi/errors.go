package httpapi

import (
	"errors"
	"fmt"
	"net/http"

	"paxosd/node"
)

// A kind of error is an HTTP status, and the code by which programs recognise the error.
type kind struct {
	status int
	code   string
}

// kinds lists every kind, so that each has a series in the metrics from the start.
var kinds []kind

func newKind(status int, code string) kind {
	kinds = append(kinds, kind{status, code})
	return kind{status, code}
}

var (
	badRequest          = newKind(http.StatusBadRequest, "bad_request")
	unauthorized        = newKind(http.StatusUnauthorized, "unauthorized")
	forbidden           = newKind(http.StatusForbidden, "forbidden")
	notFound            = newKind(http.StatusNotFound, "not_found")
	noSuchMember        = newKind(http.StatusNotFound, "no_such_member")
	methodNotAllowed    = newKind(http.StatusMethodNotAllowed, "method_not_allowed")
	slowBody            = newKind(http.StatusRequestTimeout, "slow_body")
	lengthMismatch      = newKind(http.StatusConflict, "length_mismatch")
	locked              = newKind(http.StatusConflict, "locked")
	notHolder           = newKind(http.StatusConflict, "not_holder")
	refused             = newKind(http.StatusConflict, "refused")
	conditionFailed     = newKind(http.StatusConflict, "condition_failed")
	otherCluster        = newKind(http.StatusConflict, "other_cluster")
	trimmed             = newKind(http.StatusGone, "trimmed")
	tooLarge            = newKind(http.StatusRequestEntityTooLarge, "too_large")
	unsupportedEncoding = newKind(http.StatusUnsupportedMediaType, "unsupported_encoding")
	keyReused           = newKind(http.StatusUnprocessableEntity, "key_reused")
	internal            = newKind(http.StatusInternalServerError, "internal")
	noQuorum            = newKind(http.StatusServiceUnavailable, "no_quorum")
	notReady            = newKind(http.StatusServiceUnavailable, "not_ready")
	timedOut            = newKind(http.StatusServiceUnavailable, "timeout")
	busy                = newKind(http.StatusServiceUnavailable, "busy")
	stopped             = newKind(http.StatusServiceUnavailable, "stopped")
	upgrading           = newKind(http.StatusServiceUnavailable, "upgrading")
	unknown             = newKind(http.StatusGatewayTimeout, "unknown")
	noSpace             = newKind(http.StatusInsufficientStorage, "no_space")
)

// nodeKinds maps the errors of package node to kinds. ErrUnknown comes first, since it may wrap one of the others.
var nodeKinds = []struct {
	err  error
	kind kind
}{
	{node.ErrUnknown, unknown},
	{node.ErrNoQuorum, noQuorum},
	{node.ErrNotReady, notReady},
	{node.ErrTimeout, timedOut},
	{node.ErrBusy, busy},
	{node.ErrNoSpace, noSpace},
	{node.ErrStopped, stopped},
	{node.ErrKeyReused, keyReused},
	{node.ErrNoSuchMember, noSuchMember},
	{node.ErrInvalid, badRequest},
	{node.ErrRefused, refused},
}

// A problem is an error as a client sees it.
type problem struct {
	kind
	message string
	beside  errorReply // the fields that go beside "error"
}

func (p *problem) Error() string { return p.message }

func (k kind) errorf(format string, args ...any) *problem {
	return &problem{kind: k, message: fmt.Sprintf(format, args...)}
}

// asBadRequest gives err as a problem of the kind badRequest, or nil if err is nil.
func asBadRequest(err error) error {
	if err == nil {
		return nil
	}
	return badRequest.errorf("%v", err)
}

// errTrimmed is for a reader that asks for entries below first.
func errTrimmed(first uint64) *problem {
	p := trimmed.errorf("entries that were asked for have been trimmed; the list now starts at index %d", first)
	p.beside.First = &first
	return p
}

func asProblem(err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	for _, known := range nodeKinds {
		if errors.Is(err, known.err) {
			return known.kind.errorf("%v", err)
		}
	}
	return internal.errorf("%v", err)
}

type errorReply struct {
	Status string  `json:"status,omitempty"` // of a lock
	By     string  `json:"by,omitempty"`
	Length *uint64 `json:"length,omitempty"` // of a list
	First  *uint64 `json:"first,omitempty"`

	Condition *int `json:"condition,omitempty"` // the position of the condition that is false
	Found     any  `json:"found,omitempty"`
	Op        *int `json:"op,omitempty"` // the position of the op whose expect_length failed

	Error struct {
		Code    string `json:"code"`
		Message string `json:"message"`
		Outcome string `json:"outcome"`
	} `json:"error"`
}

// refuse answers with err a request that has not reached a route.
func (a *API) refuse(w http.ResponseWriter, r *http.Request, err error) {
	c := &call{api: a, w: w, r: r}
	c.fail(err)
	c.drain()
}

// fail answers with err, and discards any reply that was being built.
func (c *call) fail(err error) {
	if c.started && c.r.Method == http.MethodHead {
		return
	}
	if c.started {
		// The status has been sent, so only a broken connection can tell the client that the reply is not whole.
		panic(http.ErrAbortHandler)
	}
	p := asProblem(err)
	if p.kind == internal {
		c.api.cfg.Logger.Error("request failed", "route", c.r.Pattern, "error", err)
	}
	if c.applied {
		// The write took effect, so the outcome must not be "rejected".
		p = unknown.errorf("the request was carried out, but its reply could not be made: %v", err)
	}
	c.api.metrics.errors.WithLabelValues(p.code).Inc()
	c.logRefusal(p)
	if p.status == http.StatusServiceUnavailable && c.isEventSource() {
		c.sendRetry(p)
		return
	}

	reply := p.beside
	reply.Error.Code, reply.Error.Message, reply.Error.Outcome = p.code, p.message, "rejected"
	header := c.w.Header()
	switch p.status {
	case unknown.status:
		reply.Error.Outcome = "unknown"
	case http.StatusServiceUnavailable:
		header.Set("Retry-After", "1")
	case http.StatusUnauthorized:
		header.Set("WWW-Authenticate", "Bearer")
	}
	c.contentType = nil
	_ = c.encode(reply)
	c.finish(p.status)
}
