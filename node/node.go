package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"paxosd/internal/engine/asynclog"
	"paxosd/internal/engine/connlimit"
	"paxosd/internal/engine/datadir"
	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/metrics"
	"paxosd/internal/engine/peer"
	"paxosd/internal/logonce"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/room"
	"paxosd/internal/storage/store"
)

// The parts of a data directory.
const (
	walDir   = datadir.Log
	stateDir = datadir.State
)

// headerTimeout bounds how long a connection to Listen may take to send a request's header, or stay idle.
const headerTimeout = 10 * time.Second

// A Node is one running member. Its methods are safe for concurrent use.
type Node struct {
	config    Config
	log       *slog.Logger
	state     atomic.Pointer[store.Store] // nil while the stored state is damaged
	transport *peer.Transport
	transfers transfers
	reserve   *room.Reserve
	metrics   *metrics.Node
	started   time.Time

	proposerQueue *queue
	acceptorQueue *queue
	// busySince is when the proposer-learner began its current call of Handle, counted from
	// started. It is 0 between calls.
	busySince  atomic.Int64
	unreadable atomic.Bool // status.Withheld or status.Placeholder, kept here so that a read needs no lock

	watches watches

	// statusMu guards the fields of this group.
	statusMu sync.Mutex
	status   handler.Status
	storage  metrics.Storage
	changed  chan struct{} // for [Node.Changed]; nil until somebody calls that
	stopped  bool

	ctx     context.Context // ends when the node begins to stop
	stop    context.CancelCauseFunc
	closers []func() error // in the order of opening; shutDown calls them in reverse
	done    chan struct{}
	err     error // set before done is closed
}

// Start opens the data directory and runs the node. It does not wait for the other members, but requests do.
// If the directory is damaged and other members could heal it, Start succeeds, and the node waits for them.
func Start(c Config) (*Node, error) {
	if err := c.complete(); err != nil {
		return nil, err
	}
	n := &Node{
		config: c, started: time.Now(), done: make(chan struct{}),
		proposerQueue: newQueue(), acceptorQueue: newQueue(), reserve: room.NewReserve(c.Dir),
	}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	var first *incarnation
	err := n.open()
	if err == nil {
		first, err = n.begin(nil)
	}
	if err != nil {
		n.stop(err)
		n.shutDown()
		return nil, err
	}
	go n.supervise(first)
	return n, nil
}

// open sets up all that outlasts an incarnation: the logger, the metrics, the lock on the data
// directory, the sender of snapshots, and the links to peers.
func (n *Node) open() error {
	c := n.config
	logs := asynclog.New(c.Logger.Handler())
	n.log = slog.New(logs)
	n.closers = append(n.closers, logs.Close)

	var err error
	n.metrics, err = metrics.New(c.Metrics, n.sample)
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.metrics.Close)

	lock, err := disk.Lock(c.Dir)
	if err != nil {
		return err
	}
	n.closers = append(n.closers, lock.Close)
	if err := datadir.CheckRestore(c.Dir); err != nil {
		return err
	}

	n.closers = append(n.closers, n.closeStore)
	if err := n.transfers.open(n); err != nil {
		return err
	}
	n.closers = append(n.closers, n.transfers.Close)

	n.transport = peer.New(peer.Config{
		Secrets: c.Secrets, TLS: c.TLS, Address: c.Address, Logger: n.log,
		Format: n.format, Deliver: n.deliver, Snapshot: n.serveSnapshot,
	})
	n.closers = append(n.closers, func() error { n.transport.Close(); return nil })
	if c.Listen != "" {
		return n.listen()
	}
	return nil
}

func (n *Node) listen() error {
	listener, err := net.Listen("tcp", n.config.Listen)
	if err != nil {
		return err
	}
	if n.config.TLS != nil {
		listener = tls.NewListener(listener, n.config.TLS)
	}
	server := &http.Server{
		Handler:           n.PeerHandler(),
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       headerTimeout,
		ErrorLog:          logonce.ForServer(n.log),
	}
	connlimit.Limit(server, connlimit.Max(), n.log)
	served := make(chan struct{})
	go func() {
		defer close(served)
		n.stop(server.Serve(listener))
	}()
	n.closers = append(n.closers, func() error { defer func() { <-served }(); return server.Close() })
	return nil
}

// supervise runs one incarnation after another, until the node stops.
func (n *Node) supervise(inc *incarnation) {
	for {
		cause := inc.wait()
		if n.ctx.Err() != nil {
			break
		}
		next, err := n.begin(cause)
		if err != nil {
			n.stop(err)
			break
		}
		inc = next
	}
	if err := context.Cause(n.ctx); !errors.Is(err, context.Canceled) {
		n.err = err
		n.log.Error("stopping", "error", err)
	}
	n.shutDown()
}

// shutDown rejects the requests that still wait, and closes what open has opened. No incarnation may be running.
func (n *Node) shutDown() {
	n.acceptorQueue.close()
	handler.Reject(n.proposerQueue.close())
	n.markStopped()
	for _, closer := range slices.Backward(n.closers) {
		n.err = cmp.Or(n.err, closer())
	}
	close(n.done)
	n.watches.wakeAll() // after the store has closed, so that a woken watcher's next read fails
}

// PeerHandler serves the paths under /peer/, and checks the secret itself.
func (n *Node) PeerHandler() http.Handler { return n.transport.Handler() }

// Close stops the node and gives [Node.Err]. It is always safe to call. Calling [Node.Drain]
// first spares clients from errors and the cluster from an election.
func (n *Node) Close() error {
	n.stop(nil)
	<-n.done
	return n.err
}

// Done is closed when the node has stopped: after Close, or by itself, as when its disk has failed.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err says why the node has stopped. It is nil until then, and after a clean stop.
func (n *Node) Err() error {
	select {
	case <-n.done:
		return n.err
	default:
		return nil
	}
}
