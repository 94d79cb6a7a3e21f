//go:build !linux

package proctest

import (
	"os/exec"
	"testing"
)

func dieWithParent(*exec.Cmd) {}

// SmallDisk needs Linux.
func SmallDisk(t testing.TB, _ string) string {
	t.Helper()
	unavailable(t, "a tmpfs needs Linux")
	return ""
}
