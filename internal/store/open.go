package store

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Open opens the store in the directory path, or creates it.
func Open(path string, log *slog.Logger) (*Store, error) { return open(vfs.Default, path, log) }

func open(fs vfs.FS, path string, log *slog.Logger) (*Store, error) {
	exists, err := checkFormat(fs, path)
	if err != nil {
		return nil, err
	}
	s := &Store{path: path, fs: fs, health: newHealth(path), moments: moments{open: map[*moment]struct{}{}}}
	if err := fs.MkdirAll(path, 0o700); err != nil {
		return nil, s.health.fail(err)
	}
	if s.lock, err = fs.Lock(fs.PathJoin(path, "LOCK")); err != nil {
		return nil, fmt.Errorf("cannot lock store %s: %w", path, err)
	}
	if err := s.health.check(s.recover(exists, log)); err != nil {
		_ = s.release()
		return nil, err
	}
	return s, nil
}

func (s *Store) recover(exists bool, log *slog.Logger) error {
	// First, because a half-received snapshot may be what fills the disk.
	if err := s.fs.RemoveAll(s.fs.PathJoin(s.path, stagingDir)); err != nil {
		return err
	}
	if err := s.health.check(s.openPebble(exists, log)); err != nil {
		return err
	}
	if err := s.loadFlushes(); err != nil {
		return err
	}
	if exists {
		return s.checkFloor()
	}
	if s.flushes > 0 {
		return fmt.Errorf("its %s file is missing", formatFile)
	}
	if err := writeFile(s.fs, s.path, floorFile, encodeCount(0)); err != nil {
		return err
	}
	return writeFile(s.fs, s.path, formatFile, fmt.Appendf(nil, formatLine, formatVersion))
}

// openPebble stops waiting when the store fails: pebble.Open itself waits for a
// flush, which on a full disk never ends.
func (s *Store) openPebble(exists bool, log *slog.Logger) error {
	opened, outcome := make(chan struct{}), make(chan error)
	s.opts = options(guardedFS{s.fs, s.health}, s.health, opened, log)
	s.opts.ErrorIfNotExists = exists // or Pebble would clear away the tables
	var db *pebble.DB
	go func() {
		var err error
		db, err = pebble.Open(s.path, s.opts)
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
		s.db = db
		return err
	case <-s.health.stopped:
		return s.health.err()
	}
}

func (s *Store) release() (err error) {
	if s.db != nil {
		err = s.db.Close()
	}
	return errors.Join(err, s.lock.Close())
}
