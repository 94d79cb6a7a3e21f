package e2e

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// copyOf copies a node's data directory, which stands still meanwhile if the node runs.
func copyOf(t *testing.T, n *proctest.Node, running bool) (dir string) {
	if running {
		n.Signal(syscall.SIGSTOP)
		defer n.Signal(syscall.SIGCONT)
	}
	dir = t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(n.Dir)))
	return dir
}

func putBack(t *testing.T, n *proctest.Node, old string) {
	check(t, errors.Join(os.RemoveAll(n.Dir), os.Rename(old, n.Dir)))
}

// rollBack is putBack as a snapshot of a volume does it, which the directory cannot show.
func rollBack(t *testing.T, n *proctest.Node, old string) {
	putBack(t, n, old)
	passForOriginal(t, n)
}

// writeOver is putBack into the file that holds the log now.
func writeOver(t *testing.T, n *proctest.Node, old string) {
	log, err := os.ReadFile(filepath.Join(old, "wal", "paxos.wal"))
	state := filepath.Join(n.Dir, "state")
	check(t, errors.Join(err, os.WriteFile(walPath(n), log, 0o600), os.RemoveAll(state), os.Rename(filepath.Join(old, "state"), state)))
}

// move stops a node, and starts it on a copy of its directory.
func move(t *testing.T, n *proctest.Node) {
	n.Stop()
	n.Dir = copyOf(t, n, false)
	n.Start()
}

// splitReplicas leaves n1 stopped, and alone with the entry "paid". The others serve, and have
// the history's first entry in its place.
func (h *history) splitReplicas(t *testing.T, c proctest.Cluster) {
	n1, n2, n3 := c[0], c[1], c[2]
	n1.MayDiffer, n2.MayDiffer, n3.MayDiffer = true, true, true
	old := copyOf(t, n2, true)
	n3.Stop()
	n1.Must(request{Path: proctest.Patient("/append"), Body: `{"value":"paid"}`})
	n1.Stop()
	n2.Kill()

	// The only witness is down, so nobody can know.
	rollBack(t, n2, old)
	c[1:].Start()
	h.add(n3, 1, 0)
}

// expectWithheld checks that n shows its state to no client.
func expectWithheld(t *testing.T, n *proctest.Node) {
	t.Helper()
	for _, r := range []request{{Path: "/list?consistency=local"}, {Path: "/list"}, {Path: "/watch"}, {Path: "/append", Body: `{"value":1}`}} {
		if reply := n.Send(t.Context(), r); reply.Code != "not_ready" {
			t.Errorf("%s gives %v", r.Path, reply)
		}
	}
}

// expectVoter checks that n counts towards a quorum of three, and brings the cluster back.
func (h *history) expectVoter(c proctest.Cluster, n *proctest.Node) {
	h.t.Helper()
	h.verify(c)
	other := c.Without(n)[0]
	other.Stop()
	h.add(n, 1, 0)
	other.Start()
	c.AwaitReady()
}

func TestAnOldCopyDoesNotVoteUntilTheNodeThatKnowsBetterIsBack(t *testing.T) {
	slowCases(t, []string{"put back", "written over the files"}, func(t *testing.T, how string) {
		c, h := proctest.New(t, 3).Start(), newHistory(t)
		n1, n2, n3 := c[0], c[1], c[2]
		n2.Stop()
		old := copyOf(t, n2, false)
		c[1:2].Start()
		n3.Stop()
		h.add(n1, 1, 0)
		c[:2].Kill()
		if how == "put back" {
			putBack(t, n2, old)
		} else {
			writeOver(t, n2, old)
		}

		for range 2 { // the doubt outlasts a restart
			c[1:].Launch()
			n2.AwaitWaiting("in doubt", "is a copy", "waiting for n1")
			n3.AwaitWaiting("n2 is in doubt")
			h.expectNoService(n2)
			h.expectNoService(n3)
			c[1:].Kill()
		}
		c.Start()
		h.expectVoter(c, n2)
	})
}

func TestAWitnessShowsUpAVolumeThatWasRolledBack(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	n1, n2, n3 := c[0], c[1], c[2]
	old := copyOf(t, n2, true)
	n3.Stop()
	h.add(n1, 3, 0)
	n2.Kill()
	rollBack(t, n2, old)
	n2.Start()
	n2.AwaitWaiting("in doubt", "n1 remembers", "waiting for n3")
	h.expectNoService(n1)
	n3.Start()
	h.expectVoter(c, n2)
}

