package e2e

import (
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"paxosd/internal/engine/journal"
	"paxosd/internal/storage/disk"
	"paxosd/internal/testing/proctest"
)

// Each of these brings n1 of three running nodes into some state, and has reopen start it
// under another build. It checks that the state has lasted, and leaves all three running.
var directoryStates = map[string]func(t *testing.T, h *history, c proctest.Cluster, reopen func()){
	"killed under load": func(_ *testing.T, h *history, c proctest.Cluster, reopen func()) {
		stop := h.run(persistent, c)
		h.awaitAppends(50)
		c[0].Kill()
		reopen()
		stop()
	},
	"in doubt": func(t *testing.T, h *history, c proctest.Cluster, reopen func()) {
		old := copyOf(t, c[0], true)
		c[2].Stop()
		// Only the proposer hears of a vote at once. That the others lag is a limit in the manual.
		h.appendUntilProposing(c[1])
		h.add(c[1], 3, 0)
		c[0].Kill()
		rollBack(t, c[0], old)
		c[0].Start()
		c[0].AwaitWaiting("in doubt", "n2 remembers")
		c[:2].Stop()
		reopen() // with no witness there
		c[0].AwaitWaiting("in doubt", "n2 remembers")
		c[1:].Start()
	},
	"after a recall": func(t *testing.T, h *history, c proctest.Cluster, reopen func()) {
		c.Stop()
		for _, n := range c {
			n.Dir = copyOf(t, n, false)
		}
		h.verify(c.Start())
		c[2].Stop()
		c[0].Kill()
		reopen()
		h.verify(c[:2])
		c[2].Start()
	},
	"trusted": func(t *testing.T, h *history, c proctest.Cluster, reopen func()) {
		c[2].Stop()
		move(t, c[0])
		c[0].AwaitWaiting("in doubt")
		c[0].Stop()
		check(t, c[0].Build.Command(t, "trust", "--data", c[0].Dir).Run())
		reopen()
		h.verify(c[:2])
		c[2].Start()
	},
	"contradicted": func(t *testing.T, h *history, c proctest.Cluster, reopen func()) {
		h.splitReplicas(t, c)
		c[0].Start()
		c[0].AwaitWaiting("contradicted")
		c.Stop()
		reopen()
		c[0].AwaitWaiting("contradicted", "n2, n3")
		expectWithheld(t, c[0])
		kept := restore(t, backUp(t, c[0]), proctest.New(t, 1))[0]
		expectReply(t, kept, get("/list"), http.StatusOK, `"paid"]`)
		c[0].Wipe()
		c.Start()
	},
	"damaged, with a copy set aside": func(t *testing.T, h *history, c proctest.Cluster, reopen func()) {
		n := c[0]
		damage := func() {
			value := h.add(n, 1, 100)[0]
			n.Stop()
			flip(t, value, walPath(n))
		}
		damage()
		c[:1].Start()
		damage()
		c[2].Stop()
		n.Start()
		n.AwaitWaiting("damaged", "waiting for a quorum")
		n.Stop()
		reopen()
		n.AwaitWaiting("damaged", "waiting for a quorum")
		c[2].Start()
		n.AwaitReady()
		if setAside(n) != "wal-1 wal-2" {
			t.Errorf("it has set aside %q", setAside(n))
		}
	},
	"healing": func(t *testing.T, h *history, c proctest.Cluster, reopen func()) {
		n := c[0]
		value := h.add(n, 1, 100)[0]
		n.Stop()
		flip(t, value, walPath(n))
		n.Start()
		proctest.Await(t, "a new log", func() bool { _, err := os.Stat(walPath(n)); return setAside(n) != "" && err == nil })
		n.Kill()
		reopen()
	},
}

func testDirectoryStates(t *testing.T, from, to proctest.Build) {
	slowCases(t, slices.Sorted(maps.Keys(directoryStates)), func(t *testing.T, state string) {
		c, h := proctest.New(t, 3).Of(from), newHistory(t)
		c[2].Build = proctest.Released // which keeps the format from rising
		h.add(c.Start()[0], 3, 0)
		h.verify(c)
		directoryStates[state](t, h, c, func() {
			c[0].Build = to
			c[0].Start()
		})
		h.expectVoter(c, c[0])
		expectFormat(t, c, 2)
		finishUpgrade(t, c)
		h.verify(c)
	})
}

func TestADirectoryOfTheLastReleaseOpensInAnyState(t *testing.T) {
	testDirectoryStates(t, proctest.Released, proctest.Checkout)
}

func TestUntilTheFormatRisesTheLastReleaseOpensADirectoryInAnyState(t *testing.T) {
	testDirectoryStates(t, proctest.Checkout, proctest.Released)
}

// hasFormerIdentity reads a copy of a node's log, since opening a log may change it.
func hasFormerIdentity(t *testing.T, n *proctest.Node) bool {
	path := t.TempDir()
	check(t, os.WriteFile(filepath.Join(path, "paxos.wal"), contentOf(t, walPath(n)), 0o600))
	dir, err := disk.OpenDir(path)
	check(t, err)
	log, saved, err := journal.Open(dir)
	check(t, err)
	check(t, log.Close())
	return saved.Former != ""
}

