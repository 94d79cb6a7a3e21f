package e2e

import (
	"context"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"paxosd/internal/testing/proctest"
)

// sharedFolder shows a directory as Docker Desktop does, with a best size for writes that is not its block size.
type sharedFolder struct{ *fs.LoopbackNode }

func (f sharedFolder) WrapChild(_ context.Context, child fs.InodeEmbedder) fs.InodeEmbedder {
	return sharedFolder{child.(*fs.LoopbackNode)}
}

func (sharedFolder) Statfs(_ context.Context, out *fuse.StatfsOut) syscall.Errno {
	*out = fuse.StatfsOut{Bsize: 1 << 20, Frsize: 4096, Blocks: 3 << 18, Bfree: 1 << 18, Bavail: 1 << 18, NameLen: 255}
	return 0
}

func TestFreeSpaceIsCountedInTheFileSystemsBlocks(t *testing.T) {
	proctest.Extra(t, "needs root and /dev/fuse")
	slow(t)
	root, err := fs.NewLoopbackRoot(t.TempDir())
	check(t, err)
	dir := t.TempDir()
	server, err := fs.Mount(dir, sharedFolder{root.(*fs.LoopbackNode)}, &fs.Options{MountOptions: fuse.MountOptions{DirectMountStrict: true}})
	check(t, err)
	t.Cleanup(func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH); server.Wait() })

	n := proctest.New(t, 1)[0]
	n.Dir = filepath.Join(dir, n.Name)
	n.Start()
	n.AwaitReady()
	proctest.Await(t, "a measurement", func() bool { return n.Metric("paxosd_disk_size_bytes") > 0 })
	if size, free := n.Metric("paxosd_disk_size_bytes"), n.Metric("paxosd_disk_free_bytes"); size != 3<<30 || free != 1<<30 {
		t.Errorf("the disk has %v bytes free of %v, want 1 GiB of 3", free, size)
	}
}
