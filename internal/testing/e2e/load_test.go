package e2e

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"paxosd/internal/testing/proctest"
)

// retryPause keeps the clients of a dead node from spinning.
const retryPause = 20 * time.Millisecond

// A load is some clients, spread evenly over some nodes.
type load struct {
	clients int
	pause   time.Duration // between one client's requests
	padding int           // of each value
	timeout time.Duration // of each attempt; by default, all of the test's patience
	reads   bool          // two requests in five are reads, one of them local
	retry   bool          // an append is sent to node after node, with one key, until it is acknowledged
}

// gentle leaves the machine to other tests, and a history that Porcupine checks quickly.
var gentle = load{clients: 6, pause: 5 * time.Millisecond, reads: true}

// persistent is gentle, for when nodes come and go.
var persistent = load{clients: 6, pause: 5 * time.Millisecond, reads: true, retry: true, timeout: time.Second}

// run starts a load. stop waits for the requests that have begun, retries and all.
func (h *history) run(l load, nodes proctest.Cluster) (stop func()) {
	l.timeout = cmp.Or(l.timeout, proctest.Patience)
	ctx, abandon := context.WithCancel(h.t.Context())
	working, finish := context.WithCancel(ctx)
	var clients sync.WaitGroup
	h.t.Cleanup(clients.Wait)
	for home := range l.clients {
		clients.Go(func() {
			for i := home; working.Err() == nil; i++ {
				o := op{local: true}
				switch {
				case !l.reads || i%5 < 3:
					o = op{value: h.newValue(l.padding)}
				case i%5 == 3:
					o = op{}
				}
				h.perform(ctx, l, h.begin(o), nodes, home)
				time.Sleep(l.pause)
			}
		})
	}
	return func() {
		h.t.Helper()
		finish()
		overdue := time.AfterFunc(proctest.Patience, abandon)
		clients.Wait()
		if inTime := overdue.Stop(); !inTime {
			h.t.Fatal("the clients' last requests never succeeded")
		}
	}
}

func (h *history) perform(ctx context.Context, l load, o op, nodes proctest.Cluster, at int) {
	key := ""
	if l.retry {
		key = fmt.Sprintf("%.8s", o.value) // less its padding
	}
	for ; !h.attempt(ctx, &o, nodes[at%len(nodes)], o.request(key, l.timeout)).OK(); at++ {
		time.Sleep(retryPause)
		if key == "" || ctx.Err() != nil {
			break
		}
	}
	h.record(o)
}

// every calls f at intervals on a goroutine of its own, until stop or the end of the test.
func (h *history) every(interval time.Duration, f func()) (stop func()) {
	ctx, cancel := context.WithCancel(h.t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(interval) {
			f()
		}
	})
	h.t.Cleanup(running.Wait)
	return func() { cancel(); running.Wait() }
}
