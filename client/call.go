package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-retryablehttp"

	"paxosd/internal/reach"
)

const (
	// In a call's first round of the endpoints, each node gets firstWait to reach a quorum. The wait doubles with
	// each round, up to maxWait.
	firstWait = 2 * time.Second
	maxWait   = time.Minute
	// timePerByte is added to an attempt's time limit for each byte of the request's body.
	timePerByte = time.Microsecond

	// stallTime is how long a streamed reply may be silent before it counts as broken.
	stallTime     = 35 * time.Second
	maxErrorBytes = 64 << 10
)

// A request is what a call sends, whichever node it goes to.
type request struct {
	method, path string
	body         []byte
	deadline     time.Time     // if zero, Client.send works it out
	stream       bool          // return once the reply's header has come, and leave the body to the caller
	stall        time.Duration // if not zero, replaces stallTime
	holdUntil    time.Time     // for a long poll: until when a node may wait for an entry
}

// A call is all the attempts at one request. go-retryablehttp runs the retry loop. The call is also that loop's
// transport, so that it can send each attempt to another node.
type call struct {
	*Client
	request
	wait   time.Duration // how long a node may wait for a quorum, in this round of the endpoints
	margin time.Duration // time for a node's answer to travel; no attempt starts with less time left
	upload time.Duration // time for the body to travel
	began  time.Time

	at        int           // the endpoint of this attempt
	turns     int           // how many times the call has moved on to the next endpoint, skipped ones included
	pause     time.Duration // before this attempt
	notBefore []time.Time   // when each endpoint may be asked again

	origin   origin // of this attempt
	misses   misses
	clearest *miss // the miss that best explains the failure, and gives the call's error its code

	// A write counts as rejected only if a node answered "rejected" every time that the write may have been sent.
	// Those times are counted by connections, not attempts, because net/http itself resends a request with an
	// idempotency key when a kept-alive connection breaks.
	connections atomic.Int64
	rejections  int64
}

// send tries r at one endpoint after another, until a node answers it or the time is up.
func (c *Client) send(ctx context.Context, r request) (*response, error) {
	if !strings.HasPrefix(r.path, "/") {
		return nil, failure(codeBadRequest, fmt.Errorf("the path %q must start with /", r.path))
	}
	if err := r.checkDots(); err != nil {
		return nil, failure(codeBadRequest, err)
	}
	if !isHeaderText(c.cluster) {
		return nil, failure(codeBadRequest, fmt.Errorf("%.40q is not a cluster's ID", c.cluster))
	}
	if err := ctx.Err(); err != nil {
		return nil, failure(codeUnreachable, err)
	}
	if r.deadline.IsZero() {
		r.deadline = c.deadlineAfter(ctx, r.hold())
	}
	k := &call{Client: c, request: r, began: time.Now(), at: c.endpoints.first()}
	k.wait, k.upload = min(firstWait, time.Until(k.deadline)/4), time.Duration(len(r.body))*timePerByte
	k.margin = min(k.wait, time.Second)

	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { k.connections.Add(1) }})
	req, err := retryablehttp.NewRequestWithContext(traced, r.method, c.endpoints.urls[k.at]+r.path, r.body)
	if err != nil {
		return nil, failure(codeBadRequest, err)
	}
	if token := c.token(); token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	if c.cluster != "" {
		req.Header.Set(clusterHeader, c.cluster)
	}
	if k.writes() {
		req.Header.Set("Content-Type", "application/json")
		req.Header.Set("Idempotency-Key", newKey(time.Now()))
	}
	resp, err := (&retryablehttp.Client{
		HTTPClient: &http.Client{Transport: k},
		RetryMax:   math.MaxInt32, CheckRetry: k.checkRetry,
		Backoff: func(_, _ time.Duration, _ int, _ *http.Response) time.Duration { return k.pause },
	}).Do(req)
	if err != nil {
		return nil, k.verdict(ctx, err)
	}
	k.warnOfAllBut(k.origin.endpoint)
	return &response{resp.Body, k.origin}, nil
}

// deadlineOf tells when a call that begins now gives up.
func (c *Client) deadlineOf(ctx context.Context) time.Time { return c.deadlineAfter(ctx, 0) }

// deadlineAfter is like deadlineOf, and adds the time for which a node may hold a long poll.
func (c *Client) deadlineAfter(ctx context.Context, hold time.Duration) time.Time {
	own := time.Now().Add(hold).Add(c.timeout)
	if deadline, ok := ctx.Deadline(); ok && deadline.Before(own) {
		return deadline
	}
	return own
}

func (r request) writes() bool { return r.method != http.MethodGet && r.method != http.MethodHead }

// hold gives the time that a long poll has left, rounded up to milliseconds for the wait parameter.
func (r request) hold() time.Duration {
	if r.holdUntil.IsZero() {
		return 0
	}
	return max(time.Until(r.holdUntil)+time.Millisecond-1, 0).Truncate(time.Millisecond)
}

// takesTimeout reports whether the route takes the timeout parameter. Only routes that wait for the cluster do, and
// the others refuse it.
func (r request) takesTimeout() bool {
	switch parts := r.segments(); parts[0] {
	case "list", "backup", "locks", "export":
		return true
	case "lists":
		return len(parts) <= 2 || parts[2] != "watch"
	}
	return r.writes()
}

