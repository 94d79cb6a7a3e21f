package logonce

import (
	"log"
	"log/slog"
	"regexp"
	"strings"
	"sync"
	"time"
)

const (
	repeatAfter = 10 * time.Minute
	maxCauses   = 64
)

// A Limiter keeps failures that others can cause at will from filling the log. It reports each
// cause once in ten minutes, and at most 64 causes in that time. It is safe for concurrent use,
// and the zero Limiter is ready.
type Limiter struct {
	mu     sync.Mutex
	began  time.Time
	causes Causes
}

// varying matches what differs between repeats of one failure: a port, or the wait before a retry.
// It also matches an IPv6 address, as group 1, so that the address is kept and not taken for ports.
var varying = regexp.MustCompile(`(\[[^]]*])|:\d{2,5}|retrying in .*`)

// First reports whether cause should be logged now. Causes that differ only in a port count as the same.
func (l *Limiter) First(cause string) bool {
	cause = varying.ReplaceAllString(cause, "$1")
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.began.IsZero() {
		l.began, l.causes = time.Now(), Causes{ForgetAfter: repeatAfter, Max: maxCauses}
	}
	return l.causes.First(cause, time.Since(l.began))
}

// ForServer gives the ErrorLog of an HTTP server, which would otherwise have a line for
// every failed TLS handshake. Every panic is logged.
func ForServer(to *slog.Logger) *log.Logger { return log.New(&serverLog{to: to}, "", 0) }

type serverLog struct {
	to   *slog.Logger
	once Limiter
}

func (s *serverLog) Write(p []byte) (int, error) {
	line := strings.TrimSpace(string(p))
	if strings.HasPrefix(line, "http: panic") || s.once.First(line) {
		s.to.Warn(line)
	}
	return len(p), nil
}
