package e2e

import (
	"flag"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

var (
	faults = flag.Int("faults", 4, "how many faults the test of random faults makes")
	seed   = flag.Uint64("seed", 1, "chooses those faults, though not where in a node's work they fall")
)

// Each start is itself killed now and then, so that crashes fall in founding,
// recovery, snapshots and admission too.
func TestRandomFaultsInMixedModesLoseAndRepeatNothing(t *testing.T) {
	slow(t)
	random := rand.New(rand.NewPCG(*seed, 0))
	linger := func(most time.Duration) { time.Sleep(time.Duration(random.Int64N(int64(most)))) }
	start := func(c ...*proctest.Node) {
		for _, n := range c {
			n.Flags = append(n.Flags, "--mode", modes[random.IntN(len(modes))])
			for n.Start(); random.IntN(2) == 0; n.Start() {
				linger(150 * time.Millisecond)
				n.Kill()
			}
		}
	}
	c, h := proctest.NewRelayed(t, 3, "--checkpoint-slots", "10"), newHistory(t)
	start(c...)
	slow := persistent
	slow.pause, slow.padding = 20*time.Millisecond, 1000
	stop := h.run(slow, c)

	kinds := []struct {
		name string
		do   func(n *proctest.Node)
	}{
		{"kill", func(n *proctest.Node) { n.Kill(); linger(time.Second); start(n) }},
		{"stop", func(n *proctest.Node) { n.Stop(); linger(time.Second); start(n) }},
		{"wipe", func(n *proctest.Node) { n.Wipe(); start(n) }},
		{"freeze", func(n *proctest.Node) { n.Signal(syscall.SIGSTOP); linger(time.Second); n.Signal(syscall.SIGCONT) }},
		{"deafen", func(n *proctest.Node) { n.Relay.Cut(); linger(time.Second); n.Relay.Heal() }},
		{"kill all but", func(n *proctest.Node) { c.Without(n).Kill(); start(c.Without(n)...) }},
		{"wipe, and kill all but", func(n *proctest.Node) {
			n.Wipe()
			start(n)
			linger(time.Second)
			c.Without(n).Kill()
			start(c.Without(n)...)
		}},
	}
	for range *faults {
		c.AwaitReady()
		h.awaitAppends(20)
		kind, n := kinds[random.IntN(len(kinds))], c[random.IntN(len(c))]
		t.Log(kind.name, n.Name)
		kind.do(n)
	}
	stop()
	h.verify(c)
}
