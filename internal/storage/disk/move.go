package disk

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
)

// MoveDir renames a directory durably. An overlay file system refuses to rename a directory of a lower
// layer, so MoveDir then links the files under the new name and removes the old ones. A crash may leave
// some files at from, but only once all of them are at to.
func MoveDir(from, to string) error {
	err := os.Rename(from, to)
	if errors.Is(err, syscall.EXDEV) {
		err = moveByLinks(from, to)
	}
	if err != nil {
		return err
	}
	return errors.Join(osDir(filepath.Dir(to)).Sync(), osDir(filepath.Dir(from)).Sync())
}

func moveByLinks(from, to string) error {
	temp := to + ".tmp"
	if err := os.RemoveAll(temp); err != nil {
		return err
	}
	if err := linkTree(from, temp); err != nil {
		return errors.Join(err, os.RemoveAll(temp))
	}
	if err := os.Rename(temp, to); err != nil {
		return err
	}
	if err := osDir(filepath.Dir(to)).Sync(); err != nil {
		return err
	}
	return os.RemoveAll(from)
}

// linkTree makes the directory to, with a hard link to each file under from.
func linkTree(from, to string) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	if err := os.Mkdir(to, 0o700); err != nil {
		return err
	}
	for _, entry := range entries {
		link := os.Link
		if entry.IsDir() {
			link = linkTree
		}
		if err := link(filepath.Join(from, entry.Name()), filepath.Join(to, entry.Name())); err != nil {
			return err
		}
	}
	return osDir(to).Sync()
}
