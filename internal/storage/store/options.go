package store

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/disk"
)

const (
	// pebbleFormat is part of the store's version: a change needs a new formatVersion. It is the first
	// of Pebble's formats in which a table's footer has a checksum too.
	pebbleFormat = pebble.FormatTableFormatV6

	// Without cgo the cache is on the Go heap, where the collector doubles its
	// cost. The kernel's page cache stands behind it.
	cacheSize     = 20 << 20 // Pebble takes the memtables out of this
	memTableSize  = 4 << 20
	flushAt       = memTableSize * 7 / 8
	entryOverhead = 64 // about what a memtable adds to each key and value
	bloomBits     = 10 // for each key; about 1% of misses then read a block

	// Pebble makes a system call for each block that it writes or reads. Larger blocks favour appends
	// and scans over finding one key that is not in the cache.
	blockSize      = 32 << 10
	indexBlockSize = 4 << 10

	// The manifest is read whole at each start.
	maxManifestSize = 1 << 20

	// A search for a new idempotency key asks the filter of one table in each level,
	// at random. Smaller tables would have to be opened again and again, and larger
	// ones have filters that are slow to read when the cache cannot hold them all.
	tableSize = 2 << 20

	// To compact level 0 rewrites the part of the base level, the next below it, that its keys span.
	// Random keys span all of the base level, and so do the keys of a list, from its head to its last
	// run. So the base level is kept small.
	baseLevelSize = 8 << 20

	// Each flush adds a sublevel to level 0, and a read may have to look in all.
	compactAt      = 4
	maxSublevels   = 24
	compactionPoll = 5 * time.Millisecond

	// The space of a deleted range comes back only after a flush, which an idle store would never make.
	// So Pebble is told to flush reclaimAfter such a deletion.
	reclaimAfter = 2 * time.Second

	// Pebble would retry a failed flush or compaction at once, and for ever.
	retryPause = 2 * time.Millisecond
)

// options configures Pebble. opened is closed when pebble.Open has returned.
func options(fs vfs.FS, h *health, opened <-chan struct{}, log *slog.Logger) *pebble.Options {
	o := &pebble.Options{
		FS:                  fs,
		FormatMajorVersion:  pebbleFormat,
		DisableWAL:          true,
		CacheSize:           cacheSize,
		MemTableSize:        memTableSize,
		MaxOpenFiles:        disk.OpenFiles().Tables,
		LBaseMaxBytes:       baseLevelSize,
		MaxManifestFileSize: maxManifestSize,
		Logger:              logger{log, h},

		FlushDelayDeleteRange: reclaimAfter,
		L0CompactionThreshold: 2 * compactAt, // Pebble counts each sublevel twice

		// Store.boundMemtables and Store.await hold writes back instead.
		MemTableStopWritesThreshold: math.MaxInt32,
		L0StopWritesThreshold:       math.MaxInt32,

		EventListener: &pebble.EventListener{
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				_ = h.fail(fmt.Errorf("%s: %w", info.Path, info.Details))
			},
			BackgroundError: func(err error) {
				if !errors.Is(err, pebble.ErrCancelledCompaction) && !errors.Is(err, errNoRoom) {
					_ = h.fail(err)
					<-opened // nothing else would end the retries of an abandoned Open
					time.Sleep(retryPause)
				}
			},
		},
	}
	// An ingest that waits among the memtables is durable only through the log,
	// which is off.
	o.Experimental.DisableIngestAsFlushable = func() bool { return true }
	for i := range o.Levels {
		o.Levels[i].BlockSize, o.Levels[i].IndexBlockSize = blockSize, indexBlockSize
		o.Levels[i].FilterPolicy = bloom.FilterPolicy(bloomBits)
		o.TargetFileSizes[i] = tableSize
	}
	o.EnsureDefaults()
	return o
}

type logger struct {
	log    *slog.Logger
	health *health
}

func (l logger) Infof(format string, args ...any) {
	l.log.Debug("pebble", "said", fmt.Sprintf(format, args...))
}

func (l logger) Errorf(format string, args ...any) {
	if l.health.err() == nil { // errors after the store has failed are only consequences of that failure
		l.log.Warn("pebble", "said", fmt.Sprintf(format, args...))
	}
}

// Fatalf returns, though Pebble expects the process to end. That is safe
// because a failed store writes nothing more and answers no more reads.
func (l logger) Fatalf(format string, args ...any) {
	for _, arg := range args {
		if err, ok := arg.(error); ok {
			_ = l.health.fail(err)
		}
	}
	_ = l.health.fail(fmt.Errorf(format, args...))
}
