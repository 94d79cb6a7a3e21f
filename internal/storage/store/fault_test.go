package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"paxosd/internal/storage/kv"
)

func wantNothingStaged(t *testing.T, files vfs.FS) {
	t.Helper()
	if names, _ := files.List(files.PathJoin(dir, stagingDir)); len(names) > 0 {
		t.Fatalf("left %q in %s", names, stagingDir)
	}
}

// wantNoLeftovers closes s, whose directory must then hold only live tables.
func wantNoLeftovers(t *testing.T, s *Store) {
	t.Helper()
	must(t, s.Close())
	wantNothingStaged(t, s.fs)
	names, err := s.fs.List(dir)
	must(t, err)
	tables := 0
	for _, name := range names {
		if strings.HasSuffix(name, "tmp") {
			t.Fatalf("left %s", name)
		} else if strings.HasSuffix(name, ".sst") {
			tables++
		}
	}
	db, err := pebble.Open(dir, &pebble.Options{FS: s.fs, ReadOnly: true, Logger: s.opts.Logger})
	must(t, err)
	defer db.Close()
	if live := db.Metrics().Table.Local.LiveCount; uint64(tables) != live {
		t.Fatalf("%d tables are live, of %q", live, names)
	}
}

// wantStopped checks that s has reported cause, and now does nothing else.
func wantStopped(t *testing.T, s *Store, cause error) {
	t.Helper()
	_, getErr := s.Get("m/tag")
	_, stageErr := s.Stage(bytes.NewReader(streamOf()))
	var reported error
	select {
	case reported = <-s.Failed():
	default:
	}
	for i, err := range []error{reported, getErr, stageErr, s.Commit(nil), s.Flush(), exportTo(s, io.Discard), s.Close()} {
		if !errors.Is(err, cause) {
			t.Fatalf("call %d gave %v, want %v", i, err, cause)
		}
	}
}

// A life takes a store through creation, flushes, a compaction, an install and
// a restart. It knows at each moment which states a crash may return to.
type life struct {
	mu      sync.Mutex
	states  []state
	durable int // index in states
}

func (l *life) possible() []state {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.states[l.durable:]
}

// do runs a step that leads to next, and that may be one that makes it durable.
func (l *life) do(next state, durable bool, step func() error) error {
	l.mu.Lock()
	l.states = append(l.states, next)
	l.mu.Unlock()
	err := step()
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil && durable {
		l.durable = len(l.states) - 1
	}
	return err
}

func (l *life) run(files vfs.FS) (err error) {
	var s *Store
	now := state{}
	reopen := func() (err error) { s, err = open(files, dir, quiet); return err }
	commit := func(tag string) func() error {
		return func() error {
			now = now.with(sample(tag, 20))
			return l.do(now, false, func() error { return s.Commit(sample(tag, 20).writes()) })
		}
	}
	flush := func() error { return l.do(now, true, s.Flush) }
	compact := func() error { // by itself, once there are enough flushes
		for s.health.err() == nil && s.db.Metrics().Levels[0].Sublevels >= compactAt {
			time.Sleep(time.Millisecond)
		}
		return s.health.err()
	}
	replace := func() error {
		now = sample("snapshot", 20).with(atFormat2)
		return l.do(now, true, func() error { return install(s, bytes.NewReader(now.stream())) })
	}
	shut := func() error { return l.do(now, true, s.Close) }
	defer func() {
		if s != nil {
			_ = s.Close()
		}
	}()
	for _, step := range []func() error{
		reopen, commit("a"), flush, commit("b"), commit("c"), flush, flush, flush, compact,
		commit("d"), replace, commit("e"), shut, reopen, commit("f"), shut,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// wantRecovery opens what a fault left, which must be one of possible, and work.
func wantRecovery(t *testing.T, files vfs.FS, possible []state, fault string) {
	t.Helper()
	s, err := open(files, dir, quiet)
	if err != nil {
		t.Fatalf("%s: %v", fault, err)
	}
	defer s.Close()
	got, err := read(s)
	if err != nil || !slices.ContainsFunc(possible, func(st state) bool { return maps.Equal(st, got) }) {
		t.Fatalf("%s: recovered %d keys with tag %q, and error %v", fault, len(got), got["m/tag"], err)
	}
	if _, ok := got[kv.FormatKey]; ok && s.version != 2 {
		t.Fatalf("%s: a store of version %d holds %s", fault, s.version, kv.FormatKey)
	}
	must(t, s.Commit(sample("after", 1).writes()))
	wantNoLeftovers(t, s)
}

func describe(op errorfs.Op) string {
	return fmt.Sprintf("operation of kind %d on %s", op.Kind, op.Path)
}

func TestPowerCutAtAnyOperationKeepsTheLastFlushOrInstall(t *testing.T) {
	type cut struct {
		files    vfs.FS
		possible []state
		at       string
	}
	var (
		mu   sync.Mutex
		cuts []cut
	)
	mem, l := vfs.NewCrashableMem(), &life{states: []state{{}}}
	cutNow := func(op errorfs.Op) error {
		l.mu.Lock() // so that no step begins or ends during the cut
		defer l.mu.Unlock()
		mu.Lock()
		defer mu.Unlock()
		for _, percent := range []int{0, 50, 100} {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
				clone := mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: seeded(len(cuts))})
				cuts = append(cuts, cut{clone, l.states[l.durable:], fmt.Sprintf("%s, %d%% kept", describe(op), percent)})
			}
		}
		return nil
	}
	must(t, l.run(errorfs.Wrap(mem, errorfs.InjectorFunc(cutNow))))
	must(t, cutNow(errorfs.Op{Kind: errorfs.OpFileSync, Path: "nothing, at the end"}))
	for _, c := range cuts {
		wantRecovery(t, c.files, c.possible, c.at)
	}
}

