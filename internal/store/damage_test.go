package store

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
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
		if !errors.Is(err, ErrNewer) {
			wantMention(t, err, dir, ErrCorrupt.Error(), "Move the whole data directory away")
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
		before[floorFile] = filesOf(t, mem)[floorFile]
		_, err := open(before.mount(t), dir, quiet)
		wantMention(t, err, ErrCorrupt.Error(), "MANIFEST file ends at")
	}
	before = filesOf(t, mem)
	must(t, errors.Join(s.Commit(sample("flushed", 1).writes()), s.Flush()))
	wantRefused()
	must(t, install(s, bytes.NewReader(sample("installed", 1).stream())))
	wantRefused()
}