// RoundTrip makes one attempt. Any reply but a success is a [*miss].
func (k *call) RoundTrip(req *http.Request) (*http.Response, error) {
	// The node must time out well before this client does. The node can then answer "rejected", whereas a timeout
	// here leaves the outcome unknown.
	left := time.Until(k.deadline)
	wait := max(min(k.wait, left/2), time.Millisecond)
	hold := k.hold()
	timeout := min(wait+hold+k.margin+k.upload, left)

	base := k.endpoints.urls[k.at]
	target, err := url.Parse(base + k.path)
	if err != nil {
		return nil, &miss{endpoint: base, why: failure(codeBadRequest, err), final: true}
	}
	k.origin = origin{endpoint: base, write: k.writes(), transport: k.transport, target: target}
	if k.takesTimeout() && !target.Query().Has("timeout") {
		target.RawQuery = strings.TrimPrefix(fmt.Sprintf("%s&timeout=%dms", target.RawQuery, wait.Milliseconds()), "&")
	}
	if hold > 0 {
		target.RawQuery += fmt.Sprintf("&wait=%dms", hold.Milliseconds())
	}
	ctx, cancel := context.WithCancelCause(req.Context())
	watchdog := time.AfterFunc(timeout, func() { cancel(reach.ErrSilent) })
	defer watchdog.Stop()
	req = req.WithContext(ctx)
	req.URL, req.Host = target, target.Host

	if m := k.probe(req); m != nil {
		cancel(nil)
		return nil, m
	}
	resp, err := k.transport.RoundTrip(req)
	if err != nil {
		cancel(nil)
		return nil, k.unreachable(err)
	}
	k.origin.cluster = resp.Header.Get(clusterHeader)
	succeeded := resp.StatusCode/100 == 2
	if resp.StatusCode < http.StatusInternalServerError && resp.Header.Get("Paxosd-Node") != "" {
		k.endpoints.heard(k.at, resp.Header.Get("Paxosd-Node"), resp.Header.Get("Paxosd-Leader"))
	}
	if succeeded && k.stream {
		at := k.at
		resp.Body = &stream{resp.Body, watchdog, cmp.Or(k.stall, stallTime), cancel, func() { k.endpoints.leave(at) }}
		return resp, nil
	}
	defer cancel(nil)
	defer resp.Body.Close()
	if !succeeded {
		return nil, k.refused(resp)
	}
	// Read the whole reply within the attempt, so that a reply which breaks off is retried. The idempotency key
	// makes that safe for a write.
	watchdog.Reset(time.Until(k.deadline))
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		return nil, k.unreachable(err)
	}
	resp.Body = io.NopCloser(bytes.NewReader(text))
	return resp, nil
}

// unreachable describes an attempt whose connection failed. Waiting does not mend a TLS mismatch, so that ends the
// call once every endpoint has been tried.
func (k *call) unreachable(err error) *miss {
	m := k.origin.broke(err)
	untrusted := errors.As(err, new(*tls.CertificateVerificationError)) || errors.As(err, new(tls.RecordHeaderError))
	m.final = untrusted && k.triedAll()
	return m
}

// refused describes an attempt that was answered with an error status, by a node or by a proxy.
func (k *call) refused(resp *http.Response) *miss {
	m := &miss{endpoint: k.origin.endpoint, retryAfter: retryAfter(resp)}
	m.final = resp.StatusCode < http.StatusInternalServerError &&
		resp.StatusCode != http.StatusRequestTimeout && resp.StatusCode != http.StatusTooManyRequests

	var reply refusal
	text, _ := io.ReadAll(io.LimitReader(resp.Body, maxErrorBytes))
	if json.Unmarshal(text, &reply) != nil || reply.Error.Code == "" {
		m.why, m.kind = failure(codeBadReply, fmt.Errorf("it answered %s: %.100q", resp.Status, bytes.TrimSpace(text))), resp.Status
		if resp.StatusCode == http.StatusRequestEntityTooLarge { // a proxy has not passed the body on
			m.why.Code, reply.Error.Outcome = codeTooLarge, "rejected"
		}
	} else {
		m.why, m.kind = reply.asError(), reply.Error.Code
		m.answer = m.final && !m.why.blamesEndpoint()
	}
	if reply.Error.Outcome == "rejected" {
		k.rejections++
	}
	if m.why.Code == codeOtherCluster {
		m.final = k.triedAll() // perhaps only this address now belongs to another cluster
	}
	if m.why.Code == codeNoSpace {
		// A full disk will not clear within the call, so stop after one round of the endpoints. But go on while an
		// earlier attempt's outcome is unknown, since a retry may find it out.
		m.final = k.triedAll() && k.connections.Load() <= k.rejections
		m.answer = m.final
	}
	if m.retryAfter > k.timeout {
		m.why.Message += fmt.Sprintf(" (it asks to be left alone for %s)", m.retryAfter.Round(time.Second))
	}
	return m
}

// newKey makes an idempotency key from the time and 80 random bits. Nodes keep keys in a sorted store, where keys in
// rising order are cheaper to look up and to add than random keys. A wrong clock loses only that saving.
func newKey(now time.Time) string { return fmt.Sprintf("%011x%s", now.UnixMilli(), rand.Text()[:16]) }
