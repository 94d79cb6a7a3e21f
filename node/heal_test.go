package node

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"paxosd/internal/storage/store"
)

func TestANodeWithTooManyCopiesSetsNothingAsideWhileTheyAreBeingRemoved(t *testing.T) {
	dir := t.TempDir()
	// It has a store, so only its log is damaged.
	inc := &incarnation{Node: &Node{config: Config{Dir: dir}, log: slog.New(slog.DiscardHandler)}, store: new(store.Store)}
	for _, path := range []string{"wal/file", "damaged/wal-1", "damaged/wal-2"} {
		if err := os.MkdirAll(filepath.Join(dir, path), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	for _, path := range []string{"damaged/wal-1", "damaged/wal-2", "damaged"} {
		if inc.setAside() == nil {
			t.Fatalf("it did not wait for %s to be removed", path)
		}
		if err := os.Remove(filepath.Join(dir, path)); err != nil {
			t.Fatal(err)
		}
	}
	if err := inc.setAside(); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(filepath.Join(dir, "damaged/wal-1/file")); err != nil {
		t.Error(err)
	}
}
