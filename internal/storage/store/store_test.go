package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/kv"
)

// randomKey draws from few keys, among them prefixes and neighbours of others.
func randomKey(rng *rand.Rand) string {
	return []string{" ", "a", "m/", "~"}[rng.IntN(4)] + []string{"", "\x00", "\x00\x00", "b", "\xff"}[rng.IntN(5)]
}

// interrogate makes reads that follow from seed, some of them inside a scan.
func interrogate(t *testing.T, r kv.Reader, seed int) (answers []string) {
	rng := seeded(seed)
	get := func(key string) {
		value, err := r.Get(key)
		must(t, err)
		answers = append(answers, fmt.Sprintf("get %q %q %t", key, value, value == nil))
	}
	visit := func(key string, value []byte) bool {
		if rng.IntN(3) == 0 {
			get(randomKey(rng))
		}
		answers = append(answers, fmt.Sprintf("scan %q %q %t", key, value, value == nil))
		return rng.IntN(10) > 0
	}
	get(flushesKey)
	must(t, r.Scan("", "\xff", visit))
	must(t, r.Scan(randomKey(rng), randomKey(rng), func(key string, value []byte) bool {
		must(t, r.Scan(randomKey(rng), randomKey(rng), visit))
		return visit(key, value)
	}))
	return answers
}

func TestStoreAndItsViewsAgreeWithMemory(t *testing.T) {
	rng, fs := seeded(1), vfs.NewMem()
	s, model := mustOpen(t, fs, dir), kv.NewMemory()
	var view, viewModel kv.Reader = s, model
	for step := range 600 {
		var writes []kv.Write
		for range rng.IntN(5) {
			writes = append(writes, kv.Write{Key: randomKey(rng), Value: [][]byte{nil, {}, fmt.Append(nil, step)}[rng.IntN(3)]})
		}
		if start, end := randomKey(rng), randomKey(rng); start < end && rng.IntN(4) == 0 {
			writes = slices.Insert(writes, rng.IntN(len(writes)+1), kv.Write{Key: start, End: end})
		}
		must(t, errors.Join(s.Commit(writes), model.Commit(writes)))
		switch rng.IntN(25) {
		case 0, 1:
			must(t, s.Flush())
		case 2:
			must(t, s.Close())
			s = mustOpen(t, fs, dir)
			view, viewModel = s, model
		case 3, 4:
			v, err := s.View()
			must(t, err)
			view, viewModel = v, model.Clone()
		case 5: // back to what the view sees
			if v, ok := view.(*View); ok {
				var stream bytes.Buffer
				must(t, errors.Join(v.Export(&stream), install(s, &stream)))
				model = viewModel.(*kv.Memory).Clone()
			}
		}
		for _, pair := range [][2]kv.Reader{{s, model}, {view, viewModel}} {
			if got, want := interrogate(t, pair[0], step), interrogate(t, pair[1], step); !slices.Equal(got, want) {
				t.Fatalf("step %d, %T:\n got %s\nwant %s", step, pair[0], got, want)
			}
		}
	}
}

func TestReadersSeeWholeCommitsThroughFlushesInstallsAndClose(t *testing.T) {
	s := mustOpen(t, vfs.NewMem(), dir)
	var others sync.WaitGroup
	untilClosed := func(f func() error) {
		others.Go(func() {
			err := f()
			for err == nil {
				err = f()
			}
			if !errors.Is(err, ErrClosed) {
				t.Error(err)
			}
		})
	}
	untilClosed(s.Flush)
	untilClosed(func() error { return exportTo(s, io.Discard) })
	untilClosed(func() error {
		st, err := read(s)
		if err == nil && st["a"] != st["z"] {
			return fmt.Errorf("saw half a commit: %v", st)
		}
		return err
	})
	for i := range 300 {
		st := state{"a": strconv.Itoa(i), "z": strconv.Itoa(i)}
		if i%60 == 0 {
			must(t, install(s, bytes.NewReader(st.stream())))
		} else {
			must(t, s.Commit(st.writes()))
		}
	}
	must(t, s.Close())
	others.Wait()
}

