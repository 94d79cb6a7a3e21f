package node_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"paxosd/internal/testing/nodetest"
	"paxosd/node"
)

func seats(s node.Status) string {
	var words []string
	for _, m := range s.Members {
		words = append(words, fmt.Sprintf("%s:%d", m.Name, m.Weight))
	}
	return strings.Join(words, " ")
}

func expectSeats(t *testing.T, n *node.Node, want string) {
	t.Helper()
	read(t, n)
	if seats(n.Status()) != want {
		t.Fatalf("the members are %s, want %s", seats(n.Status()), want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func waitingFor(reason string) func(node.Status) bool {
	return func(s node.Status) bool { return s.Waiting != nil && strings.Contains(s.Waiting.Error(), reason) }
}

func TestAClusterOutlivesItsOnlyFounder(t *testing.T) {
	inBothModes(t, 1, func(t *testing.T, c *nodetest.Cluster) {
		add(t, c.Nodes[0], "a")
		c.AwaitReady(c.Join(0, false))
		must(t, c.Nodes[0].RemoveMember(patient(t), "n1"))
		_, err := c.Nodes[0].Invoke(patient(t), []byte("rejected"))
		expectError(t, err, node.ErrNotReady)
		c.Wipe(0)

		add(t, c.Nodes[1], "b")
		c.AwaitReady(c.Join(1, false))
		expectSeats(t, c.Nodes[2], "n2:1 n3:1")
		expect(t, c.Nodes[2], "a", "b")
	})
}

func TestAReplicaWithWeightZeroServesButCountsForNoQuorum(t *testing.T) {
	inBothModes(t, 1, func(t *testing.T, c *nodetest.Cluster) {
		c.AwaitReady(c.Join(0, true))
		expectSeats(t, c.Nodes[0], "n1:1 n2:0")
		add(t, c.Nodes[1], "a")
		c.Stop(0)
		c.Await(1, "without a quorum", noQuorum)

		c.Restart(0)
		c.Await(0, "in touch with n2", func(s node.Status) bool { return s.Peers[0].Reachable })
		must(t, c.Nodes[0].SetMember(patient(t), node.Member{Name: "n2", Weight: 2}))
		c.Stop(0)
		add(t, c.Nodes[1], "b")
		expect(t, c.Nodes[1], "a", "b")
	})
}

func TestAVacantSeatCountsForNothingUntilItsNodeJoins(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 1, leaderless)
	must(t, c.Nodes[0].SetMember(patient(t), node.Member{Name: "n2", Address: "127.0.0.1:1", Weight: 3}))
	add(t, c.Nodes[0], "a")
	c.AwaitReady(c.Join(0, false))
	expectSeats(t, c.Nodes[0], "n1:1 n2:3")
	if m := c.Nodes[0].Status().Members[1]; m.Vacant || m.Address != c.Configs[1].Address {
		t.Errorf("the seat is %+v", m)
	}
}

func TestAChangeThatWouldLeaveNoReachableQuorumIsRefused(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 3, leaderless)
	c.Stop(2)
	c.Await(0, "aware that n3 is down", func(s node.Status) bool { return !s.Peers[1].Reachable })
	n := c.Nodes[0]
	expectError(t, n.RemoveMember(patient(t), "n2"), node.ErrRefused)
	expectError(t, n.SetMember(patient(t), node.Member{Name: "n3", Weight: 2}), node.ErrRefused)
	expectError(t, n.RemoveMember(patient(t), "n9"), node.ErrNoSuchMember)
	expectError(t, n.SetMember(patient(t), node.Member{Name: "n3", Weight: -1}), node.ErrInvalid)
	must(t, n.RemoveMember(patient(t), "n3"))
	must(t, n.RemoveMember(patient(t), "n2"))
	expectError(t, n.RemoveMember(patient(t), "n1"), node.ErrRefused)
	expectSeats(t, n, "n1:1")
}

func TestAnIsolatedNodeCannotRemoveItsPeers(t *testing.T) {
	inBothModes(t, 3, func(t *testing.T, c *nodetest.Cluster) {
		c.Isolate(0)
		c.Await(0, "without a quorum", noQuorum)
		for _, name := range []string{"n2", "n3"} {
			expectError(t, c.Nodes[0].RemoveMember(brief(t), name), node.ErrNoQuorum)
		}
		_, err := c.Nodes[0].Invoke(brief(t), []byte("rejected"))
		expectError(t, err, node.ErrNoQuorum)
		add(t, c.Nodes[1], "a")
		c.Heal()
		expectSeats(t, c.Nodes[0], "n1:1 n2:1 n3:1")
		expect(t, c.Nodes[0], "a")
	})
}

func TestRacingChangesAreEachAppliedWholeOrRefused(t *testing.T) {
	inBothModes(t, 3, func(t *testing.T, c *nodetest.Cluster) {
		weights := []int{1, 1, 1}
		for round := 2; round < 6; round++ {
			outcomes := []chan error{make(chan error), make(chan error), make(chan error)}
			for i, n := range c.Nodes {
				go func() { outcomes[i] <- n.SetMember(patient(t), node.Member{Name: c.Configs[i].Name, Weight: round}) }()
			}
			for i, outcome := range outcomes {
				if err := <-outcome; err == nil {
					weights[i] = round
				} else if !errors.Is(err, node.ErrRefused) {
					t.Error(err)
				}
			}
			if !slices.Contains(weights, round) {
				t.Fatal("every change was refused")
			}
			for _, n := range c.Nodes {
				expectSeats(t, n, fmt.Sprintf("n1:%d n2:%d n3:%d", weights[0], weights[1], weights[2]))
			}
		}
	})
}

func TestWipedFoundersCannotFoundASecondCluster(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 3, leaderless)
	add(t, c.Nodes[0], "a")
	c.Isolate(0)
	for _, i := range []int{1, 2} {
		c.Wipe(i)
		c.Restart(i)
	}
	c.Await(1, "waiting for n1", waitingFor("waiting for n1"))
	_, err := c.Nodes[1].Invoke(brief(t), []byte("rejected"))
	expectError(t, err, node.ErrNotReady)

	// Even together, one that remembers and two that do not are no quorum.
	c.Heal()
	c.Await(1, "in the old cluster", func(s node.Status) bool { return s.Cluster == c.Nodes[0].Status().Cluster })
	c.Await(0, "without a quorum", noQuorum)
	_, err = c.Nodes[1].Invoke(brief(t), []byte("rejected"))
	expectError(t, err, node.ErrNoQuorum)
}

