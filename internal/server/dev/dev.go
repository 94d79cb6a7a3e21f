// Package dev runs a durable cluster inside one process, on loopback, and lets
// its caller break it.
package dev

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"

	"paxosd/internal/server"
	"paxosd/node"
)

// The sizes of a cluster.
const (
	DefaultNodes = 3
	MaxNodes     = 9
)

// Config describes a cluster. Its nodes are named n1, n2 and so on.
type Config struct {
	Nodes           int // 0 for as many as Dir holds, or else DefaultNodes
	Port            int // of n1, and the rest follow; 0 for any free ports
	Dir             string
	Mode            node.Mode
	CheckpointSlots int
	Origins         []string // whose pages may use the API
	Logger          *slog.Logger
	// Mount adds routes to the named node, each time that it starts.
	Mount func(c *Cluster, name string, r chi.Router)
}

// A Cluster is a set of nodes. Its methods may be called from any goroutine.
type Cluster struct {
	cfg     Config
	members []*member
	peers   map[string]string
	failed  chan error
	closed  atomic.Bool

	faultsMu sync.Mutex // for writers; readers only load
	faults   atomic.Pointer[Faults]
}

type member struct {
	name, address string
	changing      sync.Mutex                    // held while the node starts or stops
	server        atomic.Pointer[server.Server] // nil while it is stopped
}

// Start opens every node. The cluster forms a moment later; see [Cluster.Ready].
func Start(cfg Config) (*Cluster, error) {
	stored := storedNodes(cfg.Dir)
	cfg.Nodes = cmp.Or(cfg.Nodes, stored, DefaultNodes)
	if stored != 0 && stored != cfg.Nodes {
		return nil, fmt.Errorf("%s holds a cluster of %d, not %d: use --nodes %[2]d, or another --data, or delete it to start afresh",
			cfg.Dir, stored, cfg.Nodes)
	}
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	c := &Cluster{cfg: cfg, peers: map[string]string{}, failed: make(chan error, 1)}
	c.faults.Store(&Faults{})

	// All ports are opened before any directory is made, so that a port in use leaves nothing on disk.
	listeners, err := c.listen()
	for _, m := range c.members {
		if err == nil {
			err = os.MkdirAll(filepath.Join(cfg.Dir, m.name), 0o700)
		}
	}
	for i, listener := range listeners {
		if err == nil {
			err = c.start(c.members[i], listener)
		} else {
			_ = listener.Close()
		}
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func nodeName(i int) string { return "n" + strconv.Itoa(i+1) }

// storedNodes gives the size of the cluster in dir, or 0. It goes by the highest node that has
// a directory, so that another node's directory can be deleted by hand.
func storedNodes(dir string) int {
	for i := MaxNodes - 1; i >= 0; i-- {
		if _, err := os.Stat(filepath.Join(dir, nodeName(i))); err == nil {
			return i + 1
		}
	}
	return 0
}

func (c *Cluster) listen() (listeners []net.Listener, err error) {
	for i := range c.cfg.Nodes {
		port := 0
		if c.cfg.Port != 0 {
			port = c.cfg.Port + i
		}
		listener, err := server.Listen("127.0.0.1:" + strconv.Itoa(port))
		if err != nil {
			return listeners, fmt.Errorf("%w; choose another --port", err)
		}
		m := &member{name: nodeName(i), address: listener.Addr().String()}
		listeners, c.members, c.peers[m.name] = append(listeners, listener), append(c.members, m), m.address
	}
	return listeners, nil
}

func (c *Cluster) start(m *member, listener net.Listener) error {
	cfg := server.Config{Origins: c.cfg.Origins, Node: node.Config{
		Name: m.name, Dir: filepath.Join(c.cfg.Dir, m.name), Peers: c.peers,
		Mode: c.cfg.Mode, CheckpointSlots: c.cfg.CheckpointSlots, Logger: c.cfg.Logger.With("node", m.name),
		Drop: func(to string) bool { return c.faults.Load().drops(m.name, to) },
	}}
	if c.cfg.Mount != nil {
		cfg.Mount = func(r chi.Router) { c.cfg.Mount(c, m.name, r) }
	}
	s, err := server.Start(listener, cfg)
	if err != nil {
		return fmt.Errorf("%s: %w", m.name, err)
	}
	m.server.Store(s)
	go func() {
		<-s.Done()
		if m.server.CompareAndSwap(s, nil) { // nobody asked it to stop
			select {
			case c.failed <- fmt.Errorf("%s stopped: %w", m.name, s.Stop()):
			default:
			}
		}
	}()
	return nil
}

func (m *member) stop() error {
	m.changing.Lock()
	defer m.changing.Unlock()
	if s := m.server.Swap(nil); s != nil {
		return s.Stop()
	}
	return nil
}

func (c *Cluster) member(name string) (*member, error) {
	for _, m := range c.members {
		if m.name == name {
			return m, nil
		}
	}
	return nil, fmt.Errorf("there is no node %.64q; the nodes are n1 to n%d", name, len(c.members))
}

// StopNode stops a node cleanly and closes its port, unless it is stopped. It waits for that
// node's requests, so a handler of such a request must call it in a goroutine.
func (c *Cluster) StopNode(name string) error {
	m, err := c.member(name)
	if err != nil {
		return err
	}
	return m.stop()
}

// StartNode starts a node again, with its port and its data, unless it runs.
func (c *Cluster) StartNode(name string) error {
	m, err := c.member(name)
	if err != nil {
		return err
	}
	m.changing.Lock()
	defer m.changing.Unlock()
	if c.closed.Load() {
		return errors.New("the cluster is closed")
	}
	if m.server.Load() != nil {
		return nil
	}
	listener, err := server.Listen(m.address)
	if err != nil {
		return err
	}
	return c.start(m, listener)
}

// A Node is one of the cluster's nodes, as it is now.
type Node struct {
	Name, URL string
	Node      *node.Node // nil while it is stopped
}

// Nodes lists all nodes, in order. It never blocks.
func (c *Cluster) Nodes() []Node {
	nodes := make([]Node, len(c.members))
	for i, m := range c.members {
		nodes[i] = Node{Name: m.name, URL: "http://" + m.address}
		if s := m.server.Load(); s != nil {
			nodes[i].Node = s.Node()
		}
	}
	return nodes
}

// Ready waits until every running node can take an append.
func (c *Cluster) Ready(ctx context.Context) error {
	for _, m := range c.members {
		for s := m.server.Load(); s != nil; s = m.server.Load() {
			waiting := s.Node().Status().Waiting
			if waiting == nil {
				break
			}
			select {
			case <-ctx.Done():
				return fmt.Errorf("%s is not ready: %w", m.name, waiting)
			case <-time.After(5 * time.Millisecond):
			}
		}
	}
	return nil
}

// Failed gives the reason when a node stops by itself, as on a full disk.
func (c *Cluster) Failed() <-chan error { return c.failed }

// Close stops every node for good.
func (c *Cluster) Close() error {
	c.closed.Store(true)
	errs := make([]error, len(c.members))
	var stopping sync.WaitGroup
	for i, m := range c.members {
		stopping.Go(func() { errs[i] = m.stop() })
	}
	stopping.Wait()
	return errors.Join(errs...)
}
