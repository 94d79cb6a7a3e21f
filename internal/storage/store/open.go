package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/room"
)

const (
	lockFile = "LOCK"

	// maxAbandonWait bounds the wait for Pebble to let go of a damaged store.
	maxAbandonWait = 10 * time.Second
)

// Open opens the store in the directory path, or creates it. After ErrCorrupt
// nothing holds the directory, so it can be renamed and the path used again.
func Open(path string, log *slog.Logger) (*Store, error) { return open(vfs.Default, path, log) }

func open(fs vfs.FS, path string, log *slog.Logger) (*Store, error) {
	version, err := readFormat(fs, path)
	if err != nil {
		return nil, err
	}
	s := &Store{
		path: path, fs: blockCheckingFS{fs}, log: log, version: version, health: newHealth(path), closing: make(chan struct{}),
		iterators: iteratorPool{open: map[*iterator]struct{}{}}, deletions: make(chan deletion, maxDeletions),
	}
	s.compactions.measure = func() room.Disk { return measure(fs, path) }
	s.unlisted.health, s.unlisted.closed = s.health, map[string]bool{}
	s.keysDeleted.Store(true) // an earlier run may have deleted keys whose space is not back yet
	if err := fs.MkdirAll(path, 0o700); err != nil {
		return nil, s.health.fail(err)
	}
	s.lock, err = fs.Lock(fs.PathJoin(path, lockFile))
	if err != nil {
		return nil, fmt.Errorf("cannot lock store %s: %w", path, err)
	}
	if err := s.health.check(s.recover()); err != nil {
		_ = s.release()
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stopReclaim = stop
	go s.reclaim(ctx)
	return s, nil
}

func (s *Store) recover() (err error) {
	s.lockID, err = s.identifyLock()
	if err != nil {
		return err
	}
	// Remove unfinished files first, because a half-received snapshot may be what fills the disk.
	for _, unfinished := range []string{stagingDir, formatFile + tempSuffix} {
		if err := s.fs.RemoveAll(s.fs.PathJoin(s.path, unfinished)); err != nil {
			return err
		}
	}
	if s.version == 0 {
		return s.create()
	}
	if err := s.inspect(); err != nil {
		return err
	}
	return s.openPebble(func(o *pebble.Options) { o.ErrorIfNotExists = true })
}

func (s *Store) create() error {
	if err := s.openPebble(func(*pebble.Options) {}); err != nil {
		return err
	}
	if err := s.loadFlushes(); err != nil {
		return err
	}
	if s.flushes > 0 {
		return fmt.Errorf("its %s file is missing", formatFile)
	}
	if err := writeFile(s.fs, s.path, flushCountFile, encodeCount(0)); err != nil {
		return err
	}
	return s.raiseFormat(firstVersion)
}

// inspect checks the files without changing them. If Pebble were opened for writing first, it would
// remove every table that a damaged manifest does not name.
func (s *Store) inspect() error {
	if err := s.openPebble(func(o *pebble.Options) { o.ReadOnly = true }); err != nil {
		return err
	}
	if found := s.db.FormatMajorVersion(); found > pebbleFormat {
		return fmt.Errorf("its marker names Pebble's format %d, not %d", found, pebbleFormat)
	}
	if err := s.loadFlushes(); err != nil {
		return err
	}
	if err := s.checkFlushCount(); err != nil {
		return err
	}
	db := s.db
	s.db = nil
	return db.Close()
}

// openPebble opens s.db, and stops waiting for that if the store fails: pebble.Open itself waits for a
// flush, which on a full disk never ends.
func (s *Store) openPebble(adjust func(*pebble.Options)) error {
	opened, ended, outcome := make(chan struct{}), make(chan struct{}), make(chan error)
	opts := options(guardedFS{s.fs, s.health, &s.compactions, &s.unlisted}, s.health, opened, s.log)
	adjust(opts)
	var db *pebble.DB
	go func() {
		defer close(ended)
		var err error
		db, err = openWithoutPanic(s.path, opts)
		close(opened)
		select {
		case outcome <- err:
		case <-s.health.stopped:
			if err == nil {
				_ = db.Close()
			}
		}
	}()
	select {
	case err := <-outcome:
		s.db, s.opts = db, opts
		return s.health.check(err)
	case <-s.health.stopped:
	}
	if errors.Is(s.health.err(), ErrCorrupt) {
		select {
		case <-ended:
		case <-time.After(maxAbandonWait):
		}
	}
	return s.health.err()
}

// openWithoutPanic turns a panic of pebble.Open into an error. Damage to a file that has no checksum,
// such as OPTIONS, can cause one.
func openWithoutPanic(path string, opts *pebble.Options) (db *pebble.DB, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("its files cannot be read: %v", cause)
		}
	}()
	return pebble.Open(path, opts)
}

func (s *Store) release() (err error) {
	if s.db != nil {
		err = s.db.Close()
	}
	if room.IsFull(s.health.err()) {
		s.unlisted.remove(s.fs)
	}
	return errors.Join(err, s.lock.Close())
}
