package store

import (
	"errors"
	"io/fs"
	"log/slog"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// ErrNoStore means that no store was ever created in a directory.
var ErrNoStore = errors.New("there is no store")

// A Reading is the state of a store that nobody has open. It writes nothing, so it works on a disk
// that is full or read-only. The caller keeps writers out until Close.
type Reading struct{ *View }

// Read opens the state in the directory path. Unlike [Open], it accepts a state that a damaged manifest
// has set back to an earlier flush, since that is still the state after some slot.
func Read(path string) (Reading, error) {
	files := vfs.Default
	names, err := files.List(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Reading{}, err
	}
	if !slices.ContainsFunc(names, func(name string) bool { return name == formatFile || strings.HasSuffix(name, ".sst") }) {
		return Reading{}, ErrNoStore
	}
	// Ignore damage to the FORMAT file: kv.FormatKey in the state still reveals a newer format.
	if _, err := readFormat(files, path); errors.Is(err, ErrNewer) {
		return Reading{}, err
	}
	s := &Store{
		path: path, fs: blockCheckingFS{files}, log: slog.New(slog.DiscardHandler), health: newHealth(path),
		iterators: iteratorPool{open: map[*iterator]struct{}{}},
	}
	var view *View
	err = s.openPebble(func(o *pebble.Options) { o.ReadOnly = true })
	if err == nil {
		view, err = s.View()
	}
	if err != nil && s.db != nil {
		_ = s.db.Close() // it has nothing to write
	}
	return Reading{view}, err
}

// Verify reads every entry, and so finds any damage that an export would meet.
func (r Reading) Verify() error {
	return r.scan(firstKey, endKey, func(_, _ []byte) bool { return true })
}

// Close releases the files.
func (r Reading) Close() {
	r.View.Close()
	r.store.iterators.closeAll()
	_ = r.store.db.Close() // it has nothing to write
}
