package connlimit

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

func TestSilentConnectionsMakeWayAndClientsLeaveRoomForPeers(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/peer" {
			KeepPeer(r.Context())
		} else if !KeepClient(r.Context()) {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	connections := Limit(server.Config, 8, slog.New(slog.DiscardHandler))
	server.Start()
	defer server.Close()
	dial := func() net.Conn {
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
		return conn
	}
	expect := func(conn net.Conn, path string, want int) net.Conn {
		t.Helper()
		fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: a\r\n\r\n", path)
		if reply, err := http.ReadResponse(bufio.NewReader(conn), nil); err != nil || reply.Body.Close() != nil || reply.StatusCode != want {
			t.Fatalf("%s: got %v, %v", path, reply, err)
		}
		return conn
	}

	peer, silent := expect(dial(), "/peer", 200), dial()
	var clients []net.Conn
	for range 6 {
		clients = append(clients, expect(dial(), "/", 200))
	}
	expect(dial(), "/", 503)
	if _, err := silent.Read(make([]byte, 1)); err != io.EOF { //nolint:errorlint // Read gives it bare
		t.Errorf("the silent connection: %v", err)
	}
	for range 20 {
		dial()
	}
	expect(dial(), "/peer", 200)
	expect(peer, "/peer", 200)
	for _, conn := range clients {
		expect(conn, "/", 200)
	}
	if connections.Clients() != 6 || connections.Refused() != 23 {
		t.Errorf("%d clients, and %d refused", connections.Clients(), connections.Refused())
	}
}

func TestClientsGetWhatBothFilesAndMemoryAllow(t *testing.T) {
	for _, c := range []struct {
		files   int
		memory  int64
		clients int
	}{
		{25_000, math.MaxInt64, 24_744},
		{25_000, 2560 << 20, 12_714},
		{25_000, 640 << 20, 2474},
		{25_000, 320 << 20, 768},
		{25_000, 1, 128},
		{512, 640 << 20, 384},
	} {
		if got := (&Connections{limit: within(c.files, c.memory)}).ClientLimit(); got != c.clients {
			t.Errorf("%d files and %d bytes allow %d clients, not %d", c.files, c.memory, got, c.clients)
		}
	}
}
