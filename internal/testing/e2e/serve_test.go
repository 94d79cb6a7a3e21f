package e2e

import (
	"encoding/json"
	"fmt"
	"os/signal"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func TestAppendsAtDifferentNodesMakeOneListThatSurvivesARestart(t *testing.T) {
	quickCases(t, []string{"1", "3", "5"}, func(t *testing.T, name string) {
		size, _ := strconv.Atoi(name)
		c := proctest.New(t, size).Start()
		var got struct{ List json.RawMessage }
		for i, want := range []string{"[1]", "[1,2]", "[1,2,3]"} {
			reply := c[i%size].Must(request{Path: proctest.Patient("/append"), Body: fmt.Sprintf(`{"value": %d}`, i+1)})
			check(t, json.Unmarshal(reply, &got))
			if string(got.List) != want {
				t.Fatalf("append %d is answered %s, want the list %s", i+1, reply, want)
			}
		}
		c.Stop()
		for _, n := range c.Start() {
			n.Get(proctest.Patient("/list"), &got)
			if string(got.List) != "[1,2,3]" {
				t.Errorf("after a restart, %s has %s", n.Name, got.List)
			}
		}
	})
}

// serviceLinks are what Kubernetes sets for the Services paxosd and paxosd-peers, and Docker for a link called paxosd.
var serviceLinks = []string{
	"PAXOSD_PORT=tcp://192.0.2.1:7701", "PAXOSD_PORT_7701_TCP=tcp://192.0.2.1:7701", "PAXOSD_PORT_7701_TCP_ADDR=192.0.2.1",
	"PAXOSD_PORT_7701_TCP_PORT=7701", "PAXOSD_PORT_7701_TCP_PROTO=tcp", "PAXOSD_SERVICE_HOST=192.0.2.1", "PAXOSD_SERVICE_PORT=7701",
	"PAXOSD_SERVICE_PORT_HTTP=7701", "PAXOSD_PEERS_PORT=tcp://192.0.2.2:7701", "PAXOSD_PEERS_SERVICE_HOST=192.0.2.2",
	"PAXOSD_NAME=/web/paxosd", "PAXOSD_ENV_PAXOSD_DATA=/data",
}

// With no --port, dev would take a port that may be a developer's own. So the
// test gives it a flag that it refuses only after it has read the variables.
func TestDevTakesNoServiceLinkForAFlag(t *testing.T) {
	slow(t)
	cmd := proctest.Command(t, "dev", "--nodes", "0")
	cmd.Env = append(cmd.Env, serviceLinks...)
	proctest.Start(t, cmd).AwaitLog("--nodes must be")
}

func TestDevStopsCleanlyWhenItsTerminalCloses(t *testing.T) {
	slow(t)
	if signal.Ignored(syscall.SIGHUP) {
		t.Skip("Under nohup, dev ignores SIGHUP too.")
	}
	cmd := proctest.Command(t, "dev", "--nodes", "1", "--port", "0", "--data", t.TempDir())
	cmd.Env = append(cmd.Env, serviceLinks...)
	dev := proctest.Start(t, cmd)
	dev.AwaitLog("paxosd is ready")
	dev.Signal(syscall.SIGHUP)
	if status := dev.Wait(); status != 0 {
		t.Errorf("it ends with %v", dev.Cmd.ProcessState)
	}
}

// contended is as many appends as 48 clients can make.
var contended = load{clients: 48}

const contendedFor = 10 * time.Second

// leastShare gives the part of the appends that went through the least served node.
func leastShare(ops []op, c proctest.Cluster) float64 {
	counts := make([]int, len(c))
	for _, o := range ops {
		counts[slices.Index(c, o.node)]++
	}
	return float64(slices.Min(counts)) / float64(len(ops))
}

// This test takes all the processor that it can get, so it runs alone.
func TestRivalProposersAllGetTheirTurnAndThenFallStill(t *testing.T) {
	proctest.Extra(t, "needs the processor to itself for seconds")
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	stop := h.run(contended, c)
	time.Sleep(contendedFor)
	stop()

	h.expectNoFailures()
	if share := leastShare(h.all(), c); share < 0.2 {
		t.Errorf("one node made only %.0f%% of %d appends", 100*share, len(h.all()))
	}
	if c.Metric("paxosd_conflicts_total") == 0 {
		t.Error("three proposers under load counted no conflict")
	}
	h.verifyLong(c)

	activity := func() [3]float64 {
		return [...]float64{c.Metric("paxosd_conflicts_total"), c.Metric("paxosd_ballots_total"), c.Metric("paxosd_applied_slot")}
	}
	time.Sleep(300 * time.Millisecond) // for the refusals of the last duel to arrive
	before := activity()
	time.Sleep(time.Second)
	if after := activity(); after != before {
		t.Errorf("on an idle cluster, conflicts, ballots and slots went from %v to %v", before, after)
	}
}
