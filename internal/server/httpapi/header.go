package httpapi

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"time"
)

// net/http parses a header as it arrives, and a header of many short fields takes twenty times its size in memory.
// So only a few connections at a time may read more than shortHeaderBytes of a header, and a request with too many
// fields is refused as soon as they can be counted.
const shortHeaderBytes = 4 << 10

// One connection in this many may be in the middle of a long header.
const connectionsPerLongHeader = 16

// A headerMeter counts the bytes that a connection reads while it waits for a request's header. It sits beneath TLS,
// so it may mistake a handshake or the start of a body for a long header. At worst, that connection then waits for a
// turn. The meter needs no lock, because net/http makes a connection idle or active only while nothing reads it.
type headerMeter struct {
	turns    chan struct{} // a semaphore for the server's connections that are reading a long header
	patience time.Duration // how long to wait for a turn

	counting, hasTurn bool
	bytes             int
}

// meterHeaders gives the ConnState hook that starts and stops each connection's headerMeter.
func meterHeaders(turns chan struct{}, patience time.Duration) func(net.Conn, http.ConnState) {
	return func(conn net.Conn, state http.ConnState) {
		c, ok := beneathTLS(conn)
		if !ok {
			return
		}
		m := &c.header
		if m.hasTurn {
			<-turns
			m.hasTurn = false
		}
		switch state {
		case http.StateNew, http.StateIdle:
			*m = headerMeter{turns: turns, patience: patience, counting: true}
		case http.StateActive:
			m.counting = false
		}
	}
}

func (c *corkConn) Read(p []byte) (int, error) {
	m := &c.header
	if !m.counting || m.hasTurn {
		return c.Conn.Read(p)
	}
	if m.bytes < shortHeaderBytes {
		n, err := c.Conn.Read(p[:min(len(p), shortHeaderBytes-m.bytes)])
		m.bytes += n
		return n, err
	}
	select {
	case m.turns <- struct{}{}:
		m.hasTurn = true
		return c.Conn.Read(p)
	case <-c.closed:
		return 0, net.ErrClosed
	case <-time.After(m.patience):
		return 0, os.ErrDeadlineExceeded
	}
}

func countFields(header http.Header) (count int) {
	for _, values := range header {
		count += len(values)
	}
	return count
}

// refuseHeader refuses a header of too many fields. It answers in plain text, as net/http does for a header of too
// many bytes.
func refuseHeader(w http.ResponseWriter, r *http.Request) {
	r.Header = nil // free the fields now, since net/http keeps r until the client has taken the reply
	w.Header().Set("Connection", "close")
	http.Error(w, fmt.Sprintf("the header has more than %d fields", maxHeaderFields), http.StatusRequestHeaderFieldsTooLarge)
}
