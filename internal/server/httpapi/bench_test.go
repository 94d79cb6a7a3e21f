package httpapi

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"paxosd/internal/server/service"
	"paxosd/internal/testing/nodetest"
	"paxosd/node"
	"paxosd/rsm/list"
)

// BenchmarkRoutes drives one node of three over loopback, on a list that starts
// with a million entries. "livez" is the ceiling that HTTP itself sets.
func BenchmarkRoutes(b *testing.B) {
	n := nodetest.Start(b, 3, func(cfg *node.Config) {
		cfg.Machine, cfg.Logger = service.Machine, slog.New(slog.DiscardHandler)
	}).Nodes[0]
	values := bytes.Split([]byte(count(1_000_000, 1_000_000+maxItems)), []byte(","))
	for range 100 {
		if _, err := n.Invoke(b.Context(), list.Append(defaultList, values...)); err != nil {
			b.Fatal(err)
		}
	}
	server := httptest.NewUnstartedServer(nil)
	server.Config = NewServer(New(n, Config{Loopback: true}), nil)
	server.Listener = Listener(server.Listener)
	server.Start()
	defer server.Close()

	for _, c := range []struct {
		name, line, body string
		clients          int
	}{
		{"livez", "GET /livez", "", 64},
		{"append-tail0", "POST /append?tail=0", `{"value":1234567}`, 64},
		{"append-default", "POST /append", `{"value":1234567}`, 64},
		{"append-1000", "POST /lists/bulk/append?tail=0", `{"values":[` + count(1_000_000, 1_001_000) + `]}`, 8},
		{"read-last", "GET /list?tail=1", "", 64},
		{"read-million", "GET /list?limit=1000000", "", 1},
	} {
		request := fmt.Sprintf("%s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", c.line, len(c.body), c.body)
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			start := cpuTime(b)
			var sent atomic.Int64
			var clients sync.WaitGroup
			for range c.clients {
				clients.Go(func() {
					if err := repeat(server.Listener.Addr(), request, func() bool { return sent.Add(1) <= int64(b.N) }); err != nil {
						b.Error(err)
					}
				})
			}
			clients.Wait()
			b.ReportMetric(float64(cpuTime(b)-start)/float64(b.N), "cpu-ns/op")
		})
	}
}

// cpuTime counts clients and nodes. It depends less than the time on the clock
// on what else the machine is doing.
func cpuTime(b *testing.B) int64 {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return usage.Utime.Nano() + usage.Stime.Nano()
}

// repeat sends a request over one connection for as long as more says so.
func repeat(address net.Addr, request string, more func() bool) error {
	conn, err := net.Dial("tcp", address.String())
	if err != nil {
		return err
	}
	defer conn.Close()
	replies := bufio.NewReaderSize(conn, chunkBytes)
	for more() {
		if _, err := io.WriteString(conn, request); err != nil {
			return err
		}
		response, err := http.ReadResponse(replies, nil)
		if err != nil {
			return err
		}
		if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
			return fmt.Errorf("%s: %s, %w", strings.Fields(request)[1], response.Status, err)
		}
	}
	return nil
}
