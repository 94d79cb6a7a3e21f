package e2e

import (
	"flag"
	"testing"

	"paxosd/internal/testing/proctest"
)

type request = proctest.Request

var modes = []string{"leaderless", "leader"}

func TestMain(m *testing.M) {
	// These tests mostly wait, so more can run at once than a small machine has
	// cores. The command line is parsed later, and overrides this.
	if err := flag.Set("test.parallel", "4"); err != nil {
		panic(err)
	}
	proctest.Main(m)
}

// inParallel runs test once for each case.
func inParallel(t *testing.T, cases []string, test func(t *testing.T, name string)) {
	t.Parallel()
	for _, name := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, name)
		})
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// anchor gives the node whose loss matters most: the leader, if there is to be one.
func anchor(c proctest.Cluster, mode string) *proctest.Node {
	if mode == "leader" {
		return c.Leader()
	}
	return c[0]
}

// join starts a node that enters the cluster of via, and waits until it is a member.
func join(t testing.TB, name string, via *proctest.Node, flags ...string) *proctest.Node {
	t.Helper()
	n := proctest.NewNode(t, name, append([]string{"--join", via.URL}, flags...)...)
	n.Start()
	n.AwaitReady()
	return n
}
