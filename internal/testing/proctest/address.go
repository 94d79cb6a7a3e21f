package proctest

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// Ports come in pairs from this range. It lies below the ephemeral ports of Linux and
// macOS, so neither an outgoing connection nor a listener on port 0 can take the port of
// a process while the process is down.
const (
	firstPort = 20000
	portPairs = 6000
)

// Address gives a free loopback HOST:PORT, reserved until the test ends. The reservation is
// a listener on the next port up, which makes Address pass over the pair in every process.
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
