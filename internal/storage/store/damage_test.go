package store

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/cockroachdb/pebble/v2/vfs/vfstest"
)

// files is a store's directory, by name.
type files map[string]string

func filesOf(t *testing.T, fs vfs.FS) files {
	names, err := fs.List(dir)
	must(t, err)
	all := files{}
	for _, name := range names {
		if name != stagingDir {
			content, err := readSmall(fs, fs.PathJoin(dir, name), 1<<30)
			if errors.Is(err, os.ErrNotExist) {
				continue // an open store has just cleared it away
			}
			must(t, err)
			all[name] = string(content)
		}
	}
	return all
}

func (all files) mount(t *testing.T) vfs.FS {
	fs := vfs.NewMem()
	must(t, fs.MkdirAll(dir, 0o700))
	for name, content := range all {
		must(t, writeFile(fs, dir, name, []byte(content)))
	}
	return fs
}

// closedStore gives the files of a store that flushed each state in turn.
func closedStore(t *testing.T, states ...state) files {
	fs := vfs.NewMem()
	s := mustOpen(t, fs, dir)
	for i, st := range states {
		if i > 0 {
			must(t, s.Flush())
		}
		must(t, s.Commit(st.writes()))
	}
	must(t, s.Close())
	return filesOf(t, fs)
}

// noticed opens damaged files and reads them in every way. Each read must be
// right or fail. It reports whether one failed.
func noticed(t *testing.T, all files, want state) bool {
	s, err := open(all.mount(t), dir, quiet)
	if err != nil {
		wantMention(t, err, dir)
		// A digit of the version that turns into a higher one cannot be told from the real thing.
		if !errors.Is(err, ErrCorrupt) && (!errors.Is(err, ErrNewer) || !newerLine.MatchString(all[formatFile])) {
			t.Fatalf("got %v, want damage", err)
		}
		return true
	}
	defer s.Close()
	if tag, err := s.Get("m/tag"); err == nil && string(tag) != want["m/tag"] {
		t.Fatalf("served tag %q", tag)
	}
	var stream bytes.Buffer
	if err = exportTo(s, &stream); err == nil {
		if !bytes.Equal(stream.Bytes(), want.stream()) {
			t.Fatal("exported a wrong state")
		}
		return false
	}
	if Verify(&stream) == nil {
		t.Fatal("an export that failed is a valid stream")
	}
	wantStopped(t, s, ErrCorrupt)
	return true
}

var newerLine = regexp.MustCompile(`^paxosd store [3-9]\n$`)

// Pebble makes these files again.
var dispensable = regexp.MustCompile(`^(LOCK|OPTIONS|marker\.format)|\.log$`)

// severalBlocks is so many entries that opening the store does not read them all.
const severalBlocks = blockSize / 8

func TestDamagedStateIsNeverServedOrExported(t *testing.T) {
	older, newer := sample("older", severalBlocks), sample("newer", 5)
	good, want := closedStore(t, older, newer), older.with(newer)
	if noticed(t, good, want) {
		t.Fatal("the store is damaged to begin with")
	}
	for _, name := range slices.Sorted(maps.Keys(good)) {
		t.Run(name, func(t *testing.T) {
			content, rng, all := []byte(good[name]), seeded(1), maps.Clone(good)
			delete(all, name)
			if !noticed(t, all, want) && !dispensable.MatchString(name) {
				t.Error("the loss of the file went unnoticed")
			}
			for at := 0; at < len(content); at += 1 + rng.IntN(1+len(content)/30) {
				for _, damaged := range [][]byte{flip(content, at*8+rng.IntN(8)), content[:at]} {
					all[name] = string(damaged)
					noticed(t, all, want)
				}
			}
		})
	}
}

func TestDamageFoundMidScanEndsItWithAnError(t *testing.T) {
	want := sample("old", severalBlocks)
	all := closedStore(t, want)
	for name, content := range all {
		if strings.HasSuffix(name, ".sst") {
			all[name] = string(flip([]byte(content), len(content)*4))
		}
	}
	s := mustOpen(t, all.mount(t), dir)
	got, err := read(s)
	wantMention(t, err, ErrCorrupt.Error(), ".sst")
	if len(got) == 0 || !maps.Equal(want.with(got), want) {
		t.Errorf("served %d entries, not all of them right", len(got))
	}
	wantStopped(t, s, ErrCorrupt)
}

