package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func TestAppendsWithoutKeysSurviveLinksThatReset(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		c, h := proctest.NewRelayed(t, 3, "--mode", mode).Start(), newHistory(t)
		for _, n := range c {
			n.Relay.Delay(2 * time.Millisecond) // so that a reset finds messages on their way
		}
		stop := h.run(gentle, c.Without(anchor(c, mode)))
		var turns, broken atomic.Int64
		calm := h.every(120*time.Millisecond, func() { broken.Add(int64(c[turns.Add(1)%3].Relay.Reset())) })
		h.awaitAppends(100)
		proctest.Await(t, "30 resets", func() bool { return broken.Load() >= 30 })
		calm()
		stop()
		h.expectNoFailures()
		h.verify(c)
	})
}

const floodConnections = 2000

// flood opens all its connections to n, and then makes some appends on each, all at once.
func (h *history) flood(n *proctest.Node, appendsEach, padding int) {
	h.t.Helper()
	conns := make([]net.Conn, floodConnections)
	for i := range conns {
		conn, err := net.DialTimeout("tcp", n.Listen, proctest.Patience)
		check(h.t, err)
		defer conn.Close()
		// A node hangs up on a connection that is slow to send its first request.
		if reply := exchange(conn, "GET", request{Path: "/livez"}); !reply.OK() {
			h.t.Fatalf("connection %d: %v", i, reply)
		}
		conns[i] = conn
	}
	var clients sync.WaitGroup
	for _, conn := range conns {
		clients.Go(func() {
			for range appendsEach {
				o := h.begin(op{value: h.newValue(padding)})
				r := o.request("", proctest.Patience)
				// To decode large replies, the clients would wait longer for each other than for the node.
				r.Path = strings.Replace(r.Path, "tail=2", "tail=0", 1)
				reply := exchange(conn, "POST", r)
				h.note(&o, n, reply)
				h.record(o)
				if !reply.OK() {
					return
				}
			}
		})
	}
	clients.Wait()
	for _, o := range h.all() {
		if f := o.failure; o.outcome != acknowledged && (f.Code != "busy" || !f.Rejected() || f.Header.Get("Retry-After") == "") {
			h.t.Fatalf("in a flood, an append got neither an answer nor a 503 with Retry-After in %v: %v", o.end-o.start, f)
		}
	}
}

// exchange sends r on conn. A node may refuse it before it has taken all of it.
func exchange(conn net.Conn, method string, r request) proctest.Reply {
	_ = conn.SetDeadline(time.Now().Add(2 * proctest.Patience))
	_, _ = fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n\r\n%s",
		method, r.Path, conn.RemoteAddr(), len(r.Body), r.Body)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return proctest.Reply{Err: err}
	}
	return proctest.ReadReply(resp)
}

// This test takes all the processor that it can get, so it runs alone.
func TestAFloodOfConnectionsGetsAnswersOr503sAndLeavesNoTrace(t *testing.T) {
	proctest.Extra(t, "needs the processor to itself for seconds")
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	goroutines := c[0].Metric("go_goroutines")
	h.flood(c[0], 2, 0)
	proctest.Await(t, "the flood's goroutines to end", func() bool { return c[0].Metric("go_goroutines") < goroutines+50 })
	h.verify(c)
}
