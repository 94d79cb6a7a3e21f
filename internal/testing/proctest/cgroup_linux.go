package proctest

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"testing"
)

// MemoryCap makes a cgroup for [Node.Cgroup], in which the kernel kills a process that needs
// more than the given bytes. The cgroup has no swap. Call MemoryCap before making the node, so
// that the node has ended by the time the cgroup is removed.
func MemoryCap(t testing.TB, bytes int) (dir string) {
	t.Helper()
	Extra(t, "makes a cgroup, which takes root")
	root, memory, swap, swapLimit := "/sys/fs/cgroup", "memory.max", "memory.swap.max", 0
	if _, err := os.Stat(root + "/memory/memory.limit_in_bytes"); err == nil {
		// Version 1 bounds memory and swap together.
		root, memory, swap, swapLimit = root+"/memory", "memory.limit_in_bytes", "memory.memsw.limit_in_bytes", bytes
	}
	dir, err := os.MkdirTemp(root, "paxosd-test-") //nolint:usetesting // only a directory there is a cgroup
	if err != nil {
		t.Fatalf("cannot make a cgroup: %v", err)
	}
	t.Cleanup(func() { Await(t, dir+" to be empty", func() bool { return os.Remove(dir) == nil }) })
	set := func(file string, value int) error {
		f, err := os.OpenFile(filepath.Join(dir, file), os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		_, err = f.WriteString(strconv.Itoa(value))
		return errors.Join(err, f.Close())
	}
	if err := set(memory, bytes); err != nil {
		t.Fatalf("cannot cap memory: %v", err)
	}
	// A kernel without swap has no such file.
	if err := set(swap, swapLimit); err != nil && !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("cannot cap swap: %v", err)
	}
	return dir
}
