package httpapi

import (
	"sync/atomic"
	"time"
)

// Limits on one request. Package input has the limits on one value or name.
const (
	maxBodyBytes    = 4 << 20
	maxItems        = 10_000 // values or ops
	maxConditions   = 100
	maxPage         = 1000 // lists or locks
	maxHeaderBytes  = 32 << 10
	maxHeaderFields = 256

	defaultTimeout = 5 * time.Second
	maxTimeout     = 10 * time.Minute
)

// limits bound what all clients together can make a node hold, and for how long.
type limits struct {
	requests    int64 // requests that read or write the state; each holds up to smallBodyBytes, or two chunks
	watchers    int64 // watches and long polls
	backups     int64
	exports     int64
	bodyBytes   int64 // in bodies over smallBodyBytes
	heldBytes   int64 // in large transactions and pages, until their replies are sent
	dumps       int64 // pprof profiles that are sent at once, such as heap, and not recorded over time
	readers     int   // views of the store that are in use, which may hold a few large values each
	largeValues int   // replies that hold a value longer than a chunk

	header    time.Duration // to send a request's header
	request   time.Duration // to send all of a request
	linger    time.Duration // to send each part of a body that has been refused
	stall     time.Duration // to take one chunk of a reply
	idle      time.Duration // between requests
	heartbeat time.Duration // between heartbeats on a watch
}

var defaultLimits = limits{
	requests:    2048,
	watchers:    16_384,
	backups:     2,
	exports:     4,
	bodyBytes:   16 << 20,
	heldBytes:   32 << 20,
	dumps:       2,
	readers:     16,
	largeValues: 32,

	header:    10 * time.Second,
	request:   30 * time.Second,
	linger:    5 * time.Second,
	stall:     30 * time.Second,
	idle:      2 * time.Minute,
	heartbeat: 2 * time.Second,
}

// A quota counts something of which only so much may be in use.
type quota struct{ used atomic.Int64 }

// tryTake adds n to what is in use unless that would pass limit, and reports whether it did.
func (q *quota) tryTake(n, limit int64) bool {
	for {
		used := q.used.Load()
		if used+n > limit {
			return false
		}
		if q.used.CompareAndSwap(used, used+n) {
			return true
		}
	}
}

func (q *quota) release(n int64) { q.used.Add(-n) }
