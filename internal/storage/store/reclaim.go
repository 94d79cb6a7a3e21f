package store

import (
	"context"
	"time"
)

// Pebble compacts when it is written to. By itself, an idle store drops only some of the
// tables in a deleted range, and keeps the rest of the space for good.
const (
	// reclaimWait lets Pebble do what it will first. On a busy store, that is all.
	reclaimWait = 2 * reclaimAfter
	// A smaller range is not worth rewriting the tables at its ends.
	minReclaimed = 1 << 20
	// Beyond this many, ranges are left to the compactions of a store that is so busy.
	maxDeletions = 1024
)

// A deletion is of the keys in [start, end).
type deletion struct {
	start, end []byte
	time       time.Time
}

func (s *Store) noteDeletion(start, end []byte) {
	select {
	case s.deletions <- deletion{start, end, time.Now()}:
	default:
	}
}

// reclaim gives back the space of deleted ranges, until ctx ends.
func (s *Store) reclaim(ctx context.Context) {
	for {
		var d deletion
		select {
		case d = <-s.deletions:
		case <-ctx.Done():
			return
		}
		select {
		case <-time.After(time.Until(d.time.Add(reclaimWait))):
		case <-ctx.Done():
			return
		}
		// Pebble itself reports the errors that must stop the store.
		_ = s.try(func() error {
			if size, err := s.db.EstimateDiskUsage(d.start, d.end); err != nil || size < minReclaimed {
				return err
			}
			return s.db.Compact(ctx, d.start, d.end, false)
		})
	}
}
