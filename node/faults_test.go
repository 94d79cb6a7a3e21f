package node_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"paxosd/internal/testing/nodetest"
	"paxosd/node"
	"paxosd/rsm"
)

func measured(tweak func(*node.Config)) func(*node.Config) {
	return func(c *node.Config) { tweak(c); c.Metrics = prometheus.NewRegistry() }
}

// total sums a counter of node i over its labels.
func total(t *testing.T, c *nodetest.Cluster, i int, name string) (sum float64) {
	t.Helper()
	families, err := c.Configs[i].Metrics.(*prometheus.Registry).Gather()
	must(t, err)
	for _, family := range families {
		if family.GetName() == name {
			for _, m := range family.GetMetric() {
				sum += m.GetCounter().GetValue()
			}
			return sum
		}
	}
	t.Fatalf("there is no metric %s", name)
	return 0
}

func TestANodeWithUndecidedVotesThatTheLogWasTrimmedPastTakesOneSnapshot(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 3, measured(func(config *node.Config) { leaderless(config); config.CheckpointSlots = 2 }))
	// n1 holds the ballot, so its next value gets its own vote and no other. On a
	// slow machine it may notice the cut before it proposes, and then tries again.
	want := []string{}
	for err := error(nil); !errors.Is(err, node.ErrUnknown); {
		c.Heal()
		add(t, c.Nodes[0], "before")
		want = append(want, "before")
		c.Isolate(0)
		_, err = c.Nodes[0].Invoke(brief(t), []byte("undecided"))
	}
	for _, i := range []int{1, 2} {
		c.Await(i, "cut off from n1", func(s node.Status) bool { return !s.Peers[0].Reachable })
	}
	// Each of the two keeps the log from where it last heard that the other is.
	add(t, c.Nodes[1], "past n1")
	want = append(want, "past n1")
	stranded := c.Nodes[0].Status().Applied
	for _, i := range []int{1, 2} {
		c.Await(i, "aware that the other is past n1", func(s node.Status) bool { return s.Peers[1].Applied > stranded })
	}
	for total(t, c, 1, "paxosd_checkpoints_total") < 20 || total(t, c, 2, "paxosd_checkpoints_total") < 20 {
		add(t, c.Nodes[1], "meanwhile")
		want = append(want, "meanwhile")
	}

	c.Heal()
	add(t, c.Nodes[0], "after")
	got := read(t, c.Nodes[0])
	if tail := slices.Sorted(slices.Values(got[len(want):])); !slices.Equal(got[:len(want)], want) || !slices.Equal(tail, []string{"after", "undecided"}) {
		t.Errorf("n1 has %q", got)
	}
	expect(t, c.Nodes[2], got...)
	if n := total(t, c, 0, "paxosd_snapshots_installed_total"); n != 1 {
		t.Errorf("n1 installed %v snapshots", n)
	}
}

func TestANodeThatReachesAQuorumKeepsServingThroughALastingCut(t *testing.T) {
	for name, cuts := range map[string][][2]int{"one link": {{0, 2}, {2, 0}}, "one way": {{0, 2}}} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, 3, func(t *testing.T, c *nodetest.Cluster) {
				for _, cut := range cuts {
					c.Cut(cut[0], cut[1])
				}
				want := numbers(12)
				for i, value := range want {
					add(t, c.Nodes[i%3], value)
				}
				for _, n := range c.Nodes {
					expect(t, n, want...)
				}
			})
		})
	}
}

func TestAMachineThatIsNotDeterministicIsNoticed(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 2, measured(func(config *node.Config) {
		name := config.Name
		config.Machine = func(tx rsm.Tx, command []byte) ([]byte, error) {
			tx.Set("k", []byte(strings.ReplaceAll(string(command), "whoami", name)))
			return nil, nil
		}
	}))
	add(t, c.Nodes[0], "the same")
	c.Await(0, "told of n2's state", func(s node.Status) bool { return s.Peers[0].Applied == s.Applied })
	if n := total(t, c, 0, "paxosd_replica_mismatches_total"); n != 0 {
		t.Fatalf("%v mismatches between equal replicas", n)
	}
	add(t, c.Nodes[0], "whoami")
	c.Await(0, "alarmed", func(node.Status) bool { return total(t, c, 0, "paxosd_replica_mismatches_total") == 1 })
}

func TestOutcomesAreTruthfulWhenContextsEndAndNodesStopMidway(t *testing.T) {
	inBothModes(t, 3, func(t *testing.T, c *nodetest.Cluster) {
		var outcomes sync.Map
		var acknowledged atomic.Int64
		var clients sync.WaitGroup
		for i, prefix := range numbers(12) {
			n := c.Nodes[i%3]
			clients.Go(func() {
				command := make([]byte, 0, 16) // reused, as a caller may
				for j, suffix := range numbers(40) {
					ctx, cancel := context.WithCancel(patient(t))
					if j%2 == 1 {
						go cancel()
					}
					_, err := n.Invoke(ctx, append(command, prefix+"/"+suffix...))
					cancel()
					outcomes.Store(prefix+"/"+suffix, err)
					if err == nil {
						acknowledged.Add(1)
					}
				}
			})
		}
		c.Await(0, "under way", func(node.Status) bool { return acknowledged.Load() >= 40 })
		c.Stop(0)
		clients.Wait()

		times := map[string]int{}
		for _, value := range read(t, c.Nodes[1]) {
			times[value]++
		}
		for value, outcome := range outcomes.Range {
			err, _ := outcome.(error)
			n := times[value.(string)]
			delete(times, value.(string))
			if n > 1 || !errors.Is(err, node.ErrUnknown) && (n == 1) != (err == nil) {
				t.Errorf("%s ended in %v, and is there %d times", value, err, n)
			}
		}
		if len(times) > 0 {
			t.Errorf("nobody sent %v", times)
		}
	})
}

func TestALeaderThatDrainsHasHandedOverWhenItReturns(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 3, inMode(node.Leader))
	add(t, c.Nodes[0], "a")
	name := c.Nodes[0].Leader()
	leader := c.Nodes[slices.IndexFunc(c.Configs, func(config node.Config) bool { return config.Name == name })]
	must(t, leader.Drain(patient(t)))
	if next := leader.Leader(); next == name || next == "" {
		t.Errorf("after %s, the leader is %q", name, next)
	}
	_, err := leader.Invoke(patient(t), []byte("rejected"))
	expectError(t, err, node.ErrStopped)
}

func TestANodeThatIsJustBehindNeedsNoSnapshotAfterAllHaveStopped(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 3, measured(func(config *node.Config) { config.Machine = logMachine }))
	c.Stop(2)
	add(t, c.Nodes[0], numbers(5)...)
	expect(t, c.Nodes[1], numbers(5)...)
	c.Stop(0)
	c.Stop(1)

	for i := range c.Nodes {
		c.Restart(i)
	}
	expect(t, c.Nodes[2], numbers(5)...)
	if n := total(t, c, 2, "paxosd_snapshots_installed_total"); n != 0 {
		t.Errorf("n3 installed %v snapshots", n)
	}
}
