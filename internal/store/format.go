package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// The version is in a file of its own, so that a newer store is refused before
// Pebble has touched it.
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
	f, err := files.Open(files.PathJoin(dir, formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, explain(dir, err)
	}
	line, err := io.ReadAll(io.LimitReader(f, maxFormatSize))
	if err = errors.Join(err, f.Close()); err != nil {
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

// writeFormat is the last step in creating a store.
func writeFormat(files vfs.FS, dir string) error {
	name := files.PathJoin(dir, formatFile)
	f, err := files.Create(name+".tmp", vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(f, formatLine, formatVersion)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		_ = files.Remove(name + ".tmp") // or else the next Open replaces it
		return err
	}
	if err := files.Rename(name+".tmp", name); err != nil {
		return err
	}
	d, err := files.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}
