// Package peer carries messages and snapshots between nodes, as JSON over HTTP.
//
// Each node keeps one POST open to each peer, and writes a line to it whenever messages wait. The
// peer answers with a keep-alive line every [keepAliveInterval], so that the sender can tell a dead
// link from a quiet one. A keep-alive is blank, or says why the peer cannot dial the sender. Delivery
// is best effort: a message is sent at most once, and the roles resend whatever they still need.
package peer

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net/url"
	"sync"
	"time"

	"paxosd/internal/logonce"
	"paxosd/paxos"
)

const (
	messagesPath = "/peer/messages"
	snapshotPath = "/peer/snapshot"

	// keepAliveInterval is how often each end of a stream shows that it is alive.
	keepAliveInterval = 200 * time.Millisecond
)

// Config is what a [Transport] needs from its node.
type Config struct {
	// Secrets, if set, gives the cluster's secrets. A peer must send one of them, and this node sends the first.
	Secrets func() []string
	// Address is where peers should dial this node.
	Address string
	// TLS, if set, is used to dial peers. Its VerifyConnection sees the host that was dialled as
	// ServerName, even if that is an IP address.
	TLS    *tls.Config
	Logger *slog.Logger
	// Format, if set, gives the cluster's format. A peer that does not support that format is refused.
	Format func() uint64
	// Deliver receives messages, from several goroutines at once. It must not
	// block, nor keep the slice.
	Deliver func([]paxos.Message)
	// Snapshot answers a peer's [Transport.FetchSnapshot]. Each write to w is sent at once. An
	// error before the first write goes to the peer as a refusal.
	Snapshot func(query url.Values, w io.Writer) error
}

func (c Config) format() int {
	if c.Format == nil {
		return 1
	}
	return max(int(c.Format()), 1)
}

// timeouts are the waits that tests shorten.
type timeouts struct {
	idle     time.Duration // an outbox that nobody used for this long is reaped
	silence  time.Duration // an incoming stream that brings nothing for this long is dropped
	snapshot time.Duration // a snapshot that moves no byte for this long is abandoned
	reply    readTimeout   // an outgoing stream that gets no keep-alive for this long is dropped
}

// A Transport is one node's end of all its links.
type Transport struct {
	cfg       Config
	timeouts  timeouts
	ctx       context.Context // ends at Close
	cancel    context.CancelFunc
	streams   chan struct{} // a token for each incoming stream
	snapshots chan struct{} // a token for each snapshot being served
	refusals  logonce.Limiter
	drops     logonce.Limiter // of malformed streams, whose sender dials again at once

	mu       sync.Mutex
	outboxes map[string]*outbox
	running  sync.WaitGroup // added to only under mu, and only before ctx ends
}

// New makes a transport. It dials an address when there is a message for it.
func New(cfg Config) *Transport {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	ctx, cancel := context.WithCancel(context.Background())
	return &Transport{
		cfg: cfg,
		timeouts: timeouts{
			idle: 30 * time.Second, silence: 5 * time.Second, snapshot: 15 * time.Second,
			reply: readTimeout{least: time.Second, most: 5 * time.Second},
		},
		ctx:       ctx,
		cancel:    cancel,
		streams:   make(chan struct{}, maxStreams),
		snapshots: make(chan struct{}, maxSnapshots),
		outboxes:  map[string]*outbox{},
	}
}

// Send queues m for the node at address, or drops it if too much waits there.
// It never blocks.
func (t *Transport) Send(address string, m paxos.Message) {
	if box := t.outbox(address); box != nil {
		box.put(m)
	}
}

// outbox finds or opens the outbox for address. It gives nil if the transport is closed, or has too many outboxes.
func (t *Transport) outbox(address string) *outbox {
	t.mu.Lock()
	defer t.mu.Unlock()
	box := t.outboxes[address]
	if box == nil {
		if t.ctx.Err() != nil || len(t.outboxes) >= maxOutboxes {
			return nil
		}
		box = newOutbox()
		t.outboxes[address] = box
		ctx, cancel := context.WithCancel(t.ctx)
		t.running.Go(func() { newLink(t.cfg, address, box, t.timeouts.reply).run(ctx) })
		t.running.Go(func() {
			defer cancel()
			t.reapWhenIdle(address, box)
		})
	}
	box.used = true
	return box
}

func (t *Transport) reapWhenIdle(address string, box *outbox) {
	for idle := false; !idle; {
		closed := !Sleep(t.ctx, t.timeouts.idle)
		t.mu.Lock()
		idle, box.used = closed || !box.used, false
		if idle {
			delete(t.outboxes, address)
		}
		t.mu.Unlock()
	}
}

// enter counts one more request that Close must wait for. It reports false if Close has begun.
func (t *Transport) enter() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return false
	}
	t.running.Add(1)
	return true
}

// Close ends all streams and snapshots, in both directions. Once it returns,
// no call of Deliver or Snapshot is running, and none will start.
func (t *Transport) Close() {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	t.running.Wait()
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
