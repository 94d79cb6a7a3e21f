package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"paxosd/internal/reach"
)

// A response is the body of a successful reply, and where it came from.
type response struct {
	io.ReadCloser
	origin
}

// An origin is where a reply came from.
type origin struct {
	endpoint string
	cluster  string // empty from a node that is too old to name it
	write    bool   // the request was a write

	transport *http.Transport
	target    *url.URL
}

// badReply is the error for a successful reply that no node would have sent. A write's outcome is then unknown.
func (o origin) badReply(cause error) *Error {
	err := failure(codeBadReply, fmt.Errorf("%s: the reply is not a paxosd's: %w", o.endpoint, cause))
	err.unknown = o.write
	return err
}

// broke is the failure of a connection.
func (o origin) broke(err error) *miss {
	why := failure(codeUnreachable, reach.Explain(o.transport, o.target, err))
	return &miss{endpoint: o.endpoint, why: why, kind: withoutDigits(why.Message)}
}

// A namedBody is a reply for the caller to read. Its errors name the endpoint.
type namedBody struct{ *response }

func (b namedBody) Read(p []byte) (int, error) {
	n, err := b.response.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = b.broke(err).named()
	}
	return n, err
}

// Endpoint lets the commands name who sent a reply that they cannot decode.
func (b namedBody) Endpoint() string { return b.endpoint }

// A stream is a reply's body that fails if one Read waits for longer than stall. The time that the caller spends
// between Reads does not count.
type stream struct {
	body     io.ReadCloser
	watchdog *time.Timer
	stall    time.Duration
	cancel   context.CancelCauseFunc
	leave    func() // makes the next call start at another node
}

func (s *stream) Read(p []byte) (int, error) {
	s.watchdog.Reset(s.stall)
	n, err := s.body.Read(p)
	s.watchdog.Stop()
	if err != nil && err != io.EOF && !errors.Is(err, context.Canceled) {
		s.leave()
	}
	return n, err
}

func (s *stream) Close() error {
	defer s.cancel(nil)
	return s.body.Close()
}
