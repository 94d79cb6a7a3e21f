package proctest

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

// An Endpoint is a node's HTTP API. It never sends a request twice, so that a
// test knows the outcome of each attempt.
type Endpoint struct {
	URL   string
	Token string // sent with each request that has no Token of its own

	t      testing.TB
	client *http.Client
}

// NewEndpoint speaks to the node at url.
func NewEndpoint(t testing.TB, url string) *Endpoint {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 256}}
	t.Cleanup(client.CloseIdleConnections)
	return &Endpoint{URL: url, t: t, client: client}
}

// A Request is a GET, or a POST if it has a body, unless Method says otherwise.
type Request struct {
	Method string `json:"method,omitempty"`
	Path   string `json:"path"`
	Key    string `json:"key,omitempty"` // the idempotency key
	Body   string `json:"body,omitempty"`
	Token  string `json:"-"`
}

// A Reply has either Err or the other fields set.
type Reply struct {
	Err    error
	Status int
	Header http.Header
	Body   []byte

	Code, Outcome string // from the body, if Status is an error
}

// OK reports whether the request succeeded.
func (r Reply) OK() bool { return r.Status == http.StatusOK }

// Rejected reports whether the request is sure to have had no effect.
func (r Reply) Rejected() bool {
	op, ok := errors.AsType[*net.OpError](r.Err)
	return r.Outcome == "rejected" || ok && op.Op == "dial"
}

func (r Reply) String() string {
	if r.Err != nil {
		return r.Err.Error()
	}
	return fmt.Sprintf("%d %.400s", r.Status, bytes.TrimSpace(r.Body))
}

// Send makes one attempt. Any goroutine may call it.
func (e *Endpoint) Send(ctx context.Context, r Request) Reply {
	ctx, cancel := context.WithTimeout(ctx, 2*Patience)
	defer cancel()
	if r.Method == "" && r.Body != "" {
		r.Method = http.MethodPost
	}
	req, err := http.NewRequestWithContext(ctx, r.Method, e.URL+r.Path, strings.NewReader(r.Body))
	if err != nil {
		return Reply{Err: err}
	}
	req.GetBody = nil // with it, net/http repeats a POST that has a key
	if r.Key != "" {
		req.Header.Set("Idempotency-Key", r.Key)
	}
	if token := cmp.Or(r.Token, e.Token); token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := e.client.Do(req)
	if err != nil {
		return Reply{Err: err}
	}
	return ReadReply(resp)
}

// ReadReply reads and closes a response.
func ReadReply(resp *http.Response) Reply {
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return Reply{Err: err}
	}
	var failure struct {
		Error struct{ Code, Outcome string }
	}
	if resp.StatusCode >= http.StatusBadRequest {
		_ = json.Unmarshal(body, &failure) // with no outcome, a failure counts as unknown
	}
	return Reply{Status: resp.StatusCode, Header: resp.Header, Body: body, Code: failure.Error.Code, Outcome: failure.Error.Outcome}
}

// Patient adds a timeout of [Patience] to a request's path.
func Patient(path string) string {
	if strings.Contains(path, "?") {
		return path + "&timeout=" + Patience.String()
	}
	return path + "?timeout=" + Patience.String()
}

// Must sends a request that has to succeed, and gives the body of the reply.
func (e *Endpoint) Must(r Request) []byte {
	e.t.Helper()
	reply := e.Send(e.t.Context(), r)
	if !reply.OK() {
		e.t.Fatalf("%s%s: %v", e.URL, r.Path, reply)
	}
	return reply.Body
}

// Get decodes the reply to a GET that has to succeed.
func (e *Endpoint) Get(path string, into any) {
	e.t.Helper()
	if err := json.Unmarshal(e.Must(Request{Path: path}), into); err != nil {
		e.t.Fatalf("%s%s: %v", e.URL, path, err)
	}
}

// Status is a part of the reply to GET /status.
type Status struct {
	Cluster, Leader, Ballot string
	Applied                 uint64 `json:"applied_slot"`
	Format                  int
	Members                 []Member
	Peers                   []Peer
}

// A Peer is another member, as one node sees it.
type Peer struct {
	ID        string
	Reachable bool
}

// A Member is a seat in the cluster.
type Member struct {
	ID, Address string
	Weight      int
	Vacant      bool
}

// Status asks the node for its status.
func (e *Endpoint) Status() (s Status) {
	e.t.Helper()
	e.Get("/status", &s)
	return s
}

// Metric gives one series, such as `name{label="a"}`, or the sum of all the series with a name.
func (e *Endpoint) Metric(series string) (sum float64) {
	e.t.Helper()
	found := false
	for line := range strings.Lines(string(e.Must(Request{Path: "/metrics"}))) {
		if strings.HasPrefix(line, series+" ") || strings.HasPrefix(line, series+"{") {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			if err != nil {
				e.t.Fatal(err)
			}
			sum, found = sum+value, true
		}
	}
	if !found {
		e.t.Fatalf("%s has no metric %s", e.URL, series)
	}
	return sum
}
