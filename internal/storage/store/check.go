package store

import (
	"errors"
	"io/fs"
	"syscall"
)

var errDisplaced = errors.New("the directory was removed, moved, emptied or replaced while it was in use")

// A fileID tells a file from every other that exists at the same time.
type fileID struct{ device, inode uint64 }

// identifyLock identifies the file that is now at the lock's path. The store keeps its own lock file
// open, so no other file can be given the same inode.
func (s *Store) identifyLock() (fileID, error) {
	info, err := s.fs.Stat(s.fs.PathJoin(s.path, lockFile))
	if err != nil {
		return fileID{}, err
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return fileID{}, nil // a file system in memory
	}
	return fileID{uint64(stat.Dev), stat.Ino}, nil //nolint:unconvert // Dev is an int32 on macOS
}

// Check stops the store with ErrCorrupt unless its path still leads to the directory that was opened.
// Without the check, writes to the open files would go on succeeding, and a restart would not find
// them. It costs one stat.
func (s *Store) Check() error {
	return s.use(func() error {
		found, err := s.identifyLock()
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || err == nil && found != s.lockID {
			return errDisplaced
		}
		return err
	})
}
