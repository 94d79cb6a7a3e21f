// Package store keeps applied state in Pebble, and copies it out and in as a
// stream that serves as both snapshot and backup.
//
// Pebble's own log is off, because the Paxos log does that job: a crash returns
// the store to some Commit no earlier than the last Flush or Install.
package store

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/kv"
)

// A caller's keys are in [firstKey, endKey): they start with a printable ASCII byte.
// The keys from endKey on are the store's own, and no reader sees them.
const (
	firstKey = " "
	endKey   = "\x7f"

	maxKey   = 1<<16 - 1
	maxValue = 256 << 20
)

func visible(key string) bool { return firstKey <= key && key < endKey }

// ErrClosed means that the store or the view has been closed.
var ErrClosed = errors.New("the store is closed")

// A Store is a kv.Store on disk. One goroutine calls Commit and Install; the
// other methods are for any goroutine at any time.
type Store struct {
	path   string
	fs     vfs.FS
	opts   *pebble.Options
	health *health
	log    *slog.Logger
	lock   io.Closer
	lockID fileID // of the locked file

	// open is held for reading during each use of db, which panics once closed.
	open    sync.RWMutex
	closed  bool
	closing chan struct{} // closed when closed is set
	db      *pebble.DB

	iterators iteratorPool

	deletions     chan deletion // the deleted ranges whose space may not be back yet
	stopReclaim   func()
	keysDeleted   atomic.Bool // keys have been deleted whose space Squeeze has not given back
	rangesDeleted atomic.Bool // ranges have been deleted since the last Squeeze began
	compactions   compactionGate
	unlisted      unlisted

	flushMu sync.Mutex
	flushes uint64 // how many flushes the store has made since it was created

	// For the committing goroutine alone.
	version   uint32          // the version in formatFile
	unflushed int             // the bytes committed since boundMemtables last began a flush
	flushing  <-chan struct{} // closed when that flush is done
}

// Failed delivers, once, the error that has stopped the store: damage, or a
// write that failed. From then on every call gives that error.
func (s *Store) Failed() <-chan error { return s.health.report }

// use runs f if the store is open and has not failed. An error from f stops the store.
func (s *Store) use(f func() error) error {
	s.open.RLock()
	defer s.open.RUnlock()
	if s.closed {
		return ErrClosed
	}
	if err := s.health.err(); err != nil {
		return err
	}
	return s.health.check(f())
}

// try is like use, but an error from f does not stop the store.
func (s *Store) try(f func() error) (err error) {
	if unusable := s.use(func() error { err = f(); return nil }); unusable != nil {
		return unusable
	}
	return err
}

// Size gives all the bytes that the store takes on disk, and the bytes of its live tables alone. Both
// are 0 if the store is closed or has failed.
func (s *Store) Size() (all, live int64) {
	_ = s.use(func() error {
		m := s.db.Metrics()
		all, live = int64(m.DiskSpaceUsage()), m.Total().TablesSize
		return nil
	})
	return all, live
}

// Get implements kv.Reader. It reads through an iterator, because Pebble's own Get skips the Bloom
// filters of the last level, and so would read a block for every new idempotency key.
func (s *Store) Get(key string) ([]byte, error) {
	v, err := s.View()
	if err != nil {
		return nil, err
	}
	defer v.Close()
	return v.Get(key)
}

// get reads any key, including the store's own from endKey on.
func (s *Store) get(key string) ([]byte, error) {
	found, closer, err := s.db.Get([]byte(key))
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	value := append([]byte{}, found...)
	return value, closer.Close()
}

// Scan implements kv.Reader. It sees no Commit that comes after it began.
func (s *Store) Scan(start, end string, visit func(key string, value []byte) bool) error {
	v, err := s.View()
	if err != nil {
		return err
	}
	defer v.Close()
	return v.Scan(start, end, visit)
}

func checkEntry(key string, valueSize int) error {
	switch {
	case !visible(key):
		return fmt.Errorf("key %.40q does not start with a printable ASCII byte", key)
	case len(key) > maxKey || valueSize > maxValue:
		return fmt.Errorf("key %.40q or its value is too large", key)
	}
	return nil
}

// Commit implements kv.Store. It keeps no reference to writes, and waits only when the disk has fallen
// a whole memtable behind.
func (s *Store) Commit(writes []kv.Write) error {
	for _, w := range writes {
		if err := checkEntry(w.Key, len(w.Value)); err != nil {
			return err
		}
	}
	return s.use(func() error {
		if err := s.boundMemtables(); err != nil {
			return err
		}
		b := s.db.NewBatch()
		for _, w := range writes {
			if w.Key == kv.FormatKey {
				if err := s.raiseFormat(versionFor(w.Value)); err != nil {
					return err
				}
			}
			if w.End != "" {
				start, end := []byte(w.Key), []byte(min(w.End, endKey))
				if err := b.DeleteRange(start, end, nil); err != nil {
					return err
				}
				s.noteDeletion(start, end)
				continue
			}
			var op *pebble.DeferredBatchOp
			if w.Value == nil {
				op = b.DeleteDeferred(len(w.Key))
				s.keysDeleted.Store(true)
			} else {
				op = b.SetDeferred(len(w.Key), len(w.Value))
				copy(op.Value, w.Value)
			}
			copy(op.Key, w.Key)
			if err := op.Finish(); err != nil {
				return err
			}
		}
		s.unflushed += b.Len() + len(writes)*entryOverhead
		return s.iterators.change(func() error { return errors.Join(b.Commit(pebble.NoSync), b.Close()) })
	})
}

// boundMemtables keeps at most two memtables: one filling and one being flushed. It
// stands in for Pebble's write stall, which on a full disk never ends.
func (s *Store) boundMemtables() (err error) {
	if s.unflushed < flushAt {
		return nil
	}
	if s.flushing != nil {
		if err := s.await(s.flushing); err != nil {
			return err
		}
	}
	s.unflushed = 0
	s.flushing, err = s.db.AsyncFlush()
	return err
}

// Flush returns when all earlier Commits are durable, or the store has failed.
func (s *Store) Flush() error { return s.use(s.flush) }

// await waits for a flush. If level 0 has grown beyond maxSublevels, it also waits for compactions to
// catch up, unless they are on hold for lack of room.
func (s *Store) await(flushed <-chan struct{}) error {
	select {
	case <-flushed:
	case <-s.health.stopped:
	}
	for s.health.err() == nil && s.db.Metrics().Levels[0].Sublevels > maxSublevels && !s.compactions.held() {
		time.Sleep(compactionPoll)
	}
	return s.health.err()
}

// Close flushes, and ends any open Views: their next call gives ErrClosed. It
// lets go of the directory even if the store has failed.
func (s *Store) Close() error {
	s.stopReclaim() // first, because reclaim may hold s.open while it waits for a flush that has failed
	s.open.Lock()
	defer s.open.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	close(s.closing)
	s.iterators.closeAll()
	if s.health.err() == nil {
		_ = s.health.check(s.flush()) // returned below
	}
	return s.health.check(s.release())
}
