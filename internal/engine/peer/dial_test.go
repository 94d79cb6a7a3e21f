package peer

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

// A script is the answers to one lookup after another. An empty one is a failure.
type script chan []string

func (s script) LookupNetIP(context.Context, string, string) (found []netip.Addr, err error) {
	for _, text := range <-s {
		found = append(found, netip.MustParseAddr(text))
	}
	if found == nil {
		err = errors.New("no such host")
	}
	return found, err
}

type connTo struct {
	net.Conn
	ip     string
	closed bool
}

func (c *connTo) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.ParseIP(c.ip)} }
func (c *connTo) Close() error         { c.closed = true; return nil }

func TestAConnectionEndsOnlyWhenItsNameLeadsElsewhere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, names := &connTo{ip: "192.0.2.1"}, make(script)
		defer followName(conn, "n2.example:7701", names, time.Second).Close()
		for _, c := range []struct {
			answer []string
			closes bool
		}{
			{[]string{"192.0.2.1"}, false},
			{[]string{"2001:db8::1", "::ffff:192.0.2.1"}, false},
			{nil, false},
			{[]string{"192.0.2.2"}, true},
		} {
			names <- c.answer
			synctest.Wait()
			if conn.closed != c.closes {
				t.Fatalf("after the answer %q, closed is %v", c.answer, conn.closed)
			}
		}
	})
}

func TestNothingIsLookedUpForAnAddressOrAfterClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		names := make(script)
		defer followName(&connTo{ip: "::1"}, "[::1]:7701", names, time.Second).Close()
		_ = followName(&connTo{ip: "192.0.2.1"}, "n2.example:7701", names, time.Second).Close()
		select {
		case names <- nil:
			t.Error("a name was looked up")
		case <-time.After(time.Minute):
		}
	})
}
