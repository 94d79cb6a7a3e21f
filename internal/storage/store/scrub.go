package store

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/disk"
)

const (
	scrubRate = 16 << 20 // bytes a second

	// Between passes the scrub rests for scrubRestFactor times as long as the
	// last one took, and at least minScrubRest.
	scrubRestFactor = 20
	minScrubRest    = 10 * time.Second
)

// Scrub reads every live table from the disk again and again, slowly, and stops
// the store with ErrCorrupt if one is damaged or missing. It returns when ctx
// ends, or the store closes or fails.
func (s *Store) Scrub(ctx context.Context) {
	pause := func(d time.Duration) bool {
		select {
		case <-time.After(d):
			return true
		case <-ctx.Done():
		case <-s.closing:
		case <-s.health.stopped:
		}
		return false
	}
	for goOn := true; goOn; {
		began := time.Now()
		goOn = s.scrubOnce(pause)
		if goOn {
			goOn = pause(max(minScrubRest, scrubRestFactor*time.Since(began)))
		}
	}
}

// scrubOnce makes one pass, with a pause after each table. Like pause, it
// reports whether to go on.
func (s *Store) scrubOnce(pause func(time.Duration) bool) bool {
	var tables map[string]uint64
	err := s.use(func() (err error) { tables, err = s.liveTables(); return err })
	if err != nil {
		return false
	}
	for _, name := range slices.Sorted(maps.Keys(tables)) {
		var size int64
		err := s.use(func() (err error) { size, err = s.scrubTable(name, tables[name]); return err })
		if err != nil {
			return false
		}
		goOn := pause(time.Duration(size) * time.Second / scrubRate)
		if !goOn {
			return false
		}
	}
	return true
}

// scrubTable gives the file's size, and an error only for damage to a live table.
func (s *Store) scrubTable(name string, wantSize uint64) (int64, error) {
	size, fault := s.verifyTable(name, wantSize)
	if fault == nil {
		return size, nil
	}
	if !isDamage(fault) {
		s.log.Warn("cannot scrub a table; the next pass will try again", "table", name, "error", fault)
		return size, nil
	}
	// A compaction may have removed the table meanwhile, which is no damage. Pebble removes a file only
	// after it has left the live tables, and it never returns to them.
	tables, err := s.liveTables()
	if _, live := tables[name]; live {
		return size, fmt.Errorf("scrubbing %s: %w", name, fault)
	}
	return size, err
}

// verifyTable checks the footer and every block.
func (s *Store) verifyTable(name string, wantSize uint64) (size int64, err error) {
	f, err := s.fs.Open(s.fs.PathJoin(s.path, name))
	if err != nil {
		return 0, err
	}
	if fd := f.Fd(); fd != vfs.InvalidFd {
		disk.DropCache(fd)
	}
	err = s.readTable(f, func(table *sstable.Reader, found int64) error {
		size = found
		if wantSize != 0 && uint64(size) != wantSize {
			return fmt.Errorf("it has %d bytes, not %d", size, wantSize)
		}
		return table.ValidateBlockChecksums()
	})
	return size, err
}
