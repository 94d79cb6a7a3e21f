package simdisk

import (
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"syscall"

	"paxosd/internal/storage/disk"
)

const sectorSize = disk.SectorSize

// A content is size bytes: data, and then zeros that take no memory.
type content struct {
	data []byte
	size int64
}

// stored gives the part of [from, to) that is in data.
func (c *content) stored(from, to int64) []byte {
	n := int64(len(c.data))
	return c.data[min(from, n):min(to, n)]
}

func (c *content) read(p []byte, off int64) {
	clear(p[copy(p, c.stored(off, off+int64(len(p)))):])
}

func (c *content) write(p []byte, off int64) {
	if len(p) == 0 {
		return
	}
	end := off + int64(len(p))
	if more := end - int64(len(c.data)); more > 0 {
		c.data = append(c.data, make([]byte, more)...)
	}
	copy(c.data[off:], p)
	c.size = max(c.size, end)
}

func (c *content) clone() content { return content{slices.Clone(c.data), c.size} }

func (c *content) resize(size int64) { c.data, c.size = c.stored(0, size), size }

// take makes [from, to) the same as in other, as far as c's size goes.
func (c *content) take(other *content, from, to int64) {
	to = min(to, c.size)
	if from < to {
		clear(c.stored(from, to))
		c.write(other.stored(from, to), from)
	}
}

type span struct{ from, to int64 }

// An inode is a file as the page cache has it and as the disk has it.
type inode struct {
	identity         uint64
	visible, durable content
	dirty            []span
}

func (n *inode) sync() {
	n.durable.resize(n.visible.size)
	for _, s := range n.dirty {
		n.durable.take(&n.visible, s.from, s.to)
	}
	n.dirty = n.dirty[:0]
}

func (n *inode) crash(survives func() bool, rng *rand.Rand, mayBeStale bool) (stale bool) {
	oldSize := n.durable.size
	if survives() {
		n.durable.resize(n.visible.size)
	} else if grown := n.visible.size - oldSize; grown > 0 && rng.IntN(2) == 0 {
		n.durable.resize(oldSize + rng.Int64N(grown))
	}
	// Beyond this, both have only zeros.
	limit := min(n.durable.size, n.visible.size, int64(max(len(n.visible.data), len(n.durable.data))))
	for _, s := range n.dirty {
		for from, end := s.from, min(s.to, limit); from < end; {
			to := min(from-from%sectorSize+sectorSize, end)
			if survives() {
				n.durable.take(&n.visible, from, to)
			} else if mayBeStale && from >= oldSize && rng.IntN(4) == 0 {
				n.durable.write(garbage(rng, to-from), from) // a new block, never written
				stale = true
			}
			from = to
		}
	}
	n.visible = content{data: append(n.visible.data[:0], n.durable.data...), size: n.durable.size}
	n.dirty = nil
	return stale
}

func garbage(rng *rand.Rand, n int64) []byte {
	p := make([]byte, n)
	for i := range p {
		p[i] = byte(rng.Uint32())
	}
	return p
}

type file struct {
	dir    *Dir
	node   *inode
	boot   int
	closed bool
}

func (f *file) step() error {
	if f.closed || f.boot != f.dir.boot {
		return fs.ErrClosed
	}
	return f.dir.step()
}

// reserve marks as dirty as much of the n bytes at off as there is room for.
func (f *file) reserve(off, n int64) (int64, error) {
	err := f.step()
	if err != nil {
		return 0, err
	}
	if f.dir.capacity > 0 {
		limit := f.node.visible.size + max(0, f.dir.capacity-f.dir.Used())
		if off+n > limit {
			n, err = max(0, limit-off), syscall.ENOSPC
		}
	}
	if n > 0 {
		f.node.dirty = append(f.node.dirty, span{off, off + n})
		f.node.visible.size = max(f.node.visible.size, off+n)
	}
	return n, err
}

func (f *file) WriteAt(p []byte, off int64) (int, error) {
	n, err := f.reserve(off, int64(len(p)))
	f.node.visible.write(p[:n], off)
	return int(n), err
}

func (f *file) Zero(off, n int64) error {
	n, err := f.reserve(off, n)
	clear(f.node.visible.stored(off, off+n))
	return err
}

func (f *file) ReadAt(p []byte, off int64) (int, error) {
	if err := f.step(); err != nil {
		return 0, err
	}
	n := int(max(0, min(int64(len(p)), f.node.visible.size-off)))
	f.node.visible.read(p[:n], off)
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) Truncate(size int64) error {
	if err := f.step(); err != nil {
		return err
	}
	if old := f.node.visible.size; size < old {
		f.node.dirty = append(f.node.dirty, span{size, old})
	}
	f.node.visible.resize(size)
	return nil
}

func (f *file) Size() (int64, error) { return f.node.visible.size, f.step() }

func (f *file) Sync() error {
	if err := f.step(); err != nil {
		return err
	}
	if f.dir.failSync {
		f.dir.failSync, f.node.dirty = false, nil
		return syscall.EIO
	}
	f.node.sync()
	return nil
}

func (f *file) Close() error {
	if f.closed {
		return fs.ErrClosed
	}
	f.closed = true
	return nil
}
