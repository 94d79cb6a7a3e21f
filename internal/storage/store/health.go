package store

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"

	"paxosd/internal/storage/room"
)

// ErrCorrupt means that the store's files are damaged, or some are missing.
var ErrCorrupt = errors.New("is corrupt")

// health holds the first error, after which the store is stopped.
type health struct {
	path    string
	once    sync.Once
	first   error
	stopped chan struct{}
	report  chan error
}

func newHealth(path string) *health {
	return &health{path: path, stopped: make(chan struct{}), report: make(chan error, 1)}
}

// fail stops the store, and gives the error that stopped it first.
func (h *health) fail(err error) error {
	h.once.Do(func() {
		h.first = explain(h.path, err)
		close(h.stopped)
		h.report <- h.first
	})
	return h.first
}

func (h *health) err() error {
	select {
	case <-h.stopped:
		return h.first
	default:
		return nil
	}
}

// check takes an operation's error, and stops the store if it is not nil. It gives the error that has
// stopped the store, if any: even a success does not count if the store has failed meanwhile.
func (h *health) check(err error) error {
	if err != nil {
		return h.fail(err)
	}
	return h.err()
}

// isDamage reports whether err means wrong or missing content. The other errors are refusals by the
// system, such as a full disk or a lack of permission, which leave the files good.
func isDamage(err error) bool {
	var errno syscall.Errno
	if !errors.As(err, &errno) || errors.Is(err, fs.ErrNotExist) {
		return true
	}
	// A bad sector shows as EIO on a read, and a failed checksum of the file system as EIO or EBADMSG.
	var failed *fs.PathError
	return errors.As(err, &failed) && failed.Op == "read" && (errno == syscall.EIO || errno == syscall.EBADMSG)
}

// explain adds the store's directory and a remedy to err. For damage it gives no remedy, since that
// depends on the rest of the cluster.
func explain(path string, err error) error {
	switch {
	case isDamage(err):
		return fmt.Errorf("store %s %w: %w", path, ErrCorrupt, err)
	case room.IsFull(err):
		return fmt.Errorf("store %s: the disk is full: %w. Free some space, then start the node again", path, err)
	default:
		return fmt.Errorf("store %s: %w. Put that right, then start the node again", path, err)
	}
}
