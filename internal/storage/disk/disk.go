// Package disk is the little that the write-ahead log needs from a file system,
// so that the simulator can put a disk that crashes in its place.
package disk

import "io"

// A Dir is one flat directory. A change to its names is visible at once, and
// durable only after Sync.
type Dir interface {
	// Create makes an empty file, in place of any that has the name.
	Create(name string) (File, error)

	// Open opens a file to read and write. It drops the file's cached pages, which might hide damage on
	// the disk. If there is no such file, the error is fs.ErrNotExist. On an overlay file system,
	// opening a file of a lower layer replaces the file with a copy.
	Open(name string) (File, error)

	// Stat describes the file that has the name now.
	Stat(name string) (Info, error)

	// Rename is atomic, and replaces any file called to.
	Rename(from, to string) error

	// Remove deletes a file. If there is none, the error is fs.ErrNotExist.
	Remove(name string) error

	Sync() error

	// Path is what to call the file in a message.
	Path(name string) string

	// Salt gives a number that no client can guess. A simulated directory
	// draws it from its seed.
	Salt() uint64
}

// Info describes a file.
type Info struct {
	// Identity stays with a file through renames and restarts. A copy has another.
	Identity uint64
	Size     int64
	// Changed is when the file or its attributes last changed. It is set only where the file system
	// keeps no time of birth, since Identity alone may then miss a copy. Elsewhere it is 0.
	Changed int64
}

// SectorSize is the unit that a power cut leaves either old or new.
const SectorSize = 512

// A File is an open file. A change is visible at once, and durable only after
// Sync. A power cut before then leaves each sector either old or new.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer

	// Zero writes n zeros at off, so that later writes there need neither new
	// blocks nor a new file size.
	Zero(off, n int64) error

	Truncate(size int64) error
	Size() (int64, error)

	// Sync makes the content and size durable. After it fails, the changes
	// may stay visible and yet never be written by a later Sync.
	Sync() error
}
