package store

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func noPause(time.Duration) bool { return true }

// cachedStore opens a store of one table, and reads all of it into Pebble's cache.
func cachedStore(t *testing.T, files vfs.FS) (s *Store, table string) {
	s, want := mustOpen(t, files, dir), sample("cached", severalBlocks)
	must(t, errors.Join(s.Commit(want.writes()), s.Flush()))
	wantState(t, s, want)
	tables, err := s.liveTables()
	must(t, err)
	return s, slices.Min(slices.Collect(maps.Keys(tables)))
}

func TestScrubFindsDamageThatNoReadMeets(t *testing.T) {
	other := closedStore(t, sample("other", 1))
	for name, damage := range map[string]func([]byte) []byte{
		"first block":   func(p []byte) []byte { return flip(p, 0) },
		"middle block":  func(p []byte) []byte { return flip(p, len(p)*4) },
		"properties":    func(p []byte) []byte { return flip(p, (len(p)-200)*8) },
		"footer":        func(p []byte) []byte { return flip(p, (len(p)-20)*8) },
		"cut short":     func(p []byte) []byte { return p[:len(p)-1] },
		"another table": func([]byte) []byte { return []byte(other[other.table()]) },
		"missing":       nil,
	} {
		t.Run(name, func(t *testing.T) {
			mem := vfs.NewMem()
			s, table := cachedStore(t, mem)
			if !s.scrubOnce(noPause) {
				t.Fatal(s.health.err())
			}
			if damage == nil {
				must(t, mem.Remove(mem.PathJoin(dir, table)))
			} else {
				must(t, writeFile(mem, dir, table, damage([]byte(filesOf(t, mem)[table]))))
			}
			if s.scrubOnce(noPause) {
				t.Fatal("the damage went unnoticed")
			}
			wantMention(t, s.health.err(), table)
			wantStopped(t, s, ErrCorrupt)
		})
	}
}

func TestScrubTellsABadSectorFromARefusal(t *testing.T) {
	for errno, damage := range map[syscall.Errno]bool{syscall.EIO: true, syscall.ENOMEM: false} {
		var failing atomic.Bool
		s, _ := cachedStore(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if failing.Load() && op.Kind == errorfs.OpFileReadAt {
				return &fs.PathError{Op: "read", Path: op.Path, Err: errno}
			}
			return nil
		})))
		failing.Store(true)
		if goesOn := s.scrubOnce(noPause); goesOn == damage || errors.Is(s.health.err(), ErrCorrupt) != damage {
			t.Errorf("after %v the store has error %v", errno, s.health.err())
		}
	}
}

func TestTableThatIsRemovedDuringAScrubIsNoDamage(t *testing.T) {
	mem := vfs.NewMem()
	s, _ := cachedStore(t, mem)
	must(t, errors.Join(s.Commit(sample("second", 10).writes()), s.Flush()))
	tables, err := s.liveTables()
	must(t, err)
	replace := func(time.Duration) bool {
		must(t, install(s, bytes.NewReader(sample("new", 10).stream())))
		must(t, s.db.Compact(t.Context(), []byte(firstKey), []byte{0xff}, false))
		s.db.TestOnlyWaitForCleaning()
		return true
	}
	if !s.scrubOnce(replace) {
		t.Fatal(s.health.err())
	}
	last := slices.Max(slices.Collect(maps.Keys(tables)))
	if _, kept := filesOf(t, mem)[last]; kept || len(tables) < 2 {
		t.Fatalf("of %v, none was removed before its turn", tables)
	}
}

func TestScrubPassesATableOfWhichAnInstallLeftAPart(t *testing.T) {
	s, _ := cachedStore(t, vfs.NewMem())
	must(t, install(s, bytes.NewReader(sample("new", 10).stream())))
	if !s.scrubOnce(noPause) {
		t.Fatal(s.health.err())
	}
}

func TestScrubEndsWithItsContextOrItsStore(t *testing.T) {
	for name, end := range map[string]func(*Store, context.CancelFunc){
		"context": func(_ *Store, cancel context.CancelFunc) { cancel() },
		"close":   func(s *Store, _ context.CancelFunc) { _ = s.Close() },
		"failure": func(s *Store, _ context.CancelFunc) { _ = s.health.fail(syscall.ENOSPC) },
	} {
		t.Run(name, func(t *testing.T) {
			var watching atomic.Bool
			began, ended := make(chan struct{}), make(chan struct{})
			s, _ := cachedStore(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
				if op.Kind == errorfs.OpOpen && strings.HasSuffix(op.Path, ".sst") && watching.Swap(false) {
					close(began)
				}
				return nil
			})))
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			watching.Store(true)
			go func() { s.Scrub(ctx); close(ended) }()
			<-began
			end(s, cancel)
			<-ended
		})
	}
}
