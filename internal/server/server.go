// Package server puts one node of the list and lock service behind one port,
// and stops it in the order that loses no reply.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/http"
	"os"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/go-chi/chi/v5"
	"github.com/prometheus/client_golang/prometheus"

	"paxosd/internal/engine/connlimit"
	"paxosd/internal/server/access"
	"paxosd/internal/server/httpapi"
	"paxosd/internal/server/service"
	"paxosd/node"
)

const (
	// drainTime is how long a stop waits for requests. It outlasts a request's default timeout.
	drainTime = 6 * time.Second
	// replyTime is how long a stop then waits for the replies that are still being written.
	replyTime = 2 * time.Second
	// flushTime is how long a stop then waits for the last bytes of those replies.
	flushTime = 250 * time.Millisecond
)

// Config describes a server.
type Config struct {
	// Node is the node to run. Start sets its Machine, Growth, Metrics, Secrets and TLS.
	Node         node.Config
	Keys         access.Keyring
	Certificates *access.Certificates // nil for plain HTTP
	Origins      []string             // see [httpapi.Config]
	Mount        func(chi.Router)     // see [httpapi.Config]
}

// A Server is a running node and its HTTP API.
type Server struct {
	node     *node.Node
	api      *httpapi.API
	http     *http.Server
	log      *slog.Logger
	url      string
	requests atomic.Int64 // from clients, in progress

	stop func()
	done chan struct{}
	err  error // set before done closes
}

// Start opens the node's data directory and serves on listener, which it closes
// if it fails.
func Start(listener net.Listener, cfg Config) (*Server, error) {
	heedMemoryCap()
	registry := prometheus.NewRegistry()
	cfg.Node.Machine, cfg.Node.Growth, cfg.Node.Metrics = service.Machine, service.Growth, registry
	cfg.Node.Secrets = cfg.Keys.Secrets()
	if cfg.Node.Logger == nil {
		cfg.Node.Logger = slog.New(slog.DiscardHandler)
	}
	s := &Server{log: cfg.Node.Logger, url: "http://" + listener.Addr().String(), done: make(chan struct{})}
	listener = httpapi.Listener(listener)
	if cfg.Certificates != nil {
		cfg.Node.TLS = cfg.Certificates.Dialling()
		listener = tls.NewListener(listener, cfg.Certificates.Serving())
		s.url = "https://" + listener.Addr().String()
	}
	var err error
	s.node, err = node.Start(cfg.Node)
	if err != nil {
		_ = listener.Close()
		return nil, err
	}
	s.api = httpapi.New(s.node, httpapi.Config{
		Keys: cfg.Keys, Registry: registry, Logger: s.log,
		Loopback: IsLoopback(listener.Addr()), TLS: cfg.Certificates != nil, Origins: cfg.Origins, Mount: cfg.Mount,
	})
	s.http = httpapi.NewServer(http.HandlerFunc(s.serve), s.log)
	registerMetrics(registry, connlimit.Limit(s.http, connlimit.Max(), s.log), cfg.Certificates)

	asked := make(chan struct{})
	s.stop = sync.OnceFunc(func() { close(asked) })
	go s.run(listener, asked)
	return s, nil
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if strings.HasPrefix(r.URL.Path, "/peer/") {
		// A peer sends the whole line of its secret file, with any quotes or comment. The node
		// compares only bare secrets.
		r.Header.Set("Authorization", "Bearer "+access.Bearer(r.Header.Get("Authorization")))
	} else { // only clients' requests are counted: a peer's stream lasts until the node closes
		s.requests.Add(1)
		defer s.requests.Add(-1)
	}
	s.api.ServeHTTP(w, r)
}

func (s *Server) run(listener net.Listener, asked <-chan struct{}) {
	defer close(s.done)
	var serving sync.WaitGroup
	defer serving.Wait() // for the port to be free
	serving.Go((&janitor{node: s.node}).run)
	broken := make(chan error, 1)
	serving.Go(func() { broken <- s.http.Serve(listener) })

	select {
	case <-asked:
	case <-s.node.Done():
	case err := <-broken:
		s.err = fmt.Errorf("cannot accept connections: %w", err)
	}
	s.drain()
	s.finishReplies()
	s.err = errors.Join(s.err, s.node.Close())
	s.hangUp()
}

// drain waits for the requests in flight. The port stays open meanwhile, because those requests need the peers.
func (s *Server) drain() {
	ctx, cancel := context.WithTimeout(context.Background(), drainTime)
	defer cancel()
	if err := s.node.Drain(ctx); err != nil && ctx.Err() != nil {
		s.log.Warn("stopping with requests still in flight", "waited", drainTime)
	}
}

// finishReplies waits for the replies that are being written. The node stays open meanwhile,
// because a reply may still read from it.
func (s *Server) finishReplies() {
	s.api.Close()
	s.http.SetKeepAlivesEnabled(false)
	for end := time.Now().Add(replyTime); (s.requests.Load() > 0 || s.api.Watching()) && time.Now().Before(end); {
		time.Sleep(2 * time.Millisecond)
	}
}

// hangUp closes the port and all connections. It waits briefly, because net/http sends the last
// bytes of a reply after the handler has returned.
func (s *Server) hangUp() {
	ctx, cancel := context.WithTimeout(context.Background(), flushTime)
	defer cancel()
	if err := s.http.Shutdown(ctx); err != nil {
		_ = s.http.Close()
	}
}

// Node gives the node that is being served.
func (s *Server) Node() *node.Node { return s.node }

// URL is where the server listens.
func (s *Server) URL() string { return s.url }

// Done closes when the server has stopped, also if it did so by itself.
func (s *Server) Done() <-chan struct{} { return s.done }

// Stop refuses new requests, finishes those in flight, and closes the node and
// the port. If the server has stopped by itself, Stop gives the reason.
func (s *Server) Stop() error {
	s.stop()
	<-s.done
	return s.err
}

// heedMemoryCap sets the Go runtime's memory limit to five eighths of the cgroup's cap, unless GOMEMLIMIT is
// set. The collector would otherwise let the heap grow to twice what is in use. The rest of the cap is for the
// kernel, which counts sockets' buffers against it. The limit on connections follows from the runtime's limit.
func heedMemoryCap() {
	limit, err := memlimit.FromCgroup() // it fails if there is no cap
	if err == nil && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(min(limit, math.MaxInt64) / 8 * 5))
	}
}
