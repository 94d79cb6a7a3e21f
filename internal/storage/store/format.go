package store

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// The version is in a file of its own, so that a newer store is refused before
// Pebble has touched it. Writing it is the last step in creating a store.
//
// A store, like a stream, has version 2 once it holds kv.FormatKey. The two versions are laid out
// alike: the number keeps out a paxosd of format 1, which would misread the content. Later formats of a
// cluster keep version 2, since a paxosd that knows kv.FormatKey refuses a newer format by that key. So
// the backup command of an older paxosd still takes the streams of a newer cluster.
const (
	firstVersion  = 1
	formatVersion = 2
	formatFile    = "FORMAT"
	formatLine    = "paxosd store %d\n"
	maxFormatSize = 64
	tempSuffix    = ".tmp"
)

// ErrNewer means that a later version of paxosd wrote the store or the stream.
var ErrNewer = errors.New("was written by a newer paxosd")

func newer(what string, found, known uint32) error {
	return fmt.Errorf("%s %w: it has format version %d, and this one reads up to %d. Run the newer paxosd",
		what, ErrNewer, found, known)
}

// readFormat gives the version of the store in dir, or 0 if none was created there.
func readFormat(files vfs.FS, dir string) (uint32, error) {
	line, err := readSmall(files, files.PathJoin(dir, formatFile), maxFormatSize)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, explain(dir, err)
	}
	var found uint32
	if _, err := fmt.Sscanf(string(line), formatLine, &found); err != nil || found == 0 {
		return 0, explain(dir, fmt.Errorf("its %s file holds %q", formatFile, line))
	}
	if found > formatVersion {
		return 0, newer("store "+dir, found, formatVersion)
	}
	return found, nil
}

// raiseFormat makes the store's version durably at least version.
func (s *Store) raiseFormat(version uint32) error {
	if s.version >= version {
		return nil
	}
	if err := writeFile(s.fs, s.path, formatFile, fmt.Appendf(nil, formatLine, version)); err != nil {
		return err
	}
	s.version = version
	return nil
}

// versionFor gives the version of a store or a stream in which kv.FormatKey has
// this value.
func versionFor(clusterFormat []byte) uint32 {
	if clusterFormat == nil {
		return firstVersion
	}
	return formatVersion
}

// writeFile makes a file atomically and durably.
func writeFile(files vfs.FS, dir, name string, content []byte) error {
	name = files.PathJoin(dir, name)
	f, err := files.Create(name+tempSuffix, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		_ = files.Remove(name + tempSuffix) // if this fails, the next Open removes it
		return err
	}
	if err := files.Rename(name+tempSuffix, name); err != nil {
		return err
	}
	return syncDir(files, dir)
}
