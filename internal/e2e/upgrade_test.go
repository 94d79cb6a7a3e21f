package e2e

import (
	"strings"
	"testing"

	"paxosd/internal/proctest"
)

func expectFormat(t *testing.T, c proctest.Cluster, format int) {
	t.Helper()
	for _, n := range c {
		// The release does not say.
		proctest.Await(t, n.Name+" to show the format", func() bool { return n.Build == proctest.Released || n.Status().Format == format })
	}
}

// Every node's log is also searched for "replicas differ".
func TestARollingUpgradeFromTheReleaseLosesNothing(t *testing.T) {
	inParallel(t, modes, func(t *testing.T, mode string) {
		c, h := proctest.New(t, 3, "--mode", mode, "--checkpoint-slots", "20").Of(proctest.Released).Start(), newHistory(t)
		stop := h.run(persistent, c)
		replace := func(n *proctest.Node, build proctest.Build) {
			h.awaitAppends(30)
			n.Stop()
			h.awaitAppends(30)
			n.Build = build
			n.Start()
			n.AwaitReady()
		}
		replace(c[0], proctest.Checkout)
		replace(c[1], proctest.Checkout)
		if output, _ := paxosd(t, "status", "--endpoints", c[0].URL); !strings.Contains(output, "1; the next waits for n3") {
			t.Errorf("the status does not name the member that the format waits for:\n%s", output)
		}
		replace(c[0], proctest.Released)
		expectFormat(t, c, 1)

		// Snapshots pass in both directions, and each build admits the other.
		for _, n := range c[:2] {
			n.Wipe()
			n.Start()
			n.AwaitReady()
		}
		replace(c[2], proctest.Checkout)
		expectFormat(t, c, 1)
		replace(c[0], proctest.Checkout)
		expectFormat(t, c, 2)
		h.awaitAppends(30)
		stop()
		h.verify(c)

		// From now on the release is refused by name: on a directory, and as a newcomer.
		c[0].Stop()
		c[0].Build = proctest.Released
		c[0].Start()
		expectExit(t, c[0], "newer paxosd", "format version 2")
		c[0].Build = proctest.Checkout
		c[0].Start()
		old := proctest.NewNode(t, "n4", "--join", c[1].URL)
		old.Build = proctest.Released
		old.Start()
		proctest.Await(t, "the newcomer to be told", func() bool { return strings.Contains(old.Log(), "the cluster uses format 2") })
		h.verify(c)
	})
}

func TestFoundersBeginAtTheNewestFormatThatAllSupport(t *testing.T) {
	t.Parallel()
	if format := proctest.New(t, 2).Start()[0].Status().Format; format != 2 {
		t.Errorf("a new cluster has format %d", format)
	}
	c := proctest.New(t, 3)
	c[:1].Of(proctest.Released)
	newHistory(t).verify(c.Start())
	expectFormat(t, c, 1)
}
