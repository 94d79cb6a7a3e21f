package proctest

import (
	"fmt"
	"os/exec"
	"syscall"
	"testing"
)

// dieWithParent leaves no process behind when a test times out or is killed.
func dieWithParent(cmd *exec.Cmd) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
}

// SmallDisk mounts a file system of the given size, such as "8m", for the rest of the test.
func SmallDisk(t testing.TB, size string) (dir string) {
	t.Helper()
	dir = t.TempDir()
	mountForTest(t, "tmpfs", dir, "size="+size)
	return dir
}

func mountForTest(t testing.TB, fileSystem, dir, options string) {
	t.Helper()
	if err := syscall.Mount(fileSystem, dir, fileSystem, 0, options); err != nil {
		unavailable(t, fmt.Sprintf("cannot mount %s, which takes root: %v", fileSystem, err))
	}
	t.Cleanup(func() {
		if err := syscall.Unmount(dir, syscall.MNT_DETACH); err != nil {
			t.Errorf("cannot unmount %s: %v", dir, err)
		}
	})
}
