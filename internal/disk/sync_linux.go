package disk

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

// Sync takes the place of os.File.Sync, which would also wait for the
// modification time to be written.
func (f osFile) Sync() error {
	err := unix.Fdatasync(int(f.Fd()))
	for errors.Is(err, unix.EINTR) {
		err = unix.Fdatasync(int(f.Fd()))
	}
	if err != nil {
		return &fs.PathError{Op: "fdatasync", Path: f.Name(), Err: err}
	}
	return nil
}
