package asynclog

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

// Once keeps a failure that others can cause at will from filling the log. It lets each
// cause through once in ten minutes, and only so many causes. The zero Once is ready.
type Once struct {
	mu    sync.Mutex
	since time.Time
	seen  map[string]bool
}

// Each retry comes from another port, or after another wait.
var varying = regexp.MustCompile(`:\d{2,5}|retrying in .*`)

// First reports whether cause should be logged now. Ports in it are not told apart.
func (o *Once) First(cause string) bool {
	cause = varying.ReplaceAllString(cause, "")
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.seen == nil || time.Since(o.since) >= repeatAfter {
		o.since, o.seen = time.Now(), map[string]bool{}
	}
	if o.seen[cause] || len(o.seen) >= maxCauses {
		return false
	}
	o.seen[cause] = true
	return true
}

// ForServer gives the ErrorLog of an HTTP server, which would otherwise have a line for
// every failed TLS handshake.
func ForServer(to *slog.Logger) *log.Logger { return log.New(&serverLog{to: to}, "", 0) }

type serverLog struct {
	to   *slog.Logger
	once Once
}

func (s *serverLog) Write(p []byte) (int, error) {
	if line := strings.TrimSpace(string(p)); strings.HasPrefix(line, "http: panic") || s.once.First(line) {
		s.to.Warn(line)
	}
	return len(p), nil
}