func TestANodeThatAQuorumContradictsStopsServingAndKeepsItsData(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	n1 := c[0]
	h.splitReplicas(t, c)
	n1.Start()
	n1.AwaitWaiting("contradicted", "n2, n3")
	h.verify(c[1:])
	c.Stop()
	n1.Start() // with nobody there to contradict it again
	n1.AwaitWaiting("contradicted")
	expectWithheld(t, n1)
	kept := restore(t, backUp(t, n1), proctest.New(t, 1))[0]
	if list := string(kept.Must(request{Path: "/list"})); !strings.Contains(list, `["paid"]`) {
		t.Errorf("its backup holds %s", list)
	}
}

func TestTwoNodesThatDifferWithholdTheirStatesUntilTheDisputeIsSettled(t *testing.T) {
	slowCases(t, []string{"by the third", "by an operator"}, func(t *testing.T, how string) {
		c, h := proctest.New(t, 3).Start(), newHistory(t)
		n1, n2, n3 := c[0], c[1], c[2]
		h.splitReplicas(t, c)
		n2.Get(proctest.Patient("/list"), new(page))
		// A restart has n2 forget that n3 shared its state, which would settle the dispute at once.
		n3.Stop()
		n2.Stop()
		c[:2].Launch()
		expectDispute := func(n *proctest.Node) {
			t.Helper()
			n.AwaitWaiting("in dispute")
			local := n.Send(t.Context(), request{Path: "/list?consistency=local"})
			if local.Code != "not_ready" || n.Metric(`paxosd_standing{reason="disputed"}`) != 1 {
				t.Errorf("%s answers a local read with %v, or its metrics show no dispute", n.Name, local)
			}
			h.expectNoService(n)
		}
		expectDispute(n1)
		expectDispute(n2)
		c[:2].Kill()
		n2.Start() // with nobody there to differ from it again
		expectDispute(n2)

		if how == "by the third" {
			n3.Start()
			h.verify(c[1:])
			n1.Start()
			n1.AwaitWaiting("contradicted")
			return
		}
		n2.Stop()
		if output, status := paxosd(t, "trust", "--data", n2.Dir); status != 0 || !strings.Contains(output, "in dispute") {
			t.Fatalf("trust exits with %d: %s", status, output)
		}
		c[1:2].Launch()
		n2.Must(request{Path: "/list?consistency=local"})
		n3.Start()
		h.verify(c[1:])
	})
}

func TestTwoNodesThatAreMovedAMomentApartBothServe(t *testing.T) {
	// The first node listens for half a second, and then recalls.
	slowCases(t, []string{"0s", "250ms", "500ms", "550ms", "650ms", "1.2s"}, func(t *testing.T, moment string) {
		gap, err := time.ParseDuration(moment)
		check(t, err)
		c, h := proctest.New(t, 3).Start(), newHistory(t)
		stop := h.run(persistent, c)
		h.awaitAppends(30)
		move(t, c[1])
		c[1].AwaitLive()
		time.Sleep(gap)
		move(t, c[2])
		c.AwaitReady()
		stop()
		h.verify(c)
		c[0].Kill()
		h.verify(c[1:])
	})
}

func TestTrustMakesTwoServeWhenTheThirdIsLostDuringAMove(t *testing.T) {
	slowCases(t, []string{"before it is heard", "after it is heard"}, func(t *testing.T, lost string) {
		c, h := proctest.New(t, 3).Start(), newHistory(t)
		n2, n3 := c[1], c[2]
		h.add(n2, 3, 0)
		if lost == "before it is heard" {
			n3.Wipe()
			move(t, n2)
			n2.AwaitWaiting("in doubt", "waiting for n3")
		} else {
			move(t, n2)
			n2.AwaitLive()
			proctest.Await(t, "n2 to reach n3", func() bool { return slices.Contains(n2.Status().Peers, proctest.Peer{ID: "n3", Reachable: true}) })
			n3.Wipe()
		}
		n2.Stop()
		mustRun(t, "trust", "--data", n2.Dir)
		n2.Start()
		h.verify(c[:2])
	})
}

