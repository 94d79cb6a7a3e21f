package e2e

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"paxosd/internal/testing/proctest"
)

func TestTrustLeavesTheLogOfAStateThatItCannotMend(t *testing.T) {
	// Each case spoils a state, of which earlier is a copy from before the last checkpoints.
	cases := map[string]func(t *testing.T, state, earlier string){
		"missing": func(t *testing.T, state, _ string) { check(t, os.RemoveAll(state)) },
		"damaged": func(t *testing.T, state, _ string) {
			tables, err := filepath.Glob(filepath.Join(state, "*.sst"))
			check(t, err)
			for _, table := range tables {
				check(t, os.Remove(table))
			}
		},
		"of another cluster": func(t *testing.T, state, _ string) {
			other := proctest.New(t, 1).Start()[0]
			other.Stop()
			check(t, os.RemoveAll(state))
			check(t, os.Rename(filepath.Join(other.Dir, "state"), state))
		},
		"out of date": func(t *testing.T, state, earlier string) {
			check(t, os.RemoveAll(state))
			check(t, os.Rename(earlier, state))
		},
	}
	slowCases(t, slices.Sorted(maps.Keys(cases)), func(t *testing.T, name string) {
		n, h := proctest.New(t, 1, "--checkpoint-slots", "10").Start()[0], newHistory(t)
		state, earlier := filepath.Join(n.Dir, "state"), filepath.Join(t.TempDir(), "earlier")
		n.Stop()
		check(t, os.CopyFS(earlier, os.DirFS(state)))
		n.Start()
		n.AwaitReady()
		first := h.add(n, 1, 100)[0]
		proctest.Await(t, "the log to be trimmed", func() bool {
			h.add(n, 10, 0)
			return !bytes.Contains(contentOf(t, walPath(n)), []byte(first))
		})
		n.Stop()
		cases[name](t, state, earlier)

		log := contentOf(t, walPath(n))
		expectFailure(t, []string{"trust", "--data", n.Dir}, name, "paxosd backup FILE DIR")
		if !bytes.Equal(contentOf(t, walPath(n)), log) {
			t.Error("the log was changed")
		}
	})
}
