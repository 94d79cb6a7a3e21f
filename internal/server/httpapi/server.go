package httpapi

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"sync"

	"golang.org/x/sys/unix"

	"paxosd/internal/engine/connlimit"
	"paxosd/internal/logonce"
	"paxosd/internal/server/socket"
)

// NewServer makes a server for h on which no client can hold a connection by
// stalling. A handler that streams must move its own write deadline.
func NewServer(h http.Handler, log *slog.Logger) *http.Server {
	return newServer(h, log, defaultLimits)
}

func newServer(h http.Handler, log *slog.Logger, limits limits) *http.Server {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	// Without HTTP/2, a connection holds one request at a time, so the limit on connections bounds requests too.
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	longHeaders := make(chan struct{}, max(connlimit.Max()/connectionsPerLongHeader, 1))
	return &http.Server{
		Handler:           h,
		Protocols:         &protocols,
		ReadHeaderTimeout: limits.header,
		ReadTimeout:       limits.request,
		WriteTimeout:      limits.request + limits.stall,
		IdleTimeout:       limits.idle,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          logonce.ForServer(log),
		ConnContext:       prepareConn,
		ConnState:         meterHeaders(longHeaders, limits.header),
	}
}

// A chunk of more than corkBytes is corked: gathered, and sent in one write. net/http writes through a buffer of 4
// KiB, so a longer reply would leave in two writes or more, and wake the client as often. That costs more than
// copying the reply once more: one write adds 9% to the rate of appends that return 1,000 entries.
const corkBytes = 3 << 10 // below 4 KiB, since the reply's header shares the buffer

// A chunk of more than maxCorkBytes is not corked, since a slow client would keep the copy alive.
const maxCorkBytes = chunkBytes + 8<<10

// maxUnsentBytes bounds what the kernel queues for a client that does not read. By default the kernel queues
// megabytes for each. That memory is shared with the peers' sockets, and counts against a container's cap.
const maxUnsentBytes = chunkBytes

// Listener gives a server from [NewServer] cheaper connections, which send each
// chunk of a reply in one write. It goes beneath TLS. A server works without it,
// only more slowly.
func Listener(l net.Listener) net.Listener { return corkListener{l} }

type corkListener struct{ net.Listener }

func (l corkListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok {
		return &corkConn{Conn: socket.New(tcp)}, err
	}
	return conn, err
}

// A corkConn can gather several writes into one.
type corkConn struct {
	*socket.Conn
	header headerMeter
	closed <-chan struct{}

	mu       sync.Mutex // TLS may write from the goroutine that reads
	gathered *[]byte    // nil unless corked
}

var corkBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (c *corkConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.gathered == nil {
		return c.Conn.Write(p)
	}
	*c.gathered = append(*c.gathered, p...)
	return len(p), nil
}

// send writes p to w, which is a reply on c, and flushes it in one write.
func (c *corkConn) send(w http.ResponseWriter, p []byte) error {
	buffer := corkBuffers.Get().(*[]byte)
	defer corkBuffers.Put(buffer)
	*buffer = (*buffer)[:0]
	c.mu.Lock()
	c.gathered = buffer
	c.mu.Unlock()

	_, err := w.Write(p)
	if err == nil {
		err = http.NewResponseController(w).Flush()
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.gathered = nil
	if err == nil {
		_, err = c.Conn.Write(*buffer)
	}
	if err != nil {
		// net/http believes that these bytes were sent, so it must send no more on this connection.
		_ = c.Close()
	}
	return err
}

type corkKey struct{}

// beneathTLS gives the connection that [Listener] made for conn, if it made one.
func beneathTLS(conn net.Conn) (*corkConn, bool) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	corked, ok := conn.(*corkConn)
	return corked, ok
}

// prepareConn sets up a new connection, and lets its handlers reach it.
func prepareConn(ctx context.Context, conn net.Conn) context.Context {
	corked, ok := beneathTLS(conn)
	if !ok {
		return ctx
	}
	// A kernel that lacks the option serves all the same.
	if raw, err := corked.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsentBytes)
		})
	}
	ctx, cancel := context.WithCancel(context.WithValue(ctx, corkKey{}, corked))
	corked.OnHangUp(cancel)
	corked.closed = ctx.Done()
	return ctx
}

// write writes p to w, which is the reply to r. It corks the write if p's size makes that worthwhile.
func write(w http.ResponseWriter, r *http.Request, p []byte) (int, error) {
	if corkBytes < len(p) && len(p) <= maxCorkBytes {
		if conn, ok := r.Context().Value(corkKey{}).(*corkConn); ok {
			if err := conn.send(w, p); err != nil {
				return 0, err
			}
			return len(p), nil
		}
	}
	return w.Write(p)
}
