package proctest

import (
	"os"
	"testing"
	"time"
)

// Patience bounds every wait. It is only there so that a failure ends.
const Patience = 60 * time.Second

// Await waits until reached is true.
func Await(t testing.TB, description string, reached func() bool) {
	t.Helper()
	for end := time.Now().Add(Patience); !reached(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("waited %v in vain for %s", Patience, description)
		}
	}
}

// unavailable skips a test that this machine cannot run, unless all must be run.
func unavailable(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("PAXOSD_TEST_ALL") == "1" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}
