package disk_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/disk/simdisk"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestLockKeepsOutASecondUserUntilClosed(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "data")
	first := must(disk.Lock(dir))
	if _, err := disk.Lock(dir); !errors.Is(err, disk.ErrLocked) || !strings.Contains(err.Error(), dir) {
		t.Fatalf("got %v, want ErrLocked and the directory's name", err)
	}
	if err := first.Close(); err != nil {
		t.Fatal(err)
	}
	_ = must(disk.Lock(dir)).Close()
}

func TestLockNamesAPathThatIsNoDirectory(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	_ = must(os.Create(file)).Close()
	if _, err := disk.Lock(file); err == nil || errors.Is(err, disk.ErrLocked) || !strings.Contains(err.Error(), file) {
		t.Fatalf("got %v", err)
	}
}

// What is shown on the simulated disk holds only if it acts as a real one.
func TestSimulatedDirectoryActsAsARealOne(t *testing.T) {
	real, sim := must(disk.OpenDir(t.TempDir())), simdisk.New(rand.New(rand.NewPCG(0, 0)))
	names := []string{"a", "b", "c"}
	for step := range uint64(1000) {
		realErr, simErr := change(real, names, step), change(sim, names, step)
		if (realErr == nil) != (simErr == nil) || errors.Is(realErr, fs.ErrNotExist) != errors.Is(simErr, fs.ErrNotExist) {
			t.Fatalf("step %d: real %v, simulated %v", step, realErr, simErr)
		}
		for _, name := range names {
			if !bytes.Equal(content(real, name), content(sim, name)) {
				t.Fatalf("step %d: file %s differs", step, name)
			}
		}
	}
}

func change(dir disk.Dir, names []string, seed uint64) error {
	rng := rand.New(rand.NewPCG(seed, 1))
	name, open := names[rng.IntN(len(names))], dir.Open
	switch rng.IntN(12) {
	case 0:
		return dir.Remove(name)
	case 1:
		return dir.Rename(name, names[rng.IntN(len(names))])
	case 2, 3:
		open = dir.Create
	}
	f, err := open(name)
	if err != nil {
		return err
	}
	switch off, n := rng.Int64N(2000), rng.IntN(1000); rng.IntN(3) {
	case 0:
		_, err = f.WriteAt(bytes.Repeat([]byte{byte(seed)}, n), off)
	case 1:
		err = f.Zero(off, int64(n))
	case 2:
		err = f.Truncate(off)
	}
	return errors.Join(err, f.Close())
}

func content(dir disk.Dir, name string) []byte {
	f, err := dir.Open(name)
	if err != nil {
		return []byte("missing")
	}
	defer f.Close()
	return must(io.ReadAll(io.NewSectionReader(f, 0, must(f.Size()))))
}
