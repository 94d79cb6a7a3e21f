package peer

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"
)

// lookAgain is how often the host name of an open connection is looked up.
const lookAgain = 2 * time.Second

type resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// followName makes conn close once the name that was dialled leads elsewhere. A stale name can
// lead to another node, as when pods swap addresses. That node accepts the stream and ignores
// its messages, so nothing else would end it. A name that leads nowhere changes nothing.
func followName(conn net.Conn, dialled string, names resolver, every time.Duration) net.Conn {
	host, _, _ := net.SplitHostPort(dialled)
	if _, err := netip.ParseAddr(host); err == nil {
		return conn
	}
	remote := conn.RemoteAddr().(*net.TCPAddr).IP
	isRemote := func(a netip.Addr) bool { return remote.Equal(a.AsSlice()) }
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		for Sleep(ctx, every) {
			if found, err := names.LookupNetIP(ctx, "ip", host); err == nil && !slices.ContainsFunc(found, isRemote) {
				_ = conn.Close()
				return
			}
		}
	}()
	return &followedConn{conn, cancel}
}

type followedConn struct {
	net.Conn
	stop context.CancelFunc
}

func (c *followedConn) Close() error {
	c.stop()
	return c.Conn.Close()
}
