//go:build linux

package main

import (
	"context"
	"math"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"paxosd/jepsen/tools/undo"
)

// A node is a backing file or directory whose every change of content goes through the log.
type node struct {
	*fs.LoopbackNode
	log *undo.Log
}

func (n *node) WrapChild(_ context.Context, child fs.InodeEmbedder) fs.InodeEmbedder {
	return &node{child.(*fs.LoopbackNode), n.log}
}

func (n *node) Open(ctx context.Context, flags uint32) (fs.FileHandle, uint32, syscall.Errno) {
	f, fuseFlags, errno := n.LoopbackNode.Open(ctx, flags)
	return n.wrap(f), fuseFlags, errno
}

func (n *node) Create(ctx context.Context, name string, flags, mode uint32, out *fuse.EntryOut) (*fs.Inode, fs.FileHandle, uint32, syscall.Errno) {
	child, f, fuseFlags, errno := n.LoopbackNode.Create(ctx, name, flags, mode, out)
	return child, n.wrap(f), fuseFlags, errno
}

func (n *node) Tmpfile(ctx context.Context, flags, mode uint32, out *fuse.EntryOut) (*fs.Inode, fs.FileHandle, uint32, syscall.Errno) {
	child, f, fuseFlags, errno := n.LoopbackNode.Tmpfile(ctx, flags, mode, out)
	return child, n.wrap(f), fuseFlags, errno
}

// Setattr also gets the O_TRUNC of an open.
func (n *node) Setattr(ctx context.Context, f fs.FileHandle, in *fuse.SetAttrIn, out *fuse.AttrOut) syscall.Errno {
	path := filepath.Join(n.RootData.Path, n.Path(nil))
	if h, ok := f.(*handle); ok {
		path, f = h.path, h.LoopbackFile
	}
	apply := func() syscall.Errno { return n.LoopbackNode.Setattr(ctx, f, in, out) }
	if size, truncates := in.GetSize(); truncates {
		return change(n.log, path, int64(size), math.MaxInt64, apply)
	}
	return apply()
}

// CopyFileRange makes the kernel fall back on reads and writes.
func (n *node) CopyFileRange(context.Context, fs.FileHandle, uint64, *fs.Inode, fs.FileHandle, uint64, uint64, uint64) (uint32, syscall.Errno) {
	return 0, syscall.ENOSYS
}

func change(log *undo.Log, path string, offset, n int64, apply func() syscall.Errno) (errno syscall.Errno) {
	if err := log.Change(path, offset, n, func() { errno = apply() }); err != nil {
		return fs.ToErrno(err)
	}
	return errno
}

// A handle is an open file.
type handle struct {
	*fs.LoopbackFile
	path string // leads to the file even if it is renamed or removed
	log  *undo.Log
}

func (n *node) wrap(f fs.FileHandle) fs.FileHandle {
	file, ok := f.(*fs.LoopbackFile)
	if !ok {
		return nil
	}
	fd, _ := file.PassthroughFd()
	return &handle{file, "/proc/self/fd/" + strconv.Itoa(fd), n.log}
}

// PassthroughFd keeps the kernel from writing to the backing file by itself.
func (h *handle) PassthroughFd() (int, bool) { return 0, false }

func (h *handle) Write(ctx context.Context, data []byte, offset int64) (written uint32, errno syscall.Errno) {
	errno = change(h.log, h.path, offset, int64(len(data)), func() (errno syscall.Errno) {
		written, errno = h.LoopbackFile.Write(ctx, data, offset)
		return errno
	})
	return written, errno
}

func (h *handle) Allocate(ctx context.Context, offset, size uint64, mode uint32) syscall.Errno {
	if mode&^unix.FALLOC_FL_KEEP_SIZE != 0 {
		return syscall.ENOTSUP
	}
	return change(h.log, h.path, 0, 0, func() syscall.Errno { return h.LoopbackFile.Allocate(ctx, offset, size, mode) })
}

func (h *handle) Fsync(context.Context, uint32) syscall.Errno {
	return fs.ToErrno(h.log.Sync(h.path))
}
