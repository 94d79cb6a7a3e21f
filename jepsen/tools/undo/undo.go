// Package undo remembers what files held when they were last synced, so that it
// can put that back, as a power cut would.
package undo

import (
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"syscall"
)

// A Log has every change that is not yet synced. The zero Log is empty.
type Log struct {
	mu      sync.Mutex
	files   map[uint64]*file // by inode number, which a rename keeps
	stalled chan struct{}    // set by Stall, and closed by Cut
	off     bool
	changes int
}

// A file is held open, so that its inode number is not given to another.
type file struct {
	*os.File
	changes []change
}

// A change overwrote or cut off old, at offset, in a file that had this size.
type change struct {
	offset, size int64
	old          []byte
}

func inode(path string) (uint64, error) {
	var stat syscall.Stat_t
	err := syscall.Stat(path, &stat)
	return stat.Ino, err
}

// Change calls apply, which may change the size of the file at path and its n bytes
// from offset. After Cut it fails instead.
func (l *Log) Change(path string, offset, n int64, apply func()) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.off {
		return syscall.EIO
	}
	f, err := l.open(path)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	old := make([]byte, max(0, min(n, info.Size()-offset)))
	if _, err := io.ReadFull(io.NewSectionReader(f, offset, int64(len(old))), old); err != nil {
		return err
	}
	f.changes = append(f.changes, change{offset, info.Size(), old})
	l.changes++
	apply()
	return nil
}

func (l *Log) open(path string) (*file, error) {
	id, err := inode(path)
	if err != nil || l.files[id] != nil {
		return l.files[id], err
	}
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	if l.files == nil {
		l.files = map[uint64]*file{}
	}
	l.files[id] = &file{File: f}
	return l.files[id], nil
}

// Sync makes the changes to the file at path last. After Stall it waits for Cut, and fails.
func (l *Log) Sync(path string) error {
	id, err := inode(path)
	if err != nil {
		return err
	}
	l.mu.Lock()
	stalled, f := l.stalled, l.files[id]
	if stalled == nil {
		delete(l.files, id)
	}
	l.mu.Unlock()
	if stalled != nil {
		<-stalled
		return syscall.EIO
	}
	if f == nil {
		return nil
	}
	return f.Close()
}

// Stall keeps every later Sync from ending, as a slow disk might. A server that
// answers before it has synced then has time to do so.
func (l *Log) Stall() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stalled == nil {
		l.stalled = make(chan struct{})
	}
}

// Cut undoes the changes that were not synced. It gives their number, and that of
// all changes. It must be called only once.
func (l *Log) Cut() (undone, all int, err error) {
	l.Stall()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.off = true
	close(l.stalled)
	for _, f := range l.files {
		for _, c := range slices.Backward(f.changes) {
			_, failed := f.WriteAt(c.old, c.offset)
			err = errors.Join(err, failed, f.Truncate(c.size))
		}
		undone += len(f.changes)
		err = errors.Join(err, f.Close())
	}
	return undone, l.changes, err
}
