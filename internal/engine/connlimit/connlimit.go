// Package connlimit bounds the connections of an HTTP server, and keeps room for peers.
package connlimit

import (
	"container/list"
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"paxosd/internal/logonce"
	"paxosd/internal/storage/disk"
)

// maxReserve bounds the connections that are held back from clients: for the streams of all
// peers, and for new connections.
const maxReserve = 256

// Connections bounds the connections of one server. Clients and peers share the server's port, and
// only a request tells which is which. So each connection starts as a stranger, until [KeepPeer] or
// [KeepClient] keeps it. When a new connection exceeds the limit, the oldest stranger is closed.
// Clients may keep only [Connections.ClientLimit], so that there is always room for a peer.
type Connections struct {
	limit   int
	refused atomic.Int64
	log     *slog.Logger
	once    logonce.Limiter

	mu        sync.Mutex
	all       map[net.Conn]*connection
	strangers list.List // of *connection, oldest first
	clients   int
}

type connection struct {
	owner    *Connections
	conn     net.Conn
	stranger *list.Element // its place among the strangers; nil once it is kept, or closed
	client   atomic.Bool
}

type contextKey struct{}

// Limit makes server keep at most limit connections open. The server must not be serving yet.
func Limit(server *http.Server, limit int, log *slog.Logger) *Connections {
	cs := &Connections{limit: limit, log: log, all: map[net.Conn]*connection{}}
	prepare, observe := server.ConnContext, server.ConnState
	// The server calls this before it accepts the next connection.
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		if prepare != nil {
			ctx = prepare(ctx, conn)
		}
		return context.WithValue(ctx, contextKey{}, cs.add(conn))
	}
	server.ConnState = func(conn net.Conn, state http.ConnState) {
		if observe != nil {
			observe(conn, state)
		}
		if state == http.StateClosed {
			cs.release(conn)
		}
	}
	return cs
}

// Releaser is for a handler that hijacks the connection of a request's context. The server no longer
// reports when that connection closes, so it counts as open until the returned function is called.
func Releaser(ctx context.Context) func() {
	if c, ok := ctx.Value(contextKey{}).(*connection); ok {
		return func() { c.owner.release(c.conn) }
	}
	return func() {}
}

func (cs *Connections) release(conn net.Conn) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.remove(conn)
}

func (cs *Connections) add(conn net.Conn) *connection {
	c := &connection{owner: cs, conn: conn}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.all[conn], c.stranger = c, cs.strangers.PushBack(c)
	if len(cs.all) > cs.limit {
		oldest := cs.strangers.Front().Value.(*connection).conn
		cs.remove(oldest)
		cs.refuse(oldest)
		if secure, ok := oldest.(*tls.Conn); ok {
			oldest = secure.NetConn() // closing the TLS connection sends an alert, which could block
		}
		_ = oldest.Close()
	}
	return c
}

func (cs *Connections) refuse(conn net.Conn) {
	cs.refused.Add(1)
	if cs.once.First("") {
		cs.log.Warn("there are too many connections, so some are closed; the limit follows from ulimit -n and the memory limit",
			"limit", cs.limit, "clients", cs.clients, "closed", conn.RemoteAddr().String())
	}
}

func (cs *Connections) remove(conn net.Conn) {
	if c := cs.all[conn]; c != nil {
		delete(cs.all, conn)
		c.keep()
		if c.client.Load() {
			cs.clients--
		}
	}
}

func (c *connection) keep() {
	if c.stranger != nil {
		c.owner.strangers.Remove(c.stranger)
		c.stranger = nil
	}
}

// KeepPeer marks the connection of a request's context as a peer's, so that it is not closed to make room.
func KeepPeer(ctx context.Context) {
	if c, ok := ctx.Value(contextKey{}).(*connection); ok {
		c.owner.mu.Lock()
		defer c.owner.mu.Unlock()
		c.keep()
	}
}

// KeepClient marks the connection of a request's context as a client's, so that it is not closed
// to make room. It reports false if clients already have as many connections as they may.
func KeepClient(ctx context.Context) bool {
	c, ok := ctx.Value(contextKey{}).(*connection)
	if !ok || c.client.Load() {
		return true
	}
	cs := c.owner
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if c.stranger == nil || cs.clients >= cs.ClientLimit() {
		cs.refuse(c.conn)
		return false
	}
	c.keep()
	c.client.Store(true)
	cs.clients++
	return true
}

// ClientLimit is how many connections clients may keep.
func (cs *Connections) ClientLimit() int { return cs.limit - min(cs.limit/4, maxReserve) }

// Clients is how many connections clients keep now.
func (cs *Connections) Clients() int {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return cs.clients
}

// Refused counts the connections that were closed, or not kept, for lack of room.
func (cs *Connections) Refused() int { return int(cs.refused.Load()) }

// How the Go runtime's memory limit is shared out.
const (
	// nodeBytes is for the store, the log, the queues, and the quotas that all clients share.
	nodeBytes = 176 << 20
	// clientBytes is for one connection at its worst: with TLS, a long header, and a chunk
	// of a reply that its client does not take.
	clientBytes = 192 << 10
	// minClients keeps a node usable under a very low memory limit.
	minClients = 128
)

// Max gives the most connections that leave the process enough files and memory for everything else.
func Max() int { return within(disk.OpenFiles().Connections, debug.SetMemoryLimit(-1)) }

func within(files int, memory int64) int {
	clients := max((memory-nodeBytes)/clientBytes, minClients)
	return int(min(int64(files), clients+min(clients/3, maxReserve)))
}