// expectToStayOut checks that a removed node does not seat itself among the members again,
// not even after a restart.
func (h *history) expectToStayOut(t *testing.T, n *proctest.Node, members proctest.Cluster) {
	t.Helper()
	for restarts := range 2 {
		if restarts > 0 {
			n.Stop()
			n.Start()
		}
		n.AwaitWaiting("was removed")
		time.Sleep(1500 * time.Millisecond) // longer than any wait before a node asks for a seat
		h.expectNoService(n)
		expectMembers(t, members)
	}
	h.verify(members)
}

func TestANodeThatIsRemovedInDoubtStaysOutThoughItHasJoin(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 2).Start(), newHistory(t)
	n := proctest.NewNode(t, "n3")
	n.Relay = proctest.NewRelay(t, n.Listen)
	n.Flags = []string{"--join", c[0].URL, "--advertise", n.Address()}
	proctest.Cluster{n}.Start()
	h.add(n, 3, 0)

	n.Relay.Cut() // so that the doubt lasts
	move(t, n)
	n.AwaitWaiting("in doubt")
	remove(n, c[0])
	n.Relay.Heal()
	h.expectToStayOut(t, n, c)
}

func TestACopyFromBeforeANodeWasReplacedIsSetAside(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	n := c[2]
	h.add(n, 3, 0)
	n.Stop()
	old := copyOf(t, n, false)
	n.Wipe()
	c[2:].Start()
	h.add(n, 3, 0)
	n.Stop()
	putBack(t, n, old)
	n.Start()
	h.expectVoter(c, n)
	if got := setAside(n); got != "wal-1" || !strings.Contains(n.Log(), "a copy from before this node was last replaced") {
		t.Errorf("it has set aside %q, or does not say why", got)
	}
}

func TestAWholeClusterThatIsCopiedServesWithNoOperator(t *testing.T) {
	sizes := map[string]int{"one": 1, "three": 3, "three, killed under load": 3, "three, one of them from an older copy": 3}
	slowCases(t, slices.Sorted(maps.Keys(sizes)), func(t *testing.T, name string) {
		c, h := proctest.New(t, sizes[name]).Start(), newHistory(t)
		h.add(c[0], 3, 0)
		older := ""
		switch name {
		case "three, killed under load":
			stop := h.run(load{clients: 6, timeout: time.Second}, c)
			h.awaitAppends(50)
			c.Kill()
			stop()
		case "three, one of them from an older copy":
			older = copyOf(t, c[1], true)
			c[2].Stop()
			h.add(c[0], 3, 0)
			c[:2].Kill()
		default:
			c.Stop()
		}
		for _, n := range c {
			n.Dir = copyOf(t, n, false)
		}
		if older != "" {
			c[1].Dir = older
		}
		c.Start()
		h.verify(c)
		for _, n := range c {
			if log := n.Log(); !strings.Contains(log, "is a copy") {
				t.Errorf("%s did not know that it was copied", n.Name)
			}
		}
	})
}

func TestAnOperatorCanOverruleADoubt(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	n1, n2 := c[0], c[1]
	old := copyOf(t, n2, true)
	c[2].Stop() // for good
	h.add(n1, 3, 0)
	n2.Stop()
	putBack(t, n2, old)
	n2.Start()
	n2.AwaitWaiting("in doubt", "waiting for n3")
	if output, status := paxosd(t, "trust", "--data", n2.Dir); status != 1 || !strings.Contains(output, "locked") {
		t.Errorf("on a running node, trust exits with %d: %s", status, output)
	}
	n2.Stop()
	if output, status := paxosd(t, "trust", "--data", n2.Dir); status != 0 || !strings.Contains(output, "is a copy") {
		t.Fatalf("trust exits with %d: %s", status, output)
	}
	// That holds also against n1, which remembers the lost votes.
	n2.Start()
	h.verify(c[:2])
}

func TestAnAcknowledgedEntryShowsAfterACrashOfAllNodesWithNoFurtherRequest(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		c, h := proctest.New(t, 3, "--mode", mode).Start(), newHistory(t)
		value := h.add(c[0], 1, 0)[0]
		c.Kill()
		c.Start()
		for _, n := range c {
			proctest.Await(t, n.Name+" to show the entry", func() bool {
				return strings.Contains(string(n.Must(request{Path: "/list?consistency=local"})), value)
			})
		}
	})
}
