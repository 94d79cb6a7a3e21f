package proctest

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	// relayWindow bounds the reads that a delayed connection holds in flight.
	relayWindow = 1024
	// relayBurst is how much unused time a narrow link can make up for.
	relayBurst = 20 * time.Millisecond
)

// A Relay carries the TCP connections that peers make to one node, and so all
// messages to it. Its methods are for any goroutine.
type Relay struct {
	Address string

	target  string
	running sync.WaitGroup
	delay   atomic.Int64
	bytes   atomic.Int64

	snapshotLink atomic.Pointer[Relay]

	mu    sync.Mutex
	rate  int       // bytes a second, or 0
	free  time.Time // when the bytes that were read so far will have passed
	cut   bool
	conns map[*net.TCPConn]bool
}

// NewRelay forwards to target for the rest of the test.
func NewRelay(t testing.TB, target string) *Relay {
	t.Helper()
	listener, err := net.Listen("tcp", loopback(0))
	if err != nil {
		t.Fatal(err)
	}
	r := &Relay{Address: listener.Addr().String(), target: target, conns: map[*net.TCPConn]bool{}}
	r.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			r.running.Go(func() { r.serve(conn.(*net.TCPConn)) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		r.Cut()
		r.running.Wait()
	})
	return r
}

// Reset breaks the connections that are open, and tells how many there were.
func (r *Relay) Reset() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	for conn := range r.conns {
		_ = conn.SetLinger(0) // so that the peer gets a reset, and unsent bytes are lost
		_ = conn.Close()
	}
	defer clear(r.conns)
	return len(r.conns)
}

// Cut breaks all connections until Heal.
func (r *Relay) Cut() { r.setCut(true); r.Reset() }

// Heal ends a Cut.
func (r *Relay) Heal() { r.setCut(false) }

func (r *Relay) setCut(cut bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cut = cut
}

// Delay holds every byte back for d, as distance would.
func (r *Relay) Delay(d time.Duration) { r.delay.Store(int64(d)) }

// Narrow lets only so many bytes a second reach the node, from all its peers together.
func (r *Relay) Narrow(rate int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rate = rate
}

// SendSnapshotsOver has the snapshots that this node sends count as traffic of
// another relay, which then narrows and breaks them. A node that fetches one dials
// the sender, so the snapshot would not cross its own relay otherwise.
func (r *Relay) SendSnapshotsOver(link *Relay) { r.snapshotLink.Store(link) }

// linkOf gives the relay whose traffic a connection is.
func (r *Relay) linkOf(requests *bufio.Reader) *Relay {
	const fetch = "POST /peer/snapshot"
	if link := r.snapshotLink.Load(); link != nil {
		if start, _ := requests.Peek(len(fetch)); string(start) == fetch { // pump meets any error again
			return link
		}
	}
	return r
}

// queue gives the time to wait before n more bytes may pass.
func (r *Relay) queue(n int) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.rate == 0 {
		return 0
	}
	if earliest := time.Now().Add(-relayBurst); r.free.Before(earliest) {
		r.free = earliest
	}
	r.free = r.free.Add(time.Duration(n) * time.Second / time.Duration(r.rate))
	return time.Until(r.free)
}

// Bytes counts what has passed, both ways.
func (r *Relay) Bytes() int64 { return r.bytes.Load() }

// track lets Reset break conn, and reports whether the link is up.
func (r *Relay) track(conn *net.TCPConn) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conns[conn] = true
	return !r.cut
}

func (r *Relay) release(conn *net.TCPConn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.conns, conn)
	_ = conn.Close()
}

func (r *Relay) serve(in *net.TCPConn) {
	defer r.release(in)
	if !r.track(in) {
		return
	}
	requests := bufio.NewReader(in)
	link := r.linkOf(requests)
	defer link.release(in)
	if !link.track(in) {
		return
	}
	out, err := net.Dial("tcp", r.target)
	if err != nil {
		return
	}
	defer out.Close()
	ctx, ended := context.WithCancel(context.Background())
	r.running.Go(func() { r.pump(link, out, requests, ended) })
	r.running.Go(func() { r.pump(link, in, out, ended) })
	<-ctx.Done()
}

// pump copies until from ends, and calls ended as soon as either side does.
func (r *Relay) pump(link *Relay, to io.Writer, from io.Reader, ended func()) {
	defer ended()
	type chunk struct {
		data []byte
		due  time.Time
	}
	chunks := make(chan chunk, relayWindow)
	r.running.Go(func() {
		defer close(chunks)
		for buf := make([]byte, 32<<10); ; {
			n, err := from.Read(buf)
			if err != nil {
				return
			}
			link.bytes.Add(int64(n))
			time.Sleep(link.queue(n))
			chunks <- chunk{bytes.Clone(buf[:n]), time.Now().Add(time.Duration(link.delay.Load()))}
		}
	})
	for c := range chunks {
		time.Sleep(time.Until(c.due))
		if _, err := to.Write(c.data); err != nil {
			ended()
		}
	}
}