// A power cut may keep any of the names that were made or removed since the
// directory was last synced, and each marker must name a manifest that is there.
func TestManifestAndMarkersChangeOneSyncAtATime(t *testing.T) {
	var (
		mu       sync.Mutex
		unsynced string
		markers  int
	)
	l := &life{states: []state{{}}}
	must(t, l.run(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		changes := op.Kind == errorfs.OpCreate || op.Kind == errorfs.OpRemove
		if changes && strings.Contains(op.Path, "/marker.") {
			markers++
			if unsynced != "" {
				t.Errorf("%s, before %s is durable", describe(op), unsynced)
			}
		}
		if op.Kind == errorfs.OpCreate && strings.Contains(op.Path, "MANIFEST") {
			unsynced = op.Path
		} else if op.Kind == errorfs.OpFileSync && op.Path == dir {
			unsynced = ""
		}
		return nil
	}))))
	if markers == 0 {
		t.Error("Pebble no longer uses markers")
	}
}

func needsSpace(op errorfs.Op) bool {
	return op.Kind.ReadOrWrite() == errorfs.OpIsWrite &&
		!slices.Contains([]errorfs.OpKind{errorfs.OpRemove, errorfs.OpRemoveAll, errorfs.OpFileClose}, op.Kind)
}

// failAtEveryOperation lives a life for each n, in which the operations that
// fails picks, by their distance past the nth that needs space, give errno.
func failAtEveryOperation(t *testing.T, errno syscall.Errno, fails func(past int64) bool) {
	t.Parallel()
	for n := int64(1); ; n++ {
		var (
			count atomic.Int64
			first atomic.Value
		)
		mem, l := vfs.NewCrashableMem(), &life{states: []state{{}}}
		err := l.run(errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if !needsSpace(op) || !fails(count.Add(1)-n) {
				return nil
			}
			first.CompareAndSwap(nil, describe(op))
			return &fs.PathError{Op: "write", Path: op.Path, Err: errno}
		})))
		fault, met := first.Load().(string)
		if !met {
			must(t, err)
			return
		}
		if err != nil && (!errors.Is(err, errno) || errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), dir)) {
			t.Fatalf("%s: got %v, want %v and the directory", fault, err, errno)
		}
		wantNothingStaged(t, mem)
		wantRecovery(t, mem.CrashClone(vfs.CrashCloneCfg{}), l.possible(), fault+", then a power cut")
		wantRecovery(t, mem, l.possible(), fault)
	}
}

func TestDiskThatFillsAtAnyOperationLosesNothingFlushed(t *testing.T) {
	failAtEveryOperation(t, syscall.ENOSPC, func(past int64) bool { return past >= 0 })
}

func TestOneFailedWriteOrSyncAnywhereLosesNothingFlushed(t *testing.T) {
	failAtEveryOperation(t, syscall.EIO, func(past int64) bool { return past == 0 })
}

// fillable opens a store with flushed content on a disk that the test can fill.
func fillable(t *testing.T, flushed state) (s *Store, mem vfs.FS, full *atomic.Bool) {
	mem, full = vfs.NewMem(), new(atomic.Bool)
	s = mustOpen(t, errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if full.Load() && op.Kind == errorfs.OpFileWrite {
			time.Sleep(100 * time.Millisecond) // so that a writer that does not wait gets far ahead
			return syscall.ENOSPC
		}
		return nil
	})), dir)
	must(t, errors.Join(s.Commit(flushed.writes()), s.Flush()))
	full.Store(true)
	return s, mem, full
}

func TestFullDiskStopsCommitsBeforeMemoryGrows(t *testing.T) {
	want := sample("flushed", 10)
	s, mem, _ := fillable(t, want)
	var err error
	value := make([]byte, 16<<10)
	for held := 0; err == nil && held < 3*memTableSize; held += len(value) {
		err = s.Commit([]kv.Write{{Key: fmt.Sprint("k", held), Value: value}})
	}
	wantMention(t, err, dir, "the disk is full", "Free some space")
	wantStopped(t, s, syscall.ENOSPC)
	wantRecovery(t, mem, []state{want}, "a full disk")
}

func TestOpenOnAFullDiskFailsInsteadOfHanging(t *testing.T) {
	want := sample("flushed", 10)
	mem := closedStore(t, want).mount(t)
	_, err := open(errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWrite {
			return syscall.ENOSPC
		}
		return nil
	})), dir, quiet)
	wantMention(t, err, dir, "the disk is full")
	wantRecovery(t, mem, []state{want}, "a full disk")
}

func TestFailedFlushIsFinal(t *testing.T) {
	want := sample("flushed", 10)
	s, mem, full := fillable(t, want)
	must(t, s.Commit(sample("lost", 10).writes()))
	wantMention(t, s.Flush(), dir, "the disk is full", "Free some space")
	full.Store(false)
	time.Sleep(25 * retryPause) // in which Pebble tries again, and would succeed
	wantStopped(t, s, syscall.ENOSPC)
	wantRecovery(t, mem, []state{want}, "a full disk")
}

func TestFullDiskDuringStageLeavesNoFileAndTheStoreServing(t *testing.T) {
	old, next := sample("old", 10), sample("new", 5000)
	s, mem, full := fillable(t, old)
	_, err := s.Stage(bytes.NewReader(next.stream()))
	wantMention(t, err, dir, syscall.ENOSPC.Error())
	wantNothingStaged(t, mem)
	wantState(t, s, old)
	full.Store(false)
	must(t, install(s, bytes.NewReader(next.stream())))
	wantState(t, s, next)
}
