package room

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
)

// ReserveFile is the name of the [Reserve] in a data directory.
const ReserveFile = "RESERVE"

// A Reserve is a file without content that holds disk space. When the disk is full, the node removes
// the file, and so has the room to start and to trim. Its methods are safe for concurrent use.
type Reserve struct {
	dir  string
	held atomic.Int64

	mu          sync.Mutex
	unsupported bool // the file system cannot allocate space without writing to it
}

// NewReserve takes over the file that an earlier run has left in dir, if there is one. Only Keep
// creates the file.
func NewReserve(dir string) *Reserve {
	r := &Reserve{dir: dir}
	r.held.Store(allocated(r.path()))
	return r
}

func (r *Reserve) path() string { return filepath.Join(r.dir, ReserveFile) }

// Disk measures the file system. It does not wait for Keep.
func (r *Reserve) Disk() Disk {
	d := Measure(r.dir)
	d.Reserved = r.held.Load()
	return d
}

// Keep allocates the file if it is missing, or is a sparse copy. It does nothing while the disk is so
// full that the space is needed.
func (r *Reserve) Keep() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held.Store(allocated(r.path()))
	d := r.Disk()
	if r.unsupported || d.Reserved >= d.reserve() || d.Free < 3*d.reserve() {
		return
	}
	err := allocate(r.path(), d.reserve())
	r.held.Store(allocated(r.path()))
	r.unsupported = !IsFull(err) && r.held.Load() < d.reserve()
}

// Release frees the space, and reports whether there was any.
func (r *Reserve) Release() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held.Store(0)
	return allocated(r.path()) > 0 && os.Remove(r.path()) == nil
}

// IsFull reports whether an error is that of a full disk or a used-up quota.
func IsFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

func allocated(path string) int64 {
	var s syscall.Stat_t
	if syscall.Lstat(path, &s) != nil {
		return 0
	}
	return s.Blocks * 512
}
