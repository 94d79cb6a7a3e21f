package proctest

import (
	"testing"
	"time"
)

// Patience bounds every wait. It is generous: it only keeps a failing test from hanging.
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
