package node_test

import (
	"context"
	"fmt"
	"testing"

	"paxosd/internal/testing/nodetest"
	"paxosd/node"
)

func TestEveryNodeTakesWritesAndKeepsThemAcrossARestart(t *testing.T) {
	for _, size := range []int{1, 3, 5} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			inBothModes(t, size, func(t *testing.T, c *nodetest.Cluster) {
				want := numbers(25)
				for i, value := range want {
					result, err := c.Nodes[i%size].Invoke(patient(t), []byte(value))
					if err != nil || string(result) != value {
						t.Fatalf("write %d gave %q, %v", i, result, err)
					}
				}
				for i := range size {
					c.Stop(i)
				}
				for i := range size {
					c.Restart(i)
				}
				for _, n := range c.Nodes {
					expect(t, n, want...)
				}
			})
		})
	}
}

func TestARefusedCommandChangesNothingAndGivesTheMachinesText(t *testing.T) {
	t.Parallel()
	n := nodetest.Start(t, 1, leaderless).Nodes[0]
	add(t, n, "a")
	_, err := n.Invoke(patient(t), []byte("refuse"))
	expectError(t, err, node.ErrRefused)
	if err.Error() != "as you wish" {
		t.Errorf("the error reads %q", err)
	}
	add(t, n, "b")
	expect(t, n, "a", "b")
}

func TestWithoutAQuorumRequestsAreRejectedAndNeverTakeEffect(t *testing.T) {
	inBothModes(t, 3, func(t *testing.T, c *nodetest.Cluster) {
		add(t, c.Nodes[0], "before")
		c.Stop(1)
		c.Stop(2)
		c.Await(0, "without a quorum", noQuorum)

		_, err := c.Nodes[0].Invoke(brief(t), []byte("rejected"))
		expectError(t, err, node.ErrNoQuorum)
		expectError(t, err, context.DeadlineExceeded)
		if want := "1 of 3 members reachable; n2 and n3 are not"; err.Error() != want {
			t.Errorf("the error reads %q, want %q", err, want)
		}
		var values []string
		expectError(t, c.Nodes[0].Read(brief(t), into(&values)), node.ErrNoQuorum)
		if err := c.Nodes[0].ReadLocal(into(&values)); err != nil || len(values) != 1 {
			t.Errorf("a local read gave %q, %v", values, err)
		}

		c.Restart(1)
		add(t, c.Nodes[0], "after")
		expect(t, c.Nodes[1], "before", "after")
	})
}
