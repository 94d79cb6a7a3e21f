//go:build !linux

package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

func syncData(f *os.File) error { return f.Sync() }

// DropCache does nothing: only Linux lets a process drop the cached pages of one file.
func DropCache(uintptr) {}

func stat(path string) (Info, error) {
	var s unix.Stat_t
	err := unix.Stat(path, &s)
	return Info{Identity: identity(uint64(s.Ino), int64(s.Btim.Sec), int64(s.Btim.Nsec)), Size: s.Size}, err
}
