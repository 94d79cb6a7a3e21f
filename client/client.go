// Package client talks to a paxosd cluster.
//
// A [Client] knows several nodes, moves on when one fails, and prefers the
// leader if there is one. Each write carries an idempotency key, so
// it takes effect at most once however often it is sent. When a write fails,
// [errors.Is] tells [ErrRejected], it did not happen, from [ErrUnknown].
package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"paxosd/internal/reach"
)

const (
	defaultTimeout = 10 * time.Second
	// idleConnections is how many idle connections are kept to each node: one for each concurrent caller.
	idleConnections = 256
	// idleTime is below the time after which a node closes an idle connection.
	idleTime = time.Minute
)

// Config sets up a [Client]. Only Endpoints is required.
type Config struct {
	// Endpoints are the nodes' URLs, such as "http://10.0.0.1:7701", in the
	// order to try. One with no scheme is HTTPS if TLS is set, and else HTTP.
	Endpoints []string
	// Token is a client token or the cluster secret. It is sent to Endpoints only.
	// Redirects are not followed, and no proxy is used but a tunnel for HTTPS, as
	// HTTPS_PROXY and NO_PROXY say.
	Token string
	// CurrentToken, if set, is used in place of Token, for a token that changes while the program runs. It is called
	// for each request, from several goroutines.
	CurrentToken func() string
	// TLS is used for HTTPS. If it is nil, the system's authorities are trusted.
	TLS *tls.Config
	// Timeout is how long a call keeps trying, if its context does not end first. It does not limit a streamed reply
	// while data keeps arriving. The default is 10 s.
	Timeout time.Duration
	// Warn, if set, is told of failures that no call returns: an endpoint that was passed over, a reply that broke
	// off, or why a call is still trying after 10 s. Each cause is reported once for each endpoint, and again only
	// after it has been absent for ten minutes. Warn may be called from several goroutines, and the call waits for
	// it to return.
	Warn func(error)
}

// A Client is safe for concurrent use, and keeps its connections open. Goroutines should share one Client, because
// concurrent calls of Append, Len or Last on the same list are then combined into one request, which is several
// times as fast.
type Client struct {
	endpoints *endpoints
	transport *http.Transport
	warner    *warner
	token     func() string
	timeout   time.Duration
	cluster   string // if set, the ID of the only cluster that may answer
	combiner  combiner
}

// New checks cfg and makes a client. It does not connect yet.
func New(cfg Config) (*Client, error) {
	endpoints, err := parseEndpoints(cfg.Endpoints, cfg.TLS != nil)
	switch {
	case err != nil:
		return nil, err
	case cfg.Timeout < 0:
		return nil, errors.New("the timeout cannot be negative")
	case !isHeaderText(cfg.Token):
		return nil, errors.New("the token must be one line of ASCII text, without its line end")
	}
	if cfg.CurrentToken == nil {
		cfg.CurrentToken = func() string { return cfg.Token }
	}
	c := &Client{
		endpoints: endpoints, token: cfg.CurrentToken, timeout: cmp.Or(cfg.Timeout, defaultTimeout),
		transport: reach.NewTransport(cfg.TLS.Clone()), warner: newWarner(cfg.Warn),
	}
	c.transport.TLSHandshakeTimeout = defaultTimeout
	c.transport.MaxIdleConnsPerHost, c.transport.IdleConnTimeout = idleConnections, idleTime
	c.transport.DisableCompression = true
	c.combiner = combiner{send: c.sendParts, queues: map[queueKey]*queue{}}
	return c, nil
}

func isHeaderText(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
}

// Close closes the connections that are not in use.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Do reaches the routes that have no method here, such as "/status" and "/backup",
// with the same retries, keys and errors. It sends body as JSON unless that is
// nil, and gives the reply's body, which the caller must close.
//
// The reply to a GET is streamed, and not asked for again if it breaks.
func (c *Client) Do(ctx context.Context, method, path string, body any) (io.ReadCloser, error) {
	text, err := marshal(body)
	if err != nil {
		return nil, err
	}
	reply, err := c.send(ctx, request{method: method, path: path, body: text, stream: method == http.MethodGet})
	if err != nil {
		return nil, err
	}
	return namedBody{reply}, nil
}

// write encodes body as JSON, and then does as ask does.
func (c *Client) write(ctx context.Context, method, path string, body, reply any) (origin, error) {
	text, err := marshal(body)
	if err != nil {
		return origin{}, err
	}
	return c.ask(ctx, request{method: method, path: path, body: text}, reply)
}

// ask sends a request whose reply is short, decodes the reply, and tells which endpoint sent it.
func (c *Client) ask(ctx context.Context, r request, reply any) (origin, error) {
	text, err := c.send(ctx, r)
	if err != nil {
		return origin{}, err
	}
	defer text.Close()
	if err := json.NewDecoder(text).Decode(reply); err != nil {
		return origin{}, text.badReply(err)
	}
	return text.origin, nil
}

// marshal encodes a request's body. It does not escape HTML, so a [json.RawMessage] loses only its white space.
func marshal(body any) ([]byte, error) {
	if body == nil {
		return nil, nil
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(body); err != nil {
		return nil, failure(codeBadRequest, fmt.Errorf("cannot encode the request: %w", err))
	}
	return text.Bytes(), nil
}
