package store

import (
	"maps"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// unlisted tracks the new tables that the manifest cannot name yet. A store that has run out of space
// removes them, which is safe, so that a failed start leaves no table behind to take the room that an
// operator frees. Pebble closes a table before it writes the record that names it. So a table is
// unlisted until the first write to the manifest after the table's close.
type unlisted struct {
	health *health

	mu     sync.Mutex
	closed map[string]bool // whether each unlisted table has been closed, by path
}

func (u *unlisted) onCreate(path string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.closed[path] = false
}

func (u *unlisted) onClose(path string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if _, followed := u.closed[path]; followed {
		u.closed[path] = true
	}
}

// admitRecord is called before each write to the manifest. That write may name any closed table, so
// those tables stop being unlisted.
func (u *unlisted) admitRecord() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if err := u.health.err(); err != nil {
		return err
	}
	maps.DeleteFunc(u.closed, func(_ string, closed bool) bool { return closed })
	return nil
}

// remove deletes the unlisted tables. Call it only once the store has failed, when no more writes to
// the manifest are admitted.
func (u *unlisted) remove(files vfs.FS) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for path := range u.closed {
		_ = files.Remove(path) // if this fails, the next Open removes it
	}
	clear(u.closed)
}
