package peer

import (
	"context"
	"io"
	"log/slog"
	"math"
	"net/http"
	"time"

	"github.com/hashicorp/go-retryablehttp"

	"paxosd/internal/logonce"
	"paxosd/paxos"
)

const (
	minBackoff = 10 * time.Millisecond
	maxBackoff = 100 * time.Millisecond

	// staleAfter is how long a dial may take before the messages that were queued meanwhile are no
	// longer worth sending.
	staleAfter = time.Second

	// quietFor is how long a network error must last to be logged. Shorter ones are part of any start or restart.
	quietFor = time.Second

	// keptBuffer bounds the buffer that a stream keeps while it is quiet.
	keptBuffer = 256 << 10
)

// A link keeps one stream open from an outbox to its address.
type link struct {
	cfg     Config
	address string
	box     *outbox
	timeout readTimeout
	log     *slog.Logger

	failingSince time.Time      // zero while the stream is open
	failures     logonce.Causes // the kinds of failure that have been logged since then
	peerErrors   logonce.Causes // the peer's reasons why it cannot reach this node, since it last could
}

func newLink(cfg Config, address string, box *outbox, p readTimeout) *link {
	return &link{
		cfg: cfg, address: address, box: box, timeout: p, log: cfg.Logger.With("address", address),
		failures: logonce.Causes{Max: maxTroubles}, peerErrors: logonce.Causes{Max: maxTroubles},
	}
}

func (l *link) run(ctx context.Context) {
	client := newClient(l.cfg, l.timeout)
	client.RetryMax = math.MaxInt32
	client.RetryWaitMin, client.RetryWaitMax = minBackoff, maxBackoff
	client.CheckRetry, client.PrepareRetry = l.checkAttempt, l.cfg.authorize
	for pause := minBackoff; ; {
		began := time.Now()
		l.failed(ctx, l.stream(ctx, client))
		pause = min(2*pause, maxBackoff)
		if time.Since(began) > staleAfter {
			pause = minBackoff
		}
		if !Sleep(ctx, pause) {
			return
		}
	}
}

// stream dials until the peer accepts, and then sends until the stream breaks.
func (l *link) stream(ctx context.Context, client *retryablehttp.Client) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var body *streamBody // of the latest attempt
	req, err := newRequest(ctx, l.cfg, l.address, messagesPath, retryablehttp.ReaderFunc(func() (io.Reader, error) {
		body = &streamBody{box: l.box, log: l.log, done: ctx.Done(), began: time.Now(), accepted: make(chan struct{})}
		return body, nil
	}))
	if err != nil {
		return err
	}
	req.ContentLength = -1
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	if time.Since(body.began) > staleAfter {
		l.box.take(nil)
	}
	close(body.accepted)
	hadFailed := l.failures.Forget()
	if hadFailed {
		l.log.Info("peer accepts this node's messages again")
	}
	l.failingSince = time.Time{}
	l.box.trouble.out.set("")
	return l.readKeepAlives(resp.Body)
}

// checkAttempt is the retry policy: try again until the peer accepts.
func (l *link) checkAttempt(ctx context.Context, resp *http.Response, err error) (bool, error) {
	if err == nil {
		if err = checkReply(resp); err == nil {
			return false, nil
		}
	}
	l.failed(ctx, err)
	return ctx.Err() == nil, err
}

// failed drops the messages that were queued for a peer that is down, and logs each kind of failure once.
func (l *link) failed(ctx context.Context, err error) {
	l.box.take(nil)
	if ctx.Err() != nil {
		return
	}
	if l.failingSince.IsZero() {
		l.failingSince = time.Now()
	}
	if !IsRefusal(err) && time.Since(l.failingSince) < quietFor {
		l.log.Debug("no link to peer", "error", err)
		return
	}
	kind, text := Cause(l.address, err)
	l.box.trouble.out.set(text)
	if l.failures.First(kind, 0) {
		l.log.Warn("cannot talk to peer", "error", text)
	}
}

// A streamBody is the endless request body of a stream. The HTTP client calls Read on the goroutine
// that writes to the socket, so a message passes between goroutines only once, through the outbox.
type streamBody struct {
	box      *outbox
	log      *slog.Logger
	done     <-chan struct{}
	began    time.Time
	accepted chan struct{} // closed when the peer has accepted the stream

	open       bool // await has seen accepted, so messages may be sent
	keepAlives *time.Ticker
	taken      []paxos.Message // from the outbox
	encoded    int             // how many of taken have been encoded, and cleared
	line       []byte
	sent       int // how much of line has been read
}

func (f *streamBody) Read(p []byte) (int, error) {
	for f.sent == len(f.line) {
		f.line, f.sent = f.line[:0], 0
		if f.encoded < len(f.taken) {
			f.encode()
		} else if !f.await() {
			return 0, io.ErrClosedPipe
		}
	}
	n := copy(p, f.line[f.sent:])
	f.sent += n
	return n, nil
}

func (f *streamBody) encode() {
	rest := f.taken[f.encoded:]
	batch := rest[:batchLength(rest)]
	if line, err := appendBatch(f.line, batch); err != nil {
		f.log.Error("dropped messages that cannot be encoded", "error", err)
	} else {
		f.line = line
	}
	clear(batch)
	f.encoded += len(batch)
}

// await waits for messages or for the time to send a blank line, and reports
// false if the stream is over.
func (f *streamBody) await() bool {
	if f.keepAlives == nil {
		f.keepAlives = time.NewTicker(keepAliveInterval)
	}
	wake, accepted := f.box.wake, f.accepted
	if f.open {
		accepted = nil
	} else {
		wake = nil
	}
	select {
	case <-accepted:
		f.open = true
		f.taken, f.encoded = f.box.take(f.taken), 0
	case <-wake:
		f.taken, f.encoded = f.box.take(f.taken), 0
	case <-f.keepAlives.C:
		if cap(f.line) > keptBuffer {
			f.line = nil
		}
		f.line = append(f.line, '\n')
	case <-f.done:
		return false
	}
	return true
}
