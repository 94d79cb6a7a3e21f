package wal

import (
	"errors"
	"hash/crc32"
	"strings"
	"syscall"
	"testing"

	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/disk/simdisk"
)

// A flakyDir fails one operation, after so many that succeed. Unlike after a power
// cut, the next ones succeed again, so they cannot cover for an error that was ignored.
type flakyDir struct {
	disk.Dir
	good, open int
}

type flakyFile struct {
	disk.File
	dir *flakyDir
}

func try[T any](d *flakyDir, op func() (T, error)) (none T, err error) {
	d.good--
	if d.good == -1 {
		return none, syscall.EIO
	}
	return op()
}

func (d *flakyDir) do(op func() error) error {
	_, err := try(d, func() (any, error) { return nil, op() })
	return err
}

func (d *flakyDir) file(name string, open func(string) (disk.File, error)) (disk.File, error) {
	f, err := try(d, func() (disk.File, error) { return open(name) })
	if err != nil {
		return nil, err
	}
	d.open++
	return flakyFile{f, d}, nil
}

func (d *flakyDir) Create(name string) (disk.File, error) { return d.file(name, d.Dir.Create) }

func (d *flakyDir) Open(name string) (disk.File, error) { return d.file(name, d.Dir.Open) }

func (d *flakyDir) Stat(name string) (disk.Info, error) {
	return try(d, func() (disk.Info, error) { return d.Dir.Stat(name) })
}

func (d *flakyDir) Rename(from, to string) error {
	return d.do(func() error { return d.Dir.Rename(from, to) })
}

func (d *flakyDir) Remove(name string) error { return d.do(func() error { return d.Dir.Remove(name) }) }

func (d *flakyDir) Sync() error { return d.do(d.Dir.Sync) }

func (f flakyFile) ReadAt(p []byte, off int64) (int, error) {
	return try(f.dir, func() (int, error) { return f.File.ReadAt(p, off) })
}

func (f flakyFile) WriteAt(p []byte, off int64) (int, error) {
	return try(f.dir, func() (int, error) { return f.File.WriteAt(p, off) })
}

func (f flakyFile) Zero(off, n int64) error {
	return f.dir.do(func() error { return f.File.Zero(off, n) })
}

func (f flakyFile) Truncate(size int64) error {
	return f.dir.do(func() error { return f.File.Truncate(size) })
}

func (f flakyFile) Size() (int64, error) { return try(f.dir, f.File.Size) }

func (f flakyFile) Sync() error { return f.dir.do(f.File.Sync) }

func (f flakyFile) Close() error {
	f.dir.open--
	return f.File.Close()
}

func TestAnOperationThatFailsIsReportedAndNeverTakenForDamage(t *testing.T) {
	use := func(dir disk.Dir) error {
		l, err := Salvage(dir, func([]byte) error { return nil })
		if err != nil {
			return err
		}
		defer l.Close()
		for _, step := range []func() error{
			func() error { return l.Append([]byte("a vote")) }, l.Probe, l.Verify,
			func() error { return l.Replace(Newest, []byte("a checkpoint")) },
		} {
			if err := step(); err != nil {
				return err
			}
		}
		return nil
	}
	// The first frame ends where the first read does, and the second takes several.
	first := noise(seeded(1), readBuffer-int(newest.headerSize())-frameHeader-frameAlign)
	whole := segment(t, first, noise(seeded(2), 2*readBuffer), "last") + zeros(100)
	for good := 0; ; good++ {
		dir := &flakyDir{Dir: holding(t, whole), good: good}
		err := use(dir)
		if dir.open != 0 {
			t.Errorf("after %d operations: %d files are left open", good, dir.open)
		}
		if dir.good >= 0 {
			must(t, err)
			break
		}
		if !errors.Is(err, syscall.EIO) {
			t.Errorf("after %d operations: got %v", good, err)
		}
	}
}

func TestAfterAFailureEvenAProbeFails(t *testing.T) {
	dir := simdisk.New(seeded(1))
	l := wantFrames(t, dir)
	must(t, l.Probe()) // there is no segment yet
	must(t, l.Replace(Newest, []byte("first")))
	dir.FailNextSync()
	failure := l.Append([]byte("a vote"))
	dir.CutPowerAt(1)
	if failure == nil || !errors.Is(l.Probe(), syscall.EIO) || dir.PowerIsCut() {
		t.Error("the disk is taken to work, or is used again")
	}
}

func TestAWholeHeaderOfAnotherKindOfFileIsRefused(t *testing.T) {
	for magic, version := range map[string]uint32{"OTHERWAL": Newest + 1, magic: 0} {
		header := le.AppendUint32([]byte(magic), version)
		header = le.AppendUint32(header, crc32.ChecksumIEEE(header))
		if err := wantRefused(t, string(header), ErrCorrupt); !strings.Contains(err.Error(), "header is bad") {
			t.Errorf("%s, version %d: %v", magic, version, err)
		}
	}
}

func TestVerifyFindsAnEarlierSegmentOfTheSameLength(t *testing.T) {
	dir := simdisk.New(seeded(1))
	l := start(t, dir, "old")
	old := contents(t, dir)
	must(t, l.Replace(Newest, []byte("new")))
	if _, err := l.file.WriteAt([]byte(old), 0); err != nil || !errors.Is(l.Verify(), ErrCorrupt) {
		t.Errorf("it went unnoticed (%v)", err)
	}
}
