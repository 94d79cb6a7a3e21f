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
	// relayBurst is how much idle time a narrow link may save up, and then spend at once.
	relayBurst = 20 * time.Millisecond
)

// A Relay forwards TCP connections to one address, and can break, freeze, delay or narrow
// them. In front of a node it carries all messages to that node, since a sender always
// dials. Any goroutine may call its methods.
type Relay struct {
	Address string

	target  string
	running sync.WaitGroup
	delay   atomic.Int64
	bytes   atomic.Int64
	dials   atomic.Int64

	snapshotLink atomic.Pointer[Relay]

	mu    sync.Mutex
	rate  int       // bytes a second, or 0
	free  time.Time // when the bytes that were read so far will have passed
	cut   bool
	conns map[*relayed]bool
}

// relayed is a connection that a relay has accepted.
type relayed struct {
	*net.TCPConn
	frozen atomic.Bool
	end    context.CancelFunc // closes this connection, and the one to the target
}

// NewRelay forwards to target for the rest of the test.
func NewRelay(t testing.TB, target string) *Relay {
	t.Helper()
	listener, err := net.Listen("tcp", loopback(0))
	if err != nil {
		t.Fatal(err)
	}
	r := &Relay{Address: listener.Addr().String(), target: target, conns: map[*relayed]bool{}}
	r.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			r.dials.Add(1)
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
		conn.end()
	}
	defer clear(r.conns)
	return len(r.conns)
}

// Freeze makes the connections that are open carry nothing more, and tells neither end,
// not even when the other end closes. New connections work.
func (r *Relay) Freeze() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for conn := range r.conns {
		conn.frozen.Store(true)
	}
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

// Narrow limits the relay to rate bytes a second, over all its connections together.
func (r *Relay) Narrow(rate int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rate = rate
}

// SendSnapshotsOver counts the snapshots that this relay's node sends as traffic of link,
// which then delays, narrows and breaks them. The node that needs a snapshot dials the
// sender, so the snapshot would not otherwise cross the receiver's relay.
func (r *Relay) SendSnapshotsOver(link *Relay) { r.snapshotLink.Store(link) }

// linkOf gives the relay whose faults apply to a connection, judging by its first request.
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

// Dials counts the connections that have been made to the relay.
func (r *Relay) Dials() int64 { return r.dials.Load() }

// track lets Reset break conn, and reports whether the link is up.
func (r *Relay) track(conn *relayed) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conns[conn] = true
	return !r.cut
}

func (r *Relay) release(conn *relayed) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.conns, conn)
	_ = conn.Close()
}

func (r *Relay) serve(conn *net.TCPConn) {
	ctx, end := context.WithCancel(context.Background())
	defer end()
	in := &relayed{TCPConn: conn, end: end}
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
	r.running.Go(func() { r.pump(link, in, out, requests) })
	r.running.Go(func() { r.pump(link, in, in, out) })
	<-ctx.Done()
}

// pump copies one direction of conn. It ends conn as soon as a read or a write fails,
// unless conn is frozen.
func (r *Relay) pump(link *Relay, conn *relayed, to io.Writer, from io.Reader) {
	hangUp := func() {
		if !conn.frozen.Load() {
			conn.end()
		}
	}
	defer hangUp()
	type chunk struct {
		data []byte
		due  time.Time
	}
	chunks := make(chan chunk, relayWindow)
	r.running.Go(func() {
		defer close(chunks)
		for buf := make([]byte, 32<<10); ; {
			n, err := from.Read(buf)
			if err != nil || conn.frozen.Load() {
				return
			}
			link.bytes.Add(int64(n))
			time.Sleep(link.queue(n))
			chunks <- chunk{bytes.Clone(buf[:n]), time.Now().Add(time.Duration(link.delay.Load()))}
		}
	})
	for c := range chunks {
		time.Sleep(time.Until(c.due))
		if conn.frozen.Load() {
			continue
		}
		if _, err := to.Write(c.data); err != nil {
			hangUp()
		}
	}
}
