package store

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// The version is in a file of its own, so that a newer store is refused before
// Pebble has touched it. Writing it is the last step in creating a store.
const (
	formatVersion = 1
	formatFile    = "FORMAT"
	formatLine    = "paxosd store %d\n"
	maxFormatSize = 64
)

// ErrNewer means that a later version of paxosd wrote the store or the stream.
var ErrNewer = errors.New("was written by a newer paxosd")

func newer(what string, found, known uint32) error {
	return fmt.Errorf("%s %w: it has format version %d, and this one reads up to %d. Run the newer paxosd",
		what, ErrNewer, found, known)
}

// checkFormat reports whether a store was ever created in dir.
func checkFormat(files vfs.FS, dir string) (exists bool, err error) {
	line, err := readSmall(files, files.PathJoin(dir, formatFile), maxFormatSize)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, explain(dir, err)
	}
	var found uint32
	if _, err := fmt.Sscanf(string(line), formatLine, &found); err != nil || found == 0 {
		return false, explain(dir, fmt.Errorf("its %s file holds %q", formatFile, line))
	}
	if found > formatVersion {
		return false, newer("store "+dir, found, formatVersion)
	}
	return true, nil
}

// writeFile makes a file atomically and durably.
func writeFile(files vfs.FS, dir, name string, content []byte) error {
	name = files.PathJoin(dir, name)
	f, err := files.Create(name+".tmp", vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		_ = files.Remove(name + ".tmp") // or else the next Open replaces it
		return err
	}
	if err := files.Rename(name+".tmp", name); err != nil {
		return err
	}
	return syncDir(files, dir)
}
