package dev

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"

	"paxosd/client"
	"paxosd/node"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, cfg Config) *Cluster {
	t.Helper()
	if cfg.Dir == "" {
		cfg.Dir = t.TempDir()
	}
	c, err := Start(cfg)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	ready(t, c)
	return c
}

func ready(t *testing.T, c *Cluster) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	must(t, c.Ready(ctx))
}

func awaitNoQuorum(t *testing.T, n Node) {
	t.Helper()
	for end := time.Now().Add(30 * time.Second); !errors.Is(n.Node.Status().Waiting, node.ErrNoQuorum); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("%s still has a quorum", n.Name)
		}
	}
}

func clientOf(t *testing.T, n Node) *client.Client {
	c, err := client.New(client.Config{Endpoints: []string{n.URL}, Timeout: 30 * time.Second})
	must(t, err)
	t.Cleanup(c.Close)
	return c
}

func appendTo(t *testing.T, n Node, want uint64) {
	t.Helper()
	if index, err := clientOf(t, n).Append(t.Context(), "", want); err != nil || index != want {
		t.Fatalf("%s: index %d, want %d; error %v", n.Name, index, want, err)
	}
}

func TestListAndSizeSurviveARestartOnOtherPorts(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	c := start(t, Config{Dir: dir, Nodes: 2})
	appendTo(t, c.Nodes()[0], 0)
	must(t, c.Close())
	if err := c.StartNode("n1"); err == nil {
		t.Error("a closed cluster started a node")
	}
	if _, err := Start(Config{Dir: dir, Nodes: 3}); err == nil || !strings.Contains(err.Error(), "use --nodes 2") {
		t.Errorf("with another size: %v", err)
	}
	nodes := start(t, Config{Dir: dir}).Nodes()
	if len(nodes) != 2 {
		t.Fatalf("%d nodes", len(nodes))
	}
	appendTo(t, nodes[1], 1)
}

func TestPortInUseLeavesNothingOnDisk(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	dir := t.TempDir()
	_, err = Start(Config{Dir: dir, Port: taken.Addr().(*net.TCPAddr).Port})
	if left, _ := os.ReadDir(dir); err == nil || !strings.Contains(err.Error(), "already in use") || len(left) > 0 {
		t.Errorf("error %v, and %v left", err, left)
	}
}

func TestStoppedNodeReturnsWithItsRoutesAndCatchesUp(t *testing.T) {
	t.Parallel()
	c := start(t, Config{Mount: func(_ *Cluster, name string, r chi.Router) {
		r.Get("/who", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, name) })
	}})
	must(t, errors.Join(c.StopNode("n2"), c.StopNode("n2")))
	if c.Nodes()[1].Node != nil {
		t.Fatal("n2 runs")
	}
	appendTo(t, c.Nodes()[0], 0)
	must(t, errors.Join(c.StartNode("n2"), c.StartNode("n2")))
	appendTo(t, c.Nodes()[1], 1)
	resp, err := http.Get(c.Nodes()[1].URL + "/who")
	must(t, err)
	defer resp.Body.Close()
	if who, _ := io.ReadAll(resp.Body); string(who) != "n2" || len(c.Failed()) > 0 {
		t.Errorf("it answered %q, and %d nodes failed", who, len(c.Failed()))
	}
}

func TestCutsAndLossTakeAQuorumAwayUntilHealed(t *testing.T) {
	t.Parallel()
	c := start(t, Config{})
	nodes := c.Nodes()
	must(t, errors.Join(c.Cut("n1", "n3"), c.Cut("n3", "n2"), c.Cut("n2", "n3")))
	if got := fmt.Sprint(c.Faults().Cut); got != "[[n1 n3] [n2 n3]]" {
		t.Errorf("cut: %s", got)
	}
	awaitNoQuorum(t, nodes[2])
	appendTo(t, nodes[0], 0)
	must(t, c.Heal("n3", "n1"))
	appendTo(t, nodes[2], 1)

	must(t, c.SetLoss(1))
	awaitNoQuorum(t, nodes[0])
	c.HealAll()
	appendTo(t, nodes[0], 2)

	before := fmt.Sprint(c.Faults())
	for i, err := range []error{c.Cut("n1", "n1"), c.Cut("n1", "n4"), c.StopNode(""), c.SetLoss(1.5), c.SetLoss(math.NaN())} {
		if err == nil || fmt.Sprint(c.Faults()) != before {
			t.Errorf("wrong call %d gave %v, and left %v", i, err, c.Faults())
		}
	}
}

func TestNodeThatIsStoppedAnswersEveryAppendThatItApplies(t *testing.T) {
	for _, mode := range []node.Mode{node.Leaderless, node.Leader} {
		t.Run(mode.String(), func(t *testing.T) {
			t.Parallel()
			c := start(t, Config{Mode: mode})
			url := c.Nodes()[0].URL + "/append"
			var acknowledged atomic.Uint64
			var clients sync.WaitGroup
			for range 16 {
				clients.Go(func() { // with no retries, which would hide a lost reply
					for {
						resp, err := http.Post(url, "", strings.NewReader(`{"value":1}`))
						if err != nil {
							return
						}
						_, err = io.Copy(io.Discard, resp.Body)
						resp.Body.Close()
						if err != nil || resp.StatusCode != http.StatusOK {
							return
						}
						acknowledged.Add(1)
					}
				})
			}
			for end := time.Now().Add(30 * time.Second); acknowledged.Load() < 100 && time.Now().Before(end); {
				time.Sleep(time.Millisecond)
			}
			must(t, c.StopNode("n1"))
			clients.Wait()
			appendTo(t, c.Nodes()[1], max(acknowledged.Load(), 100))
		})
	}
}

func TestLeaderHasHandedOverWhenItsStopReturns(t *testing.T) {
	t.Parallel()
	c := start(t, Config{Mode: node.Leader})
	appendTo(t, c.Nodes()[0], 0)
	old := c.Nodes()[0].Node.Status().Leader
	must(t, c.StopNode(old))
	for _, n := range c.Nodes() {
		if n.Node != nil && n.Node.Status().Leader != old {
			return
		}
	}
	t.Errorf("the others still follow %s", old)
}