func TestCommitWithABadKeyChangesNothing(t *testing.T) {
	s := mustOpen(t, vfs.NewMem(), dir)
	for _, key := range []string{"", "\x1f", flushesKey, "é", strings.Repeat("k", maxKey+1)} {
		wantMention(t, s.Commit([]kv.Write{{Key: "good", Value: []byte("x")}, {Key: key, Value: []byte("x")}}), "key")
	}
	wantState(t, s, state{})
}

func TestLargestKeyAndAValueOverAMemtableSurviveACopy(t *testing.T) {
	from, to := mustOpen(t, vfs.NewMem(), dir), mustOpen(t, vfs.NewMem(), dir)
	want := state{strings.Repeat("k", maxKey): "", "large": strings.Repeat("v", stagedTableSize), "next table": "x"}
	must(t, from.Commit(want.writes()))
	var stream bytes.Buffer
	must(t, errors.Join(exportTo(from, &stream), install(to, &stream)))
	wantState(t, to, want)
}

func TestInstallReplacesEverything(t *testing.T) {
	for _, want := range []state{{}, sample("new", 10)} {
		fs := vfs.NewCrashableMem()
		s := mustOpen(t, fs, dir)
		must(t, errors.Join(s.Commit(sample("flushed", 10).writes()), s.Flush(), s.Commit(state{" ": "", "~\xff": ""}.writes())))
		must(t, install(s, bytes.NewReader(want.stream())))
		wantState(t, s, want)
		wantNothingStaged(t, fs)
		wantState(t, mustOpen(t, fs.CrashClone(vfs.CrashCloneCfg{}), dir), want)
	}
}

func TestStagedShowsMetadataAndIsUsedOnce(t *testing.T) {
	fs := vfs.NewMem()
	s := mustOpen(t, fs, dir)
	st, err := s.Stage(bytes.NewReader(state{"d/x": "1", "m/empty": "", "m/tag": "new"}.stream()))
	must(t, err)
	for key, want := range map[string][]byte{"m/tag": []byte("new"), "m/empty": {}, "m/none": nil} {
		if got, err := st.Get(key); err != nil || !bytes.Equal(got, want) || (got == nil) != (want == nil) {
			t.Errorf("%s: got %q and %v", key, got, err)
		}
	}
	_, err = st.Get("d/x")
	wantMention(t, err, "before it is installed")
	wantMention(t, mustOpen(t, vfs.NewMem(), dir).Install(st), "another store")
	st.Discard()
	wantMention(t, s.Install(st), "used up")
	wantState(t, s, state{})
	wantNothingStaged(t, fs)
}

func TestOpenStoreIsLockedAndIsNotCalledCorrupt(t *testing.T) {
	path := t.TempDir()
	s := mustOpen(t, realFS, path)
	staged, err := s.Stage(bytes.NewReader(sample("new", 1).stream()))
	must(t, err)
	_, err = Open(path, quiet)
	wantMention(t, err, "cannot lock", path)
	must(t, s.Install(staged))
}

func TestLookingForAKeyThatIsNotThereReadsNoBlock(t *testing.T) {
	const entries, misses = 100_000, 1000
	l := newLoad(t, entries)
	must(t, l.store.db.Compact(t.Context(), []byte(firstKey), []byte(endKey), false))
	before := l.store.db.Metrics().Filter.Hits
	for range misses {
		if value, err := l.store.Get(entryKey(l.rng.IntN(entries)) + "x"); value != nil || err != nil {
			t.Fatal(value, err)
		}
	}
	if spared := l.store.db.Metrics().Filter.Hits - before; spared < misses*9/10 {
		t.Errorf("filters answered %d of %d", spared, misses)
	}
}
