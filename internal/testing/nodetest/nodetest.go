// Package nodetest runs clusters of real nodes inside the test's own process, on loopback.
// Unlike proctest, it lets a test choose the state machine and call the nodes' methods.
package nodetest

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/node"
)

// patience bounds every wait. It is generous: it only keeps a failing test from hanging.
const patience = 30 * time.Second

// A Cluster's nodes are called n1, n2 and so on, and numbered from 0. Call its methods
// only from the test's own goroutine. The nodes log to the test's output.
type Cluster struct {
	Nodes   []*node.Node
	Configs []node.Config // the next Restart uses these

	t     testing.TB
	tweak func(*node.Config)
	ports []*port
	cuts  sync.Map // [2]string{from, to}
}

// A port stays open while its node is down, so that no other test can take it.
type port struct{ atomic.Pointer[node.Node] }

func (p *port) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if n := p.Load(); n != nil {
		n.PeerHandler().ServeHTTP(w, r)
	} else if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
		_ = conn.Close()
	}
}

// New sets up size founding members and starts none. tweak must set the Machine.
func New(t testing.TB, size int, tweak func(*node.Config)) *Cluster {
	c := &Cluster{t: t, tweak: tweak}
	peers := map[string]string{}
	for range size {
		config := c.add(func(config *node.Config) { config.Peers = peers })
		peers[config.Name] = config.Address
	}
	return c
}

// Start runs a cluster, and returns when every node is ready.
func Start(t testing.TB, size int, tweak func(*node.Config)) *Cluster {
	t.Helper()
	c := New(t, size, tweak)
	for i := range size {
		c.Restart(i)
	}
	for i := range size {
		c.AwaitReady(i)
	}
	return c
}

func (c *Cluster) add(place func(*node.Config)) node.Config {
	i, p := len(c.Nodes), &port{}
	server := httptest.NewServer(p)
	name := fmt.Sprintf("n%d", i+1)
	config := node.Config{
		Name: name, Dir: filepath.Join(c.t.TempDir(), name), Address: server.Listener.Addr().String(),
		Logger: slog.New(slog.NewTextHandler(c.t.Output(), nil)).With("node", name),
		Drop:   func(to string) bool { _, cut := c.cuts.Load([2]string{name, to}); return cut },
	}
	place(&config)
	c.tweak(&config)
	c.Nodes, c.Configs, c.ports = append(c.Nodes, nil), append(c.Configs, config), append(c.ports, p)
	c.t.Cleanup(func() {
		c.Stop(i)
		server.CloseClientConnections()
		server.Close()
	})
	return config
}

// Join starts one more node, which joins through node via, and gives its number.
func (c *Cluster) Join(via int, nonVoter bool) int {
	c.t.Helper()
	c.add(func(config *node.Config) { config.Join, config.NonVoter = c.Configs[via].Address, nonVoter })
	c.Restart(len(c.Nodes) - 1)
	return len(c.Nodes) - 1
}

// Stop closes a node, if it runs.
func (c *Cluster) Stop(i int) {
	c.t.Helper()
	if n := c.ports[i].Swap(nil); n != nil {
		if err := n.Close(); err != nil {
			c.t.Errorf("n%d stopped with an error: %v", i+1, err)
		}
	}
}

// Restart stops a node if it runs, and starts it. It does not wait for it to be ready.
func (c *Cluster) Restart(i int) {
	c.t.Helper()
	c.Stop(i)
	n, err := node.Start(c.Configs[i])
	if err != nil {
		c.t.Fatalf("n%d does not start: %v", i+1, err)
	}
	c.Nodes[i] = n
	c.ports[i].Store(n)
}

// Wipe stops a node and removes its data directory.
func (c *Cluster) Wipe(i int) {
	c.t.Helper()
	c.Stop(i)
	if err := os.RemoveAll(c.Configs[i].Dir); err != nil {
		c.t.Fatal(err)
	}
}

// Cut loses all messages from one node to another.
func (c *Cluster) Cut(from, to int) {
	c.cuts.Store([2]string{c.Configs[from].Name, c.Configs[to].Name}, true)
}

// Isolate loses all messages to and from a node.
func (c *Cluster) Isolate(i int) {
	for j := range c.Nodes {
		c.Cut(i, j)
		c.Cut(j, i)
	}
}

// Heal ends all cuts.
func (c *Cluster) Heal() { c.cuts.Clear() }

// AwaitReady waits until a node is ready.
func (c *Cluster) AwaitReady(i int) {
	c.t.Helper()
	c.Await(i, "ready", func(s node.Status) bool { return s.Waiting == nil })
}

// AwaitFailure waits until a node stops by itself, and gives the reason.
func (c *Cluster) AwaitFailure(i int) error {
	c.t.Helper()
	c.Await(i, "stopped", func(node.Status) bool { return c.Nodes[i].Err() != nil })
	return c.ports[i].Swap(nil).Err()
}

// Await waits until a node's status is as described.
func (c *Cluster) Await(i int, description string, reached func(node.Status) bool) {
	c.t.Helper()
	for end := time.Now().Add(patience); !reached(c.Nodes[i].Status()); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(end) {
			c.t.Fatalf("n%d is not %s: %+v", i+1, description, c.Nodes[i].Status())
		}
	}
}