// betweenIdentities gives three nodes of the last release, which gets out of a doubt by
// a new identity. n3 has --join. It has taken that identity, and is killed before it is admitted.
func betweenIdentities(t *testing.T) (proctest.Cluster, *history) {
	c, h := proctest.New(t, 2).Of(proctest.Released).Start(), newHistory(t)
	n := proctest.NewNode(t, "n3", "--join", c[0].URL)
	c = append(c, n).Of(proctest.Released)
	c[2:].Start()
	h.verify(c)
	const change = "the membership has changed"
	changes := strings.Count(c[0].Log(), change)

	move(t, n)
	proctest.Await(t, "n3 to give up its identity", func() bool { return strings.Contains(n.Log(), "under a new identity") })
	c[1].Signal(syscall.SIGSTOP) // it would ask for its seat in a second
	proctest.Await(t, "n3 to store the new one", func() bool { return hasFormerIdentity(t, n) })
	n.Kill()
	c[1].Signal(syscall.SIGCONT)
	h.verify(c[:2])
	if strings.Count(c[0].Log(), change) != changes {
		t.Fatal("n3 was admitted before it could be killed")
	}
	return c, h
}

// upgradeAtOnce stops the nodes, and starts them all under the checkout.
func upgradeAtOnce(c proctest.Cluster) {
	c.Stop()
	c.Of(proctest.Checkout).Launch()
}

// Each of these goes on from [betweenIdentities].
var formerIdentityCases = map[string]func(t *testing.T, h *history, c proctest.Cluster){
	"not admitted": func(t *testing.T, h *history, c proctest.Cluster) {
		c[2:].Of(proctest.Checkout).Start()
		h.expectVoter(c, c[2])
		finishUpgrade(t, c)
		h.verify(c)
	},
	"not admitted, and back to the release": func(_ *testing.T, h *history, c proctest.Cluster) {
		c[1].Stop()
		c[2:].Of(proctest.Checkout).Launch()
		c[2].AwaitWaiting("in doubt", "new identity")
		c[2].Stop()
		c[1:].Of(proctest.Released).Start()
		h.expectVoter(c, c[2])
	},
	"not admitted, and another node is moved": func(t *testing.T, h *history, c proctest.Cluster) {
		move(t, c[1])
		c[1].AwaitWaiting("in doubt")
		upgradeAtOnce(c[:2])
		c[2:].Of(proctest.Checkout).Start()
		h.expectVoter(c, c[2])
	},
	"not admitted, and another node is lost": func(t *testing.T, h *history, c proctest.Cluster) {
		c[0].Wipe()
		upgradeAtOnce(c[1:2])
		c[2:].Of(proctest.Checkout).Launch()
		c[2].AwaitWaiting("in doubt", "waiting for n1")
		h.expectNoService(c[1])
		c[2].Stop()
		mustRun(t, "trust", "--data", c[2].Dir)
		c[2].Start()
		h.verify(c[1:])
	},
	"not admitted, and trusted before its first start": func(t *testing.T, h *history, c proctest.Cluster) {
		c[0].Wipe()
		upgradeAtOnce(c[1:2])
		mustRun(t, "trust", "--data", c[2].Dir)
		c[2:].Of(proctest.Checkout).Launch()
		h.verify(c[1:])
	},
	"not admitted, and removed": func(t *testing.T, h *history, c proctest.Cluster) {
		remove(c[2], c[0])
		c[2:].Of(proctest.Checkout).Launch()
		h.expectToStayOut(t, c[2], c[:2])
	},
	"not admitted, and removed from a cluster that is upgraded": func(t *testing.T, h *history, c proctest.Cluster) {
		remove(c[2], c[0])
		finishUpgrade(t, c[:2])
		c[2:].Of(proctest.Checkout).Launch()
		h.expectToStayOut(t, c[2], c[:2])
	},
	"admitted": func(t *testing.T, h *history, c proctest.Cluster) {
		c[2:].Start()
		h.verify(c)
		c[1:].Stop()
		if !hasFormerIdentity(t, c[2]) {
			t.Fatal("its log has no former identity")
		}
		// It is in no doubt, or it would wait for n2.
		c[2:].Of(proctest.Checkout).Start()
		h.verify(c.Without(c[1]))
		c[1].Start()
		finishUpgrade(t, c)
		h.expectVoter(c, c[2])
	},
	"admitted, which its directory does not know": func(t *testing.T, h *history, c proctest.Cluster) {
		old := copyOf(t, c[2], false)
		c[2:].Start()
		h.verify(c)
		c[2].Kill()
		putBack(t, c[2], old)
		c[2:].Of(proctest.Checkout).Start()
		h.expectVoter(c, c[2])
		if got := setAside(c[2]); got != "" {
			t.Errorf("it has set aside %q", got)
		}
	},
}

func TestADirectoryWithAFormerIdentityOpensAsTheOneThatIsSeated(t *testing.T) {
	slowCases(t, slices.Sorted(maps.Keys(formerIdentityCases)), func(t *testing.T, name string) {
		c, h := betweenIdentities(t)
		formerIdentityCases[name](t, h, c)
	})
}
