package reach

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/url"
	"os"
	"syscall"
	"testing"
)

func refusedAt(ip string) error {
	to := &net.TCPAddr{IP: net.ParseIP(ip), Port: 7701}
	return &net.OpError{Op: "dial", Addr: to, Err: os.NewSyscallError("connect", syscall.ECONNREFUSED)}
}

func TestACauseIsInPlainWords(t *testing.T) {
	from := &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 40001}
	for want, err := range map[string]error{
		"connection reset by peer":                 &net.OpError{Op: "read", Source: from, Err: os.NewSyscallError("read", syscall.ECONNRESET)},
		"no answer to the attempt to connect":      &net.OpError{Op: "dial", Err: context.DeadlineExceeded},
		"it is connected, but silent":              &net.OpError{Op: "read", Source: from, Err: os.ErrDeadlineExceeded},
		"cannot look up the name db: no such host": &net.OpError{Op: "dial", Err: &net.DNSError{Name: "db", Err: "no such host"}},
		"use of closed network connection":         &net.OpError{Op: "write", Source: from, Err: net.ErrClosed},
		"the connection was closed with no answer": io.EOF,
		"the reply broke off":                      io.ErrUnexpectedEOF,
		"it does not speak TLS":                    tls.RecordHeaderError{},
		"no answer in time":                        context.DeadlineExceeded,
		"connection refused at 127.0.0.2:7701":     refusedAt("127.0.0.2"),
		"malformed HTTP response":                  errors.New("malformed HTTP response"),
	} {
		for _, err := range []error{err, &url.Error{Op: "Post", URL: "http://db:7701/peer/messages", Err: err}} {
			if _, got := Cause("db", err); got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
	}
	if _, got := Cause("127.0.0.2", refusedAt("127.0.0.2")); got != "connection refused" {
		t.Errorf("for a host that is an IP address, got %q", got)
	}
}

func TestTheKindOfACauseIsTheSameAtEachRetry(t *testing.T) {
	for _, retries := range [][2]error{
		{refusedAt("127.0.0.2"), refusedAt("127.0.0.3")},
		{&net.DNSError{Name: "db", Err: "no such host"}, &net.DNSError{Name: "db", Err: "server misbehaving"}},
	} {
		first, _ := Cause("db", retries[0])
		second, _ := Cause("db", retries[1])
		if first != second {
			t.Errorf("the kinds are %q and %q", first, second)
		}
	}
}
