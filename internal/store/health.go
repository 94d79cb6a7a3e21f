package store

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// retryPause slows Pebble, which retries a failed flush at once and for ever.
const retryPause = 10 * time.Millisecond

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

// check gives the outcome of an operation that ended with err. Even success
// does not count if the store failed meanwhile.
func (h *health) check(err error) error {
	if err != nil {
		return h.fail(err)
	}
	return h.err()
}

// explain adds the directory and the remedy.
func explain(path string, err error) error {
	var errno syscall.Errno
	switch {
	case errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("store %s: the disk is full: %w. Free some space, then start the node again", path, err)
	case errors.As(err, &errno) && !errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("store %s: %w. Put that right, then start the node again", path, err)
	default:
		return fmt.Errorf("store %s is corrupt: %w. Move the whole data directory away and start the node empty, "+
			"and the cluster will readmit it; or restore a backup", path, err)
	}
}

// A guardedFS changes nothing once the store has failed. The files stay as a
// crash at that moment would have left them, which Pebble can recover from,
// whatever it goes on to do in memory.
type guardedFS struct {
	vfs.FS
	health *health
}

func (g guardedFS) unlessFailed(change func() error) error {
	if err := g.health.err(); err != nil {
		return err
	}
	return change()
}

func (g guardedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if err := g.health.err(); err != nil {
		time.Sleep(retryPause)
		return nil, err
	}
	f, err := g.FS.Create(name, category)
	if err != nil {
		return nil, err
	}
	return guardedFile{f, g.health}, nil
}

func (g guardedFS) Link(from, to string) error {
	return g.unlessFailed(func() error { return g.FS.Link(from, to) })
}

func (g guardedFS) Rename(from, to string) error {
	return g.unlessFailed(func() error { return g.FS.Rename(from, to) })
}

func (g guardedFS) Remove(name string) error {
	return g.unlessFailed(func() error { return g.FS.Remove(name) })
}

func (g guardedFS) OpenDir(name string) (vfs.File, error) {
	f, err := g.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return guardedDir{f, g.health}, nil
}

type guardedFile struct {
	vfs.File
	health *health
}

func (f guardedFile) Write(p []byte) (int, error) {
	if err := f.health.err(); err != nil {
		return 0, err
	}
	return f.File.Write(p)
}

type guardedDir struct {
	vfs.File
	health *health
}

// Sync stops the store instead of telling Pebble of a failure, which would panic.
func (d guardedDir) Sync() error {
	_ = d.health.check(d.File.Sync())
	return nil
}
