package undo

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func create(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func write(t *testing.T, l *Log, path string, offset int64, text string) error {
	return l.Change(path, offset, int64(len(text)), func() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		must(t, err)
		_, err = f.WriteAt([]byte(text), offset)
		must(t, errors.Join(err, f.Close()))
	})
}

func expect(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); string(got) != want || err != nil {
		t.Errorf("the file has %q, not %q: %v", got, want, err)
	}
}

func TestACutLeavesEachFileAsItWasLastSynced(t *testing.T) {
	var l Log
	synced, other := create(t, "abc"), create(t, "xyz")
	must(t, write(t, &l, synced, 2, "CD"))
	must(t, write(t, &l, other, 0, "X"))
	must(t, l.Sync(synced))
	must(t, write(t, &l, synced, 1, "11111"))
	must(t, l.Change(synced, 2, 100, func() { must(t, os.Truncate(synced, 2)) }))
	must(t, write(t, &l, synced, 9, "far"))
	must(t, os.Rename(synced, synced+".new"))

	if undone, all, err := l.Cut(); undone != 4 || all != 5 || err != nil {
		t.Errorf("undid %d of %d changes: %v", undone, all, err)
	}
	expect(t, synced+".new", "abCD")
	expect(t, other, "xyz")
}

func TestNothingLastsOnceTheDiskHasStalled(t *testing.T) {
	var l Log
	path := create(t, "abc")
	must(t, write(t, &l, path, 0, "A"))
	l.Stall()
	synced := make(chan error)
	go func() { synced <- l.Sync(path) }()
	_, _, err := l.Cut()
	must(t, err)

	if err := <-synced; !errors.Is(err, syscall.EIO) {
		t.Errorf("the sync gave %v", err)
	}
	if err := write(t, &l, path, 0, "B"); !errors.Is(err, syscall.EIO) {
		t.Errorf("a write after the cut gave %v", err)
	}
	expect(t, path, "abc")
}
