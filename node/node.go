package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"paxosd/internal/asynclog"
	"paxosd/internal/disk"
	"paxosd/internal/handler"
	"paxosd/internal/metrics"
	"paxosd/internal/peer"
	"paxosd/internal/store"
	"paxosd/paxos"
)

// The parts of a data directory.
const (
	walDir   = "wal"
	stateDir = "state"
)

// headerTimeout bounds how long a connection to Listen may take over a request's head.
const headerTimeout = 10 * time.Second

// A Node is one running member. Its methods are safe for concurrent use.
type Node struct {
	config    Config
	log       *slog.Logger
	store     *store.Store
	transport *peer.Transport
	transfers transfers
	metrics   *metrics.Node
	started   time.Time

	proposerQueue *queue
	acceptorQueue *queue

	statusMu sync.Mutex
	status   handler.Status
	changed  chan struct{} // nil until somebody waits for a change
	stopped  bool

	ctx     context.Context // ends when the node begins to stop
	stop    context.CancelCauseFunc
	running sync.WaitGroup // the handlers, and what they have started
	closers []func() error // in the order of opening
	done    chan struct{}
	err     error // set before done is closed
}

// Start opens the data directory and runs the node. It does not wait for the
// other members: requests do.
func Start(c Config) (*Node, error) {
	if err := c.complete(); err != nil {
		return nil, err
	}
	n := &Node{
		config: c, started: time.Now(), done: make(chan struct{}),
		proposerQueue: newQueue(), acceptorQueue: newQueue(),
	}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	if err := n.open(); err != nil {
		n.stop(err)
		n.shutDown()
		return nil, err
	}
	go n.supervise()
	return n, nil
}

func (n *Node) open() error {
	c := n.config
	logs := asynclog.New(c.Logger.Handler())
	n.log = slog.New(logs)
	n.closers = append(n.closers, logs.Close)

	var err error
	if n.metrics, err = metrics.New(c.Metrics, n.sample); err != nil {
		return err
	}
	n.closers = append(n.closers, n.metrics.Close)

	lock, err := disk.Lock(c.Dir)
	if err != nil {
		return err
	}
	n.closers = append(n.closers, lock.Close)

	if n.store, err = store.Open(filepath.Join(c.Dir, stateDir), n.log); err != nil {
		return err
	}
	n.closers = append(n.closers, n.store.Close)

	if err := n.transfers.open(n); err != nil {
		return err
	}
	n.closers = append(n.closers, n.transfers.Close)

	n.transport = peer.New(peer.Config{
		Secret: c.Secret, TLS: c.TLS, Logger: n.log, Deliver: n.deliver, Snapshot: n.serveSnapshot,
	})
	n.closers = append(n.closers, func() error { n.transport.Close(); return nil })
	if c.Listen != "" {
		if err := n.listen(); err != nil {
			return err
		}
	}
	return n.startHandlers()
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
		ErrorLog:          slog.NewLogLogger(n.log.Handler(), slog.LevelDebug),
	}
	served := make(chan struct{})
	go func() {
		defer close(served)
		n.stop(server.Serve(listener))
	}()
	n.closers = append(n.closers, func() error { defer func() { <-served }(); return server.Close() })
	return nil
}

func (n *Node) startHandlers() error {
	c := n.config
	wal, err := disk.OpenDir(filepath.Join(c.Dir, walDir))
	if err != nil {
		return err
	}
	weight := 1
	if c.NonVoter {
		weight = 0
	}
	proposer, acceptor, err := handler.Open(handler.Config{
		Name: c.Name, Address: c.Address, Peers: c.Peers, Join: c.Join, Weight: weight, Leader: c.Mode == Leader,
		CheckpointSlots: c.CheckpointSlots, Machine: c.Machine,
		WAL: n.metrics.TimeSyncs(wal), Store: n.store, Logger: n.log, Env: env{n},
		Random: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
	})
	if err != nil {
		return fmt.Errorf("cannot use data directory %s: %w", c.Dir, err)
	}
	n.closers = append(n.closers, acceptor.Close)

	// This first call applies what the log holds beyond the last checkpoint.
	if _, err := proposer.Handle(time.Since(n.started), nil); err != nil {
		return err
	}
	n.running.Go(func() { n.stop(n.runProposerLearner(proposer)) })
	n.running.Go(func() { n.stop(n.runAcceptor(acceptor)) })
	return nil
}

func (n *Node) runProposerLearner(h *handler.ProposerLearner) error {
	defer func() { h.Stop(n.proposerQueue.close()) }()
	timer := time.NewTimer(0)
	defer timer.Stop()
	var messages []paxos.Message
	for {
		select {
		case <-n.proposerQueue.ready:
		case <-timer.C:
		case <-n.ctx.Done():
			return nil
		}
		// Go runs a goroutine that was just woken ahead of all others. Letting the
		// requests that are already under way go first makes for larger batches.
		runtime.Gosched()
		messages = n.proposerQueue.take(messages)
		wake, err := h.Handle(time.Since(n.started), messages)
		if err != nil {
			return err
		}
		timer.Reset(wake - time.Since(n.started))
	}
}

func (n *Node) runAcceptor(h *handler.Acceptor) error {
	defer n.acceptorQueue.close()
	var messages []paxos.Message
	for {
		select {
		case <-n.acceptorQueue.ready:
		case <-n.ctx.Done():
			return nil
		}
		messages = n.acceptorQueue.take(messages)
		if err := h.Handle(messages); err != nil {
			return err
		}
	}
}

func (n *Node) supervise() {
	select {
	case err := <-n.store.Failed():
		n.stop(err)
	case <-n.ctx.Done():
	}
	if err := context.Cause(n.ctx); !errors.Is(err, context.Canceled) {
		n.err = err
		n.log.Error("stopping", "error", err)
	}
	n.shutDown()
}

func (n *Node) shutDown() {
	n.running.Wait()
	n.markStopped()
	for _, closer := range slices.Backward(n.closers) {
		if err := closer(); n.err == nil {
			n.err = err
		}
	}
	close(n.done)
}

// PeerHandler serves the paths under /peer/, and checks the secret itself.
func (n *Node) PeerHandler() http.Handler { return n.transport.Handler() }

// Close stops the node and gives [Node.Err]. It is always safe; a [Node.Drain]
// before it spares clients from errors and the cluster from an election.
func (n *Node) Close() error {
	n.stop(nil)
	<-n.done
	return n.err
}

// Done is closed when the node has stopped: after Close, or by itself because
// its disk has failed.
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
