package proctest

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

// binaryVariable is the environment variable that names a paxosd binary to test in place
// of the checkout's, such as a build with a planted bug or with -race.
const binaryVariable = "PAXOSD_TEST_BINARY"

// The commits of the releases, whose nodes must run beside the checkout's.
const (
	Release      = "65dfdcc" // the latest release, which has format 2
	FirstRelease = "ff9fa16" // which has format 1
)

// A Build is one paxosd that tests can run.
type Build int

const (
	// Checkout is the source as it is.
	Checkout Build = iota
	// Faulty is the checkout with the build tag faults, which lets a test set the clock and hang syncs.
	Faulty
	// Released is [Release].
	Released
	// FirstReleased is [FirstRelease].
	FirstReleased
)

var buildDir string

// Main runs the tests, and removes the binaries that they built. Call it from TestMain.
func Main(m *testing.M) {
	var err error
	buildDir, err = os.MkdirTemp("", "paxosd-test-")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(buildDir) }()
	m.Run()
}

var errNoHistory = errors.New("a release cannot be built without git and the project's history")

var builds = [...]func() (string, error){
	Checkout: sync.OnceValues(func() (string, error) {
		if path := os.Getenv(binaryVariable); path != "" {
			return path, nil
		}
		return compile("paxosd", "", nil)
	}),
	Faulty:        sync.OnceValues(func() (string, error) { return compile("faulty", "", nil, "-tags=faults") }),
	Released:      sync.OnceValues(func() (string, error) { return compileCommit(Release) }),
	FirstReleased: sync.OnceValues(func() (string, error) { return compileCommit(FirstRelease) }),
}

func compileCommit(commit string) (string, error) {
	root, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	if err != nil {
		return "", errNoHistory
	}
	source := filepath.Join(buildDir, commit)
	archive := exec.Command("git", "-C", strings.TrimSpace(string(root)), "archive", "--prefix="+commit+"/", "-o", source+".tar", commit)
	if err := archive.Run(); err != nil {
		return "", errNoHistory
	}
	if out, err := exec.Command("tar", "-xf", source+".tar", "-C", buildDir).CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return compile("paxosd-"+commit, source, nil)
}

// Versioned builds the checkout as a release is built, so that the binary is static and
// reports the given version. It gives the binary's path.
func Versioned(t testing.TB, version string) string {
	t.Helper()
	path, err := compile("paxosd-"+version, "", []string{"CGO_ENABLED=0"}, "-trimpath", "-ldflags=-s -w -X main.version="+version)
	if err != nil {
		t.Fatalf("cannot build paxosd: %v", err)
	}
	return path
}

// compile builds the source in dir, or the checkout if dir is "". It adds env to the go command's environment.
func compile(name, dir string, env []string, flags ...string) (string, error) {
	// Build in the checkout's module: the test may be in another, whose libraries have other versions.
	out, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "paxosd").Output()
	if err != nil {
		return "", fmt.Errorf("go list: %w", err)
	}
	path, checkout := filepath.Join(buildDir, name), strings.TrimSpace(string(out))
	cmd := exec.Command("go", slices.Concat([]string{"build", "-buildvcs=false", "-ldflags=-s -w", "-o", path}, flags, []string{"paxosd/cmd/paxosd"})...)
	cmd.Dir, cmd.Env = cmp.Or(dir, checkout), append(os.Environ(), env...)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return path, noteSources(checkout)
}

// noteSources opens the binary's source directories. Go's test cache tracks only the files
// that a test itself opens, and would otherwise report an old pass after the sources had changed.
func noteSources(checkout string) error {
	const ownDirs = "{{if and .Module .Module.Main}}{{.Dir}}{{end}}"
	out, err := exec.Command("go", "-C", checkout, "list", "-deps", "-f", ownDirs, "paxosd/cmd/paxosd").Output()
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
	return Checkout.Command(t, args...)
}

// Command is like the function [Command], for this build.
func (b Build) Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	if b == Released || b == FirstReleased {
		Extra(t, "builds a release from the project's history")
	}
	path, err := builds[b]()
	if err != nil {
		t.Fatalf("cannot build paxosd: %v", err)
	}
	cmd := exec.Command(path, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PAXOSD_") })
	dieWithParent(cmd)
	return cmd
}
