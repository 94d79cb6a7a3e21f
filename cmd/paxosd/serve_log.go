package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"paxosd/internal/engine/asynclog"
)

type logFlags struct{ level, format *string }

func addLogFlags(cmd *cobra.Command) logFlags {
	return logFlags{
		level:  choiceFlag(cmd, "log-level", "info", "the least that is logged", "debug", "info", "warn", "error"),
		format: choiceFlag(cmd, "log-format", "text", "the form of the log on standard error", "text", "json"),
	}
}

// open gives a logger that never makes its caller wait, and a function that
// writes out what is left.
func (f logFlags) open(out io.Writer) (log *slog.Logger, flush func()) {
	signal.Ignore(syscall.SIGPIPE) // a node outlives the reader of its log
	var level slog.Level
	_ = level.UnmarshalText([]byte(*f.level)) // the flag takes only slog's words
	handler := newLineHandler(out, level)
	if *f.format == "json" {
		handler = slog.NewJSONHandler(out, &slog.HandlerOptions{Level: level})
	}
	queue := asynclog.New(handler)
	return slog.New(queue), func() { _ = queue.Close() }
}

// A lineHandler puts time, level and message first and bare, and leaves the
// attributes to slog's text handler.
type lineHandler struct {
	slog.Handler // writes to line
	*lineOutput
}

type lineOutput struct {
	mu   sync.Mutex
	line bytes.Buffer
	out  io.Writer
}

func newLineHandler(out io.Writer, level slog.Level) slog.Handler {
	shared := &lineOutput{out: out}
	return lineHandler{slog.NewTextHandler(&shared.line, &slog.HandlerOptions{
		Level: level,
		ReplaceAttr: func(groups []string, a slog.Attr) slog.Attr {
			if len(groups) == 0 && (a.Key == slog.LevelKey || a.Key == slog.MessageKey) {
				return slog.Attr{}
			}
			return a
		},
	}), shared}
}

func (h lineHandler) Handle(ctx context.Context, r slog.Record) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.line.Reset()
	fmt.Fprintf(&h.line, "%s %-5s %s  ", r.Time.Format("2006-01-02T15:04:05.000Z07:00"), r.Level, printable(r.Message))
	r.Time = time.Time{} // so that the text handler leaves it out
	if err := h.Handler.Handle(ctx, r); err != nil {
		return err
	}
	_, err := h.out.Write(append(bytes.TrimRight(h.line.Bytes(), " \n"), '\n'))
	return err
}

func (h lineHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return lineHandler{h.Handler.WithAttrs(attrs), h.lineOutput}
}

func (h lineHandler) WithGroup(name string) slog.Handler {
	return lineHandler{h.Handler.WithGroup(name), h.lineOutput}
}
