// Package asynclog keeps a log that is slow or stuck, such as a pipe that nobody
// reads, from stopping the code that writes to it.
package asynclog

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"
)

const (
	backlog = 1024
	// closeWait bounds how long Close waits for the backlog to be written.
	closeWait = time.Second
)

// A Handler passes records to the next handler from a goroutine of its own. When too many
// records wait, it drops the new ones, and later logs how many.
type Handler struct {
	next slog.Handler
	*pump
}

// A pump is the queue that a Handler shares with those derived from it by WithAttrs and WithGroup.
type pump struct {
	records chan entry
	dropped atomic.Int64
	done    chan struct{}
}

type entry struct {
	next   slog.Handler // nil to end the pump
	record slog.Record
}

// New starts a handler in front of next.
func New(next slog.Handler) *Handler {
	p := &pump{records: make(chan entry, backlog), done: make(chan struct{})}
	go p.run(slog.New(next))
	return &Handler{next, p}
}

func (p *pump) run(log *slog.Logger) {
	defer close(p.done)
	for e := <-p.records; e.next != nil; e = <-p.records {
		_ = e.next.Handle(context.Background(), e.record) // there is nowhere left to report to
		if n := p.dropped.Swap(0); n > 0 {
			log.Warn("log lines were dropped, because the log was not being read", "lines", n)
		}
	}
}

// Enabled implements [slog.Handler].
func (h *Handler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.next.Enabled(ctx, level)
}

// Handle implements [slog.Handler], and never waits.
func (h *Handler) Handle(_ context.Context, r slog.Record) error {
	select {
	case h.records <- entry{h.next, r.Clone()}:
	default:
		h.dropped.Add(1)
	}
	return nil
}

// WithAttrs implements [slog.Handler].
func (h *Handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &Handler{h.next.WithAttrs(attrs), h.pump}
}

// WithGroup implements [slog.Handler].
func (h *Handler) WithGroup(name string) slog.Handler {
	return &Handler{h.next.WithGroup(name), h.pump}
}

// Close writes the waiting records, and gives up after closeWait. Records that come after Close are lost.
func (h *Handler) Close() error {
	timeout := time.After(closeWait)
	select {
	case h.records <- entry{}:
	case <-timeout:
		return nil
	}
	select {
	case <-h.done:
	case <-timeout:
	}
	return nil
}
