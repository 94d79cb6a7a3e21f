package proctest

import (
	"flag"
	"os"
	"os/exec"
	"testing"
)

// runsAll tells whether every test must run, as in `make test-all`.
func runsAll() bool { return os.Getenv("PAXOSD_TEST_ALL") == "1" }

// Extra leaves a test out of a plain `go test`, which needs only Go and is quick.
// The reason completes "This test ...".
func Extra(t testing.TB, reason string) {
	t.Helper()
	if _, benchmark := t.(*testing.B); !benchmark && !runsAll() {
		t.Skipf("This test %s. Run it with PAXOSD_TEST_ALL=1, or make test-all.", reason)
	}
}

// Program makes a test [Extra], and gives the path of a program that it needs.
func Program(t testing.TB, name string) string {
	t.Helper()
	Extra(t, "needs "+name)
	path, err := exec.LookPath(name)
	if err != nil {
		// Only root has servers such as nginx on its path.
		path, err = exec.LookPath("/usr/sbin/" + name)
		if err != nil {
			t.Fatalf("%s is not installed", name)
		}
	}
	return path
}

// unavailable skips a test that this machine cannot run, or fails the test if every test must run.
func unavailable(t testing.TB, reason string) {
	t.Helper()
	if runsAll() {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// MostlyWaiting lets four parallel tests run at once, even on a machine with fewer cores.
// Call it from TestMain. The command line is parsed later, so -parallel overrides it.
func MostlyWaiting() {
	if err := flag.Set("test.parallel", "4"); err != nil {
		panic(err)
	}
}
