package disk

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// LockFile is the name of the file that [Lock] holds.
const LockFile = "LOCK"

// ErrLocked means that a data directory is in use.
var ErrLocked = errors.New("locked by another paxosd")

// Lock locks a data directory, creating it if need be, until the result is closed or the process ends.
// The caller must keep the result: the lock also ends when the result is garbage collected.
func Lock(dataDir string) (io.Closer, error) {
	if err := makeDir(dataDir); err != nil {
		return nil, fmt.Errorf("cannot use data directory %s: %w", dataDir, err)
	}
	f, err := os.OpenFile(filepath.Join(dataDir, LockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot use data directory %s: %w", dataDir, err)
	}
	if err := flock(f, unix.LOCK_EX, dataDir, "stop that one, or give this one a directory of its own"); err != nil {
		return nil, err
	}
	return f, nil
}

// LockToRead keeps nodes out of a data directory until release is called, and writes nothing.
func LockToRead(dataDir string) (release func(), err error) {
	f, err := os.Open(filepath.Join(dataDir, LockFile))
	if errors.Is(err, os.ErrNotExist) {
		return func() {}, nil // a node that ran here would have made the file
	} else if err != nil {
		return nil, err
	}
	if err := flock(f, unix.LOCK_SH, dataDir, "stop that node first"); err != nil {
		return nil, err
	}
	return func() { _ = f.Close() }, nil
}

// flock locks f without waiting, or else closes f. A flock belongs to the open file, so unlike
// an fcntl lock it also keeps apart two nodes in one process.
func flock(f *os.File, how int, dataDir, remedy string) error {
	err := unix.Flock(int(f.Fd()), how|unix.LOCK_NB)
	if err == nil {
		return nil
	}
	_ = f.Close()
	if errors.Is(err, unix.EWOULDBLOCK) {
		return fmt.Errorf("data directory %s is %w: %s", dataDir, ErrLocked, remedy)
	}
	return fmt.Errorf("cannot lock data directory %s: %w", dataDir, err)
}

func writable(dir string) bool { return unix.Access(dir, unix.W_OK) == nil }
