package proctest

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// Ports come in pairs from this range. It lies below those that Linux and macOS
// give to outgoing connections and to port 0, so these cannot take the port of a
// process while it is down.
const (
	firstPort = 20000
	portPairs = 6000
)

// Address gives a free loopback HOST:PORT that stays this test's own. The test
// holds the port above it, which keeps every other caller away from the pair.
func Address(t testing.TB) string {
	t.Helper()
	var err error
	for range 100 {
		port := firstPort + 2*rand.IntN(portPairs)
		var guard, probe net.Listener
		guard, err = net.Listen("tcp", loopback(port+1))
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = guard.Close() })
		probe, err = net.Listen("tcp", loopback(port))
		if err == nil {
			_ = probe.Close()
			return loopback(port)
		}
	}
	t.Fatalf("no free port: %v", err)
	return ""
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }
