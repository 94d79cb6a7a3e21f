package disk

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// OpenDir opens a real directory, which it creates durably if there is none.
func OpenDir(path string) (Dir, error) {
	if err := makeDir(path); err != nil {
		return nil, err
	}
	return osDir(path), nil
}

// makeDir creates a directory and syncs its parents. It syncs them even if the directory exists,
// because the process that made it may have been killed before its own sync.
func makeDir(path string) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return err
	}
	for ; path != filepath.Dir(path); path = filepath.Dir(path) {
		parent := filepath.Dir(path)
		if !writable(parent) {
			break // no paxosd can have made anything in this parent, or above it
		}
		if err := osDir(parent).Sync(); err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	return nil
}

type osDir string

func (d osDir) Path(name string) string { return filepath.Join(string(d), name) }

func (d osDir) Create(name string) (File, error) { return d.open(name, os.O_CREATE|os.O_TRUNC) }

func (d osDir) Open(name string) (File, error) { return d.open(name, 0) }

func (d osDir) Stat(name string) (Info, error) {
	info, err := stat(d.Path(name))
	if err != nil {
		return Info{}, &fs.PathError{Op: "stat", Path: d.Path(name), Err: err}
	}
	return info, nil
}

// identity combines a file's inode number with its time of birth, because file systems soon reuse an
// inode number.
func identity(inode uint64, bornSeconds, bornNanoseconds int64) uint64 {
	return inode<<32 ^ inode>>32 ^ uint64(bornSeconds*1e9+bornNanoseconds)
}

func (d osDir) open(name string, flags int) (File, error) {
	f, err := os.OpenFile(d.Path(name), os.O_RDWR|flags, 0o600)
	if err != nil {
		return nil, err
	}
	DropCache(f.Fd())
	return osFile{f}, nil
}

func (d osDir) Rename(from, to string) error { return os.Rename(d.Path(from), d.Path(to)) }

func (d osDir) Remove(name string) error { return os.Remove(d.Path(name)) }

func (d osDir) Sync() error {
	f, err := os.Open(string(d))
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func (osDir) Salt() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // documented never to fail
	return binary.LittleEndian.Uint64(b[:])
}

type osFile struct{ *os.File }

var zeros [256 << 10]byte

func (f osFile) Zero(off, n int64) error {
	for end := off + n; off < end; off += int64(len(zeros)) {
		if _, err := f.WriteAt(zeros[:min(end-off, int64(len(zeros)))], off); err != nil {
			return err
		}
	}
	return nil
}

// Sync is fdatasync on Linux, and [os.File.Sync] elsewhere.
func (f osFile) Sync() error {
	beforeSync()
	return syncData(f.File)
}

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// beforeSync is replaced only under the build tag faults.
var beforeSync = func() {}
