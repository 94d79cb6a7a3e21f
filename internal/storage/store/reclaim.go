package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// Pebble compacts when it is written to. By itself, an idle store drops only some of the
// tables in a deleted range, and keeps the rest of the space for good.
const (
	// reclaimWait gives Pebble's own compactions time to free a deleted range. On a busy store they
	// free all of it.
	reclaimWait = 2 * reclaimAfter
	// A smaller range is not worth rewriting the tables at its ends.
	minReclaimed = 1 << 20
	// At most maxDeletions ranges wait to be reclaimed. A store that has more is busy enough for
	// Pebble's own compactions to free them.
	maxDeletions = 1024
	// squeezeStep is about how much of the state Squeeze compacts at a time.
	squeezeStep = 4 * tableSize
)

// A deletion is of the keys in [start, end).
type deletion struct {
	start, end []byte
	time       time.Time
}

func (s *Store) noteDeletion(start, end []byte) {
	s.rangesDeleted.Store(true)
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

// Squeeze gives back the space of all that has been deleted, however small each deletion was. It is for
// a disk that is nearly full, since it may rewrite much of the state. It does nothing unless something
// has been deleted since it last succeeded. needsRoom reports that deleted ranges remain which a
// compaction could free if it had more room.
func (s *Store) Squeeze(ctx context.Context) (needsRoom bool) {
	deleted, trimmed := s.keysDeleted.Swap(false), s.rangesDeleted.Swap(false)
	if !deleted && !trimmed {
		return false
	}
	if trimmed {
		if err := s.Flush(); err == nil {
			s.compactions.lift()
		}
	}
	// Pebble itself reports the errors that must stop the store.
	err := s.try(func() error {
		err := s.compactInSteps(ctx)
		needsRoom = errors.Is(err, errNoRoom) && s.db.Metrics().Table.Garbage.RangeDeletionsBytesEstimate >= minReclaimed
		return err
	})
	if err != nil {
		s.keysDeleted.Store(true)
	}
	return needsRoom
}

func (s *Store) compactInSteps(ctx context.Context) error {
	levels, err := s.db.SSTables()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() { // Pebble would wait for ever for a flush or a compaction that has failed
		select {
		case <-s.health.stopped:
			cancel()
		case <-ctx.Done():
		}
	}()
	cuts := steps(slices.Concat(levels...))
	for i, end := range cuts[1:] {
		// Pebble puts its own compactions first, and would keep this step waiting while one of them does not fit.
		step, done := s.compactions.untilRefusal(ctx)
		if failed := s.db.Compact(step, cuts[i], end, false); failed != nil {
			// Later steps go on, since they may free the room that this one lacks.
			err = cmp.Or(context.Cause(step), s.health.err(), errNoRoom)
		}
		done()
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return err
}

// steps gives the keys, in order, that cut the state into parts of about squeezeStep bytes.
func steps(tables []pebble.SSTableInfo) [][]byte {
	slices.SortFunc(tables, func(a, b pebble.SSTableInfo) int { return bytes.Compare(a.Smallest.UserKey, b.Smallest.UserKey) })
	cuts, size := [][]byte{[]byte(firstKey)}, uint64(0)
	for _, table := range tables {
		key := table.Smallest.UserKey
		if size >= squeezeStep && visible(string(key)) && !bytes.Equal(key, cuts[len(cuts)-1]) {
			cuts, size = append(cuts, key), 0
		}
		size += table.Size
	}
	return append(cuts, []byte(endKey))
}
