package store

import (
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble takes a damaged record anywhere in its manifest for a torn end, and silently opens at an older
// state. To detect that, flushes are counted twice: under a key, which goes back with the state, and in
// a file, which does not.
//
//	file  count (8) | CRC-32 of that (4)
//
// The file is only a lower bound and lies within one sector, so it is written
// in place and not synced.
const (
	flushesKey     = endKey + "flushes"
	flushCountFile = "FLUSHED"
	flushCountSize = 12
)

func encodeCount(n uint64) []byte { return appendCRC(le.AppendUint64(nil, n)) }

func decodeCount(p []byte) (uint64, error) {
	if len(p) != flushCountSize || !endsInCRC(p) {
		return 0, fmt.Errorf("the count in its %s file is damaged", flushCountFile)
	}
	return le.Uint64(p), nil
}

// readSmall gives the first bytes of a file, up to limit.
func readSmall(files vfs.FS, name string, limit int64) ([]byte, error) {
	f, err := files.Open(name)
	if err != nil {
		return nil, err
	}
	p, err := io.ReadAll(io.LimitReader(f, limit))
	return p, errors.Join(err, f.Close())
}

// loadFlushes reads the count that is in the state.
func (s *Store) loadFlushes() error {
	p, err := s.get(flushesKey)
	if err == nil && p != nil {
		s.flushes, err = decodeCount(p)
	}
	return err
}

// checkFlushCount refuses a state that is older than one that was reported durable.
func (s *Store) checkFlushCount() error {
	p, err := readSmall(s.fs, s.fs.PathJoin(s.path, flushCountFile), flushCountSize+1)
	if err != nil {
		return err
	}
	flushed, err := decodeCount(p)
	if err == nil && s.flushes < flushed {
		err = fmt.Errorf("its MANIFEST file ends at flush %d of %d", s.flushes, flushed)
	}
	return err
}

// flush makes all earlier Commits durable, and counts that in the file.
func (s *Store) flush() error {
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	s.flushes++
	count := encodeCount(s.flushes)
	if err := s.db.Set([]byte(flushesKey), count, pebble.NoSync); err != nil {
		return err
	}
	flushed, err := s.db.AsyncFlush()
	if err != nil {
		return err
	}
	if err := s.await(flushed); err != nil {
		return err
	}
	f, err := s.fs.OpenReadWrite(s.fs.PathJoin(s.path, flushCountFile), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(count, 0)
	return errors.Join(err, f.Close())
}