func TestAWipedSoleFounderDoesNotServeASecondCluster(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 1, leaderless)
	c.AwaitReady(c.Join(0, false))
	c.AwaitReady(c.Join(0, false))
	add(t, c.Nodes[0], "a")

	// It cannot know of the others while it does not hear them.
	c.Isolate(0)
	c.Wipe(0)
	c.Restart(0)
	c.AwaitReady(0)
	c.Heal()
	if err := c.AwaitFailure(0); !strings.Contains(err.Error(), "--join") {
		t.Errorf("n1 stopped with %v", err)
	}
	expect(t, c.Nodes[1], "a")
}

func TestFoundersThatDisagreeSayHow(t *testing.T) {
	t.Parallel()
	c := nodetest.New(t, 3, leaderless)
	c.Configs[0].Peers = map[string]string{"n1": c.Configs[0].Address, "n2": c.Configs[1].Address}
	c.Restart(0)
	c.Restart(1)
	c.Await(0, "explaining", waitingFor("n2 has other founders (n1, n2 and n3) than this node (n1 and n2)"))
}

func TestASecondNodeWithALiveMembersNameDoesNotTakeItsPlace(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 1, func(config *node.Config) { leaderless(config); config.Name = "n1" })
	c.Await(c.Join(0, false), "explaining", waitingFor("another node has this name"))
	add(t, c.Nodes[0], "a")
	if m := c.Nodes[0].Status().Members; len(m) != 1 || m[0].Address != c.Configs[0].Address {
		t.Errorf("the members are %+v", m)
	}
}

func TestAMemberThatMovesCorrectsItsAddress(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 2, leaderless)
	c.Configs[1].Address = strings.Replace(c.Configs[1].Address, "127.0.0.1", "localhost", 1)
	c.Restart(1)
	c.Await(0, "told of the move", func(s node.Status) bool { return s.Members[1].Address == c.Configs[1].Address })
	add(t, c.Nodes[0], "a")
}
