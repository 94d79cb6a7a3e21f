package e2e

import (
	"testing"

	"paxosd/internal/testing/proctest"
)

type request = proctest.Request

var modes = []string{"leaderless", "leader"}

func TestMain(m *testing.M) {
	proctest.MostlyWaiting()
	proctest.Main(m)
}

// slow leaves a test out of the quick set, and otherwise runs it in parallel with the others.
// Nearly every test here is slow. The few that call t.Parallel or quickCases are the quick set.
func slow(t *testing.T) {
	t.Helper()
	proctest.Extra(t, "runs real processes for seconds")
	t.Parallel()
}

// slowCases runs a slow test once for each case, in parallel.
func slowCases(t *testing.T, cases []string, test func(t *testing.T, name string)) {
	slow(t)
	runCases(t, cases, test)
}

// quickCases is slowCases for a test of the quick set.
func quickCases(t *testing.T, cases []string, test func(t *testing.T, name string)) {
	t.Parallel()
	runCases(t, cases, test)
}

func runCases(t *testing.T, cases []string, test func(t *testing.T, name string)) {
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
