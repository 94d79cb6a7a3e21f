package socket

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/nettest"
)

func pair(t *testing.T) (client *net.TCPConn, server *Conn) {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	client, err = net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	if err != nil {
		t.Fatal(err)
	}
	tcp, err := listener.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	server = New(tcp)
	t.Cleanup(func() { client.Close(); server.Close() })
	return client, server
}

// inRequest leaves server as net/http does while a handler runs, with a deadline
// of the request's head run out on the socket.
func inRequest(t *testing.T) (client *net.TCPConn, server *Conn, gone chan struct{}) {
	t.Helper()
	client, server = pair(t)
	gone = make(chan struct{})
	server.OnHangUp(sync.OnceFunc(func() { close(gone) }))
	expectTimeout(t, server, 0)
	_ = server.SetReadDeadline(time.Time{})
	if n, err := server.Read(make([]byte, 1)); n != 0 || err != nil {
		t.Fatalf("the look for a hang-up gave %d, %v", n, err)
	}
	return client, server, gone
}

func expectTimeout(t *testing.T, c *Conn, after time.Duration) {
	t.Helper()
	deadline := time.Now().Add(after)
	_ = c.SetReadDeadline(deadline)
	if _, err := c.Read(make([]byte, 2)); !errors.Is(err, os.ErrDeadlineExceeded) || time.Now().Before(deadline) {
		t.Fatalf("a read gave %v, %v before its deadline", err, time.Until(deadline))
	}
}

func TestAConnIsANetConn(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		client, server := pair(t)
		server.OnHangUp(func() {})
		return server, New(client), func() { client.Close(); server.Close() }, nil
	})
}

func TestAnEarlierDeadlineCutsNoWriteShort(t *testing.T) {
	client, server := pair(t)
	sent := bytes.Repeat([]byte("0123456789"), 2<<20)
	_ = server.SetWriteDeadline(time.Now().Add(20 * time.Millisecond))
	_, _ = server.Write(nil)
	_ = server.SetWriteDeadline(time.Now().Add(time.Hour))
	go func() {
		defer server.Close()
		_, _ = server.Write(sent)
	}()
	time.Sleep(50 * time.Millisecond)
	if got, err := io.ReadAll(client); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("got %d bytes of %d, or other ones: %v", len(got), len(sent), err)
	}
}

func TestAHangUpDuringARequestIsNoticed(t *testing.T) {
	for name, hangUp := range map[string]func(client *net.TCPConn, server *Conn){
		"at once":       func(client *net.TCPConn, _ *Conn) { client.Close() },
		"later":         func(client *net.TCPConn, _ *Conn) { time.Sleep(2 * hangUpCheckDelay); client.Close() },
		"by a reset":    func(client *net.TCPConn, _ *Conn) { _ = client.SetLinger(0); client.Close() },
		"by the server": func(_ *net.TCPConn, server *Conn) { server.Close() },
	} {
		client, server, gone := inRequest(t)
		hangUp(client, server)
		select {
		case <-gone:
		case <-time.After(10 * time.Second):
			t.Errorf("a hang-up %s went unnoticed", name)
		}
	}
}

func TestTheLookoutTakesNoByteAndHoldsUpNoRead(t *testing.T) {
	client, server, gone := inRequest(t)
	time.Sleep(2 * hangUpCheckDelay)
	expectTimeout(t, server, 20*time.Millisecond)

	_ = server.SetReadDeadline(time.Time{})
	_, _ = server.Read(make([]byte, 1))
	time.Sleep(2 * hangUpCheckDelay)
	_, _ = client.Write([]byte("next"))
	got := make([]byte, 4)
	for i := range got {
		if _, err := io.ReadFull(server, got[i:i+1]); err != nil {
			t.Fatal(err)
		}
	}
	select {
	case <-gone:
		t.Error("a client that is there was taken for gone")
	default:
	}
	if string(got) != "next" {
		t.Errorf("read %q", got)
	}
}
