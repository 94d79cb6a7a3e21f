package store

import (
	"errors"
	"io"
	"io/fs"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A guardedFS changes nothing once the store has failed. The files stay as a
// crash at that moment would have left them, which Pebble can recover from,
// whatever it goes on to do in memory.
type guardedFS struct {
	vfs.FS
	health      *health
	compactions *compactionGate
	unlisted    *unlisted
}

// admit gives an error unless the file called name may be made or removed.
//
// Pebble moves to a new manifest by making it, making a marker that names it, and removing the old
// marker, with one sync of the directory at the end. Not every file system keeps those steps in order
// through a crash, so admit syncs the directory before each change to a marker.
func (g guardedFS) admit(name string) error {
	if strings.HasPrefix(g.PathBase(name), "marker.") && g.health.err() == nil {
		return g.health.check(syncDir(g.FS, g.PathDir(name)))
	}
	return g.health.err()
}

func (g guardedFS) change(name string, do func() error) error {
	if err := g.admit(name); err != nil {
		return err
	}
	return do()
}

func (g guardedFS) create(name string, do func() (vfs.File, error)) (vfs.File, error) {
	if err := g.admit(name); err != nil {
		return nil, err
	}
	f, err := do()
	if err != nil {
		return nil, err
	}
	switch {
	case strings.HasSuffix(name, ".sst"):
		g.unlisted.onCreate(name)
		return guardedFile{f, g.health.err, func() { g.unlisted.onClose(name) }}, nil
	case strings.HasPrefix(g.PathBase(name), "MANIFEST"):
		return guardedFile{f, g.unlisted.admitRecord, func() {}}, nil
	}
	return guardedFile{f, g.health.err, func() {}}, nil
}

func (g guardedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if category == compactionOutput {
		if err := g.compactions.admit(); err != nil {
			return nil, err
		}
	}
	return g.create(name, func() (vfs.File, error) { return g.FS.Create(name, category) })
}

func (g guardedFS) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return g.create(to, func() (vfs.File, error) { return g.FS.ReuseForWrite(from, to, category) })
}

func (g guardedFS) MkdirAll(dir string, perm fs.FileMode) error {
	return g.change(dir, func() error { return g.FS.MkdirAll(dir, perm) })
}

func (g guardedFS) Link(from, to string) error {
	return g.change(to, func() error { return g.FS.Link(from, to) })
}

func (g guardedFS) Rename(from, to string) error {
	return g.change(to, func() error { return g.FS.Rename(from, to) })
}

func (g guardedFS) Remove(name string) error {
	return g.change(name, func() error { return g.FS.Remove(name) })
}

// Lock does nothing. The Store holds the lock, so that it can let go of it even
// when Pebble cannot be closed.
func (guardedFS) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func (g guardedFS) OpenDir(name string) (vfs.File, error) {
	f, err := g.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return guardedDir{f, g.health}, nil
}

type guardedFile struct {
	vfs.File
	admit   func() error // called before each write, which its error refuses
	onClose func()
}

func (f guardedFile) Write(p []byte) (int, error) {
	if err := f.admit(); err != nil {
		return 0, err
	}
	return f.File.Write(p)
}

func (f guardedFile) Close() error {
	f.onClose()
	return f.File.Close()
}

type guardedDir struct {
	vfs.File
	health *health
}

// Sync stops the store if it fails, and does not tell Pebble, which would panic.
func (d guardedDir) Sync() error {
	_ = d.health.check(d.File.Sync())
	return nil
}

func syncDir(files vfs.FS, dir string) error {
	d, err := files.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}
