package proctest

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// A Cluster is a list of nodes, so a slice of a Cluster is a Cluster too.
type Cluster []*Node

// New sets up the founding members, called n1, n2 and so on, and starts none.
func New(t testing.TB, size int, flags ...string) Cluster { return found(t, size, false, flags) }

// NewRelayed is New, with a [Relay] between each node and the peers that dial it.
func NewRelayed(t testing.TB, size int, flags ...string) Cluster { return found(t, size, true, flags) }

func found(t testing.TB, size int, relayed bool, flags []string) (c Cluster) {
	var peers []string
	for i := range size {
		n := NewNode(t, fmt.Sprintf("n%d", i+1))
		if relayed {
			n.Relay = NewRelay(t, n.Listen)
		}
		c, peers = append(c, n), append(peers, n.Name+"="+n.Address())
	}
	for _, n := range c {
		n.Flags = append([]string{"--peers", strings.Join(peers, ",")}, flags...)
	}
	return c
}

// Of sets the build that the nodes will run.
func (c Cluster) Of(b Build) Cluster {
	for _, n := range c {
		n.Build = b
	}
	return c
}

// Launch starts all the nodes, and returns when each answers, ready or not.
func (c Cluster) Launch() {
	c[0].t.Helper()
	for _, n := range c {
		n.Start()
	}
	for _, n := range c {
		n.AwaitLive()
	}
}

// Start starts all the nodes, and returns when each is ready.
func (c Cluster) Start() Cluster {
	c[0].t.Helper()
	for _, n := range c {
		n.Start()
	}
	c.AwaitReady()
	return c
}

// AwaitReady waits until each node is ready.
func (c Cluster) AwaitReady() {
	c[0].t.Helper()
	for _, n := range c {
		n.AwaitReady()
	}
}

// Kill sends SIGKILL to all the nodes before it waits for any.
func (c Cluster) Kill() {
	c[0].t.Helper()
	for _, n := range c {
		n.Signal(syscall.SIGKILL)
	}
	for _, n := range c {
		n.Kill()
	}
}

// Stop stops the nodes cleanly, one after another.
func (c Cluster) Stop() {
	c[0].t.Helper()
	for _, n := range c {
		n.Stop()
	}
}

// Without gives the other nodes.
func (c Cluster) Without(n *Node) Cluster {
	return slices.DeleteFunc(slices.Clone(c), func(other *Node) bool { return other == n })
}

// Metric sums [Endpoint.Metric] over the nodes.
func (c Cluster) Metric(series string) (sum float64) {
	c[0].t.Helper()
	for _, n := range c {
		sum += n.Metric(series)
	}
	return sum
}

// Leader waits until all the nodes name the same one of them as leader, and gives it.
func (c Cluster) Leader() *Node {
	c[0].t.Helper()
	i := -1
	Await(c[0].t, "one leader", func() bool {
		name := c[0].Status().Leader
		i = slices.IndexFunc(c, func(n *Node) bool { return n.Name == name })
		return i >= 0 && !slices.ContainsFunc(c, func(n *Node) bool { return n.Status().Leader != name })
	})
	return c[i]
}
