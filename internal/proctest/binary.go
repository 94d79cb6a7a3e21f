package proctest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

// binaryVariable names a paxosd to test in place of the checkout's: one with a
// planted bug, say, or one built with -race.
const binaryVariable = "PAXOSD_TEST_BINARY"

var buildDir string

// Main runs the tests, and removes the binary that they built. Call it from TestMain.
func Main(m *testing.M) {
	defer func() { _ = os.RemoveAll(buildDir) }()
	m.Run()
}

var build = sync.OnceValues(func() (path string, err error) {
	if path = os.Getenv(binaryVariable); path != "" {
		return path, nil
	}
	if buildDir, err = os.MkdirTemp("", "paxosd-test-"); err != nil {
		return "", err
	}
	path = filepath.Join(buildDir, "paxosd")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", path, "paxosd/cmd/paxosd").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return path, noteSources()
})

// noteSources opens the binary's source directories. The test cache knows only of
// what the test itself opens, and would report a pass after they had changed.
func noteSources() error {
	const ownDirs = "{{if and .Module .Module.Main}}{{.Dir}}{{end}}"
	out, err := exec.Command("go", "list", "-deps", "-f", ownDirs, "paxosd/cmd/paxosd").Output()
	if err != nil {
		return err
	}
	for dir := range strings.Lines(string(out)) {
		if _, err := os.ReadDir(strings.TrimSuffix(dir, "\n")); err != nil {
			return err
		}
	}
	return nil
}

// Command prepares a run of paxosd, which takes no flags from the caller's environment.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatalf("cannot build paxosd: %v", err)
	}
	cmd := exec.Command(path, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PAXOSD_") })
	dieWithParent(cmd)
	return cmd
}
