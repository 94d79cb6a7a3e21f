package client

import (
	"errors"
	"math"
	"net/url"
	"strconv"
	"time"
)

// A Query picks entries of a list. At most one of From, Tail, Since and MaxAge says
// where they start. With none, they start at the oldest entry that is kept.
type Query struct {
	// From is the index of the first entry.
	From *uint64
	// Tail starts that many entries before the end, or at the oldest if fewer are kept.
	Tail *uint64
	// Since starts at the first entry that was appended at or after that time by the
	// cluster's clock, or up to a second earlier.
	Since time.Time
	// MaxAge is Since for that long ago, so the caller's clock does not matter.
	MaxAge time.Duration

	// Limit is the most entries to give. Zero is no limit.
	Limit uint64
	// Wait is how long [Client.Scan] waits for an entry if there is none yet. When the
	// time is up, the loop ends with no entry and no error.
	Wait time.Duration
	// Local lets [Client.Scan] read from one node without a quorum, so it may miss the newest entries.
	Local bool
}

func (q Query) check() error {
	starts := 0
	for _, set := range []bool{q.From != nil, q.Tail != nil, !q.Since.IsZero(), q.MaxAge != 0} {
		if set {
			starts++
		}
	}
	switch {
	case starts > 1:
		return failure(codeBadRequest, errors.New("only one of From, Tail, Since and MaxAge can say where to start"))
	case q.MaxAge < 0 || q.Wait < 0:
		return failure(codeBadRequest, errors.New("MaxAge and Wait cannot be negative"))
	}
	return nil
}

// startsAtWhatIsKept reports whether q asks only for entries that the list still keeps. A trim then moves q's start,
// instead of failing q.
func (q Query) startsAtWhatIsKept() bool { return q.From == nil && q.Since.IsZero() && q.MaxAge == 0 }

// start gives the parameter that says where q starts.
func (q Query) start() url.Values {
	switch {
	case q.From != nil:
		return url.Values{"from": {strconv.FormatUint(*q.From, 10)}}
	case q.Tail != nil:
		return url.Values{"tail": {formatCount(*q.Tail)}}
	case !q.Since.IsZero():
		return url.Values{"since": {q.Since.UTC().Format(time.RFC3339Nano)}}
	case q.MaxAge != 0:
		return url.Values{"since": {q.MaxAge.String()}}
	}
	return url.Values{}
}

// formatCount formats n, capped at the largest number that a node takes. No list is that long.
func formatCount(n uint64) string { return strconv.FormatUint(min(n, math.MaxInt64), 10) }
