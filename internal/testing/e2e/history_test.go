package e2e

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// An outcome is what a client can know of a request.
type outcome int

const (
	acknowledged outcome = iota
	rejected
	unknown
)

// A page is the reply to an append or a read.
type page struct {
	Index, From, Length int
	List                []string
}

// An op is one append or read, from its first attempt to its last.
type op struct {
	value      string // empty for a read
	local      bool   // a read that may be stale
	start, end time.Duration
	node       *proctest.Node // of the last attempt
	outcome    outcome
	page       page
	failure    proctest.Reply // of the last attempt that failed
}

// A history is all that the clients of one list have asked and been told.
type history struct {
	t       testing.TB
	began   time.Time
	values  atomic.Int64
	appends atomic.Int64 // acknowledged

	mu  sync.Mutex
	ops []op
}

func newHistory(t testing.TB) *history { return &history{t: t, began: time.Now()} }

// newValue makes a value like no other, padded with text that does not compress.
func (h *history) newValue(padding int) string {
	n := h.values.Add(1)
	value := fmt.Sprintf("v%07d", n)
	if padding > 0 {
		text := filler()
		value += text[int(n)*padding%(len(text)-padding):][:padding]
	}
	return value
}

// filler is made once. Thousands of clients that each drew their own would keep one
// another from the processor, and that wait would pass for the node's.
var filler = sync.OnceValue(func() string {
	var text strings.Builder
	for text.Len() < 4<<20 {
		text.WriteString(rand.Text())
	}
	return text.String()
})

// request gives what a client sends for o.
func (o *op) request(key string, timeout time.Duration) request {
	query := "?tail=2&timeout=" + timeout.String()
	switch {
	case o.value != "":
		return request{Path: "/append" + query, Key: key, Body: `{"value":"` + o.value + `"}`}
	case o.local:
		return request{Path: "/list" + query + "&consistency=local"}
	}
	return request{Path: "/list" + query}
}

func (h *history) begin(o op) op {
	o.start, o.outcome = time.Since(h.began), rejected
	return o
}

func (h *history) attempt(ctx context.Context, o *op, n *proctest.Node, r request) proctest.Reply {
	reply := n.Send(ctx, r)
	h.note(o, n, reply)
	return reply
}

// note takes the reply to an attempt. Once one is unknown, a later rejection settles nothing.
func (h *history) note(o *op, n *proctest.Node, reply proctest.Reply) {
	o.node, o.end = n, time.Since(h.began)
	if !reply.OK() {
		o.failure = reply
		if !reply.Rejected() {
			o.outcome = unknown
		}
		return
	}
	o.outcome = acknowledged
	if err := json.Unmarshal(reply.Body, &o.page); err != nil {
		h.t.Errorf("%s answers %v: %v", n.Name, reply, err)
	}
}

func (h *history) record(o op) {
	if o.value != "" && o.outcome == acknowledged {
		h.appends.Add(1)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ops = append(h.ops, o)
}

// all gives the ops that have ended.
func (h *history) all() []op {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clip(h.ops)
}

// try makes one attempt at o, and records it.
func (h *history) try(n *proctest.Node, o op, timeout time.Duration) proctest.Reply {
	o = h.begin(o)
	reply := h.attempt(h.t.Context(), &o, n, o.request("", timeout))
	h.record(o)
	return reply
}

// add makes count appends, each in a slot of its own, that must succeed. It gives their values.
func (h *history) add(n *proctest.Node, count, padding int) (values []string) {
	h.t.Helper()
	for range count {
		value := h.newValue(padding)
		if reply := h.try(n, op{value: value}, proctest.Patience); !reply.OK() {
			h.t.Fatalf("an append at %s: %v", n.Name, reply)
		}
		values = append(values, value)
	}
	return values
}

// expectNoService checks that n can neither append nor read, and says so.
func (h *history) expectNoService(n *proctest.Node) (write, read proctest.Reply) {
	h.t.Helper()
	const timeout = 150 * time.Millisecond
	write, read = h.try(n, op{value: h.newValue(0)}, timeout), h.try(n, op{}, timeout)
	if write.Outcome == "" || read.Outcome == "" {
		h.t.Fatalf("%s has no quorum, yet answers an append with %v and a read with %v", n.Name, write, read)
	}
	return write, read
}

// expectNoFailures checks that every request so far succeeded at its first attempt.
func (h *history) expectNoFailures() {
	h.t.Helper()
	for _, o := range h.all() {
		if o.failure.Err != nil || o.failure.Status != 0 {
			h.t.Fatalf("a request to %s failed after %v: %v", o.node.Name, o.end-o.start, o.failure)
		}
	}
}

// awaitAppends waits until count more appends are acknowledged.
func (h *history) awaitAppends(count int64) {
	h.t.Helper()
	goal := h.appends.Load() + count
	proctest.Await(h.t, fmt.Sprint(count, " more appends"), func() bool { return h.appends.Load() >= goal })
}