func TestDamagedManifestDoesNotRollTheStateBack(t *testing.T) {
	mem := vfs.NewMem()
	var before files
	s := mustOpen(t, errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpLink { // the last moment before an install takes effect
			before = filesOf(t, mem)
		}
		return nil
	})), dir)
	wantRefused := func() {
		t.Helper()
		before[flushCountFile] = filesOf(t, mem)[flushCountFile]
		_, err := open(before.mount(t), dir, quiet)
		wantMention(t, err, ErrCorrupt.Error(), "MANIFEST file ends at")
	}
	before = filesOf(t, mem)
	must(t, errors.Join(s.Commit(sample("flushed", 1).writes()), s.Flush()))
	wantRefused()
	must(t, install(s, bytes.NewReader(sample("installed", 1).stream())))
	wantRefused()
}

// table gives the name of some table.
func (all files) table() string {
	for name := range all {
		if strings.HasSuffix(name, ".sst") {
			return name
		}
	}
	return ""
}

func TestDamageToFootersAndToTheNamesOfMarkersIsCalledDamage(t *testing.T) {
	const footerSize = 57
	want := sample("old", 5)
	good := closedStore(t, want)
	table := good.table()
	for at := len(good[table]) - footerSize; at < len(good[table]); at++ {
		all := maps.Clone(good)
		all[table] = string(flip([]byte(good[table]), at*8+at%8))
		if !noticed(t, all, want) {
			t.Errorf("damage to byte %d of %d went unnoticed", at, len(good[table]))
		}
	}
	for name := range good {
		for at := 0; at < len(name) && strings.HasPrefix(name, "marker."); at++ {
			all := maps.Clone(good)
			delete(all, name)
			all[strings.ReplaceAll(string(flip([]byte(name), at*8+1)), "/", "_")] = ""
			noticed(t, all, want)
		}
	}
}

func TestStoreWithADamagedManifestIsLeftAsItIs(t *testing.T) {
	before := closedStore(t, sample("older", 5), sample("newer", 5))
	for name, content := range before {
		if strings.HasPrefix(name, "MANIFEST") {
			before[name] = content[:len(content)-1]
		}
	}
	mem := before.mount(t)
	_, err := open(mem, dir, quiet)
	wantMention(t, err, ErrCorrupt.Error())
	if !maps.Equal(filesOf(t, mem), before) {
		t.Error("the files were changed")
	}
}

func TestRefusalOfAnyOperationIsNotCalledDamage(t *testing.T) {
	want := sample("old", 5)
	good := closedStore(t, want)
	for n := int64(1); ; n++ {
		var count atomic.Int64
		s, err := open(errorfs.Wrap(good.mount(t), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind != errorfs.OpFileClose && count.Add(1) == n {
				return &os.PathError{Op: "open", Path: op.Path, Err: syscall.EMFILE}
			}
			return nil
		})), dir, quiet)
		if err == nil {
			s.scrubOnce(noPause)
			err = errors.Join(s.Check(), exportTo(s, io.Discard), s.Close())
		}
		if errors.Is(err, ErrCorrupt) {
			t.Errorf("operation %d: %v", n, err)
		}
		if count.Load() < n {
			must(t, err)
			return
		}
	}
}

func TestDamagedStoreLetsGoOfItsDirectory(t *testing.T) {
	good := closedStore(t, sample("old", severalBlocks))
	for name, content := range good {
		for _, at := range []int{0, len(content) / 2, len(content) - 1} {
			if content == "" {
				continue
			}
			all := maps.Clone(good)
			all[name] = string(flip([]byte(content), at*8+6))
			mem := all.mount(t)
			tracked, dump := vfstest.WithOpenFileTracking(mem)
			if s, err := open(tracked, dir, quiet); err == nil {
				s.scrubOnce(noPause)
				_ = s.Close()
			}
			var held strings.Builder
			dump(&held)
			if held.Len() > 0 {
				t.Fatalf("with byte %d of %s damaged, files stay open:\n%s", at, name, &held)
			}
			must(t, mem.RemoveAll(dir))
			wantState(t, mustOpen(t, mem, dir), state{})
		}
	}
}
