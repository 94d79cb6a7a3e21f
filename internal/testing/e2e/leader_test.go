package e2e

import (
	"slices"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func sent(c proctest.Cluster, kind string) float64 {
	return c.Metric(`paxosd_peer_messages_total{type="` + kind + `"}`)
}

// appendUntilProposing appends at n until n itself sends Accepts. A node that takes a write may
// forward it to the holder of the ballot for a while, before it bids.
func (h *history) appendUntilProposing(n *proctest.Node) {
	h.t.Helper()
	before := sent(proctest.Cluster{n}, "accept")
	proctest.Await(h.t, n.Name+" to propose", func() bool {
		h.add(n, 1, 0)
		return sent(proctest.Cluster{n}, "accept") > before
	})
}

// led starts a cluster in leader mode, and sees its first election out.
func (h *history) led(c proctest.Cluster) (leader *proctest.Node) {
	h.t.Helper()
	for _, n := range c.Start() {
		h.add(n, 1, 0)
	}
	return c.Leader()
}

func TestUnderALeaderAppendsAtAllNodesNeedNoPhaseOneAndNeverConflict(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3, "--mode", "leader"), newHistory(t)
	leader := h.led(c)
	contention := func() [3]float64 {
		return [...]float64{c.Metric("paxosd_conflicts_total"), sent(c, "prepare"), sent(c.Without(leader), "accept")}
	}
	before := contention()
	stop := h.run(load{clients: 12, pause: time.Millisecond}, c)
	h.awaitAppends(1000)
	stop()
	if after := contention(); after != before {
		t.Errorf("conflicts, prepares and followers' accepts went from %v to %v", before, after)
	}
	h.expectNoFailures()
	h.verify(c)
}

func TestALeaderThatHardlyRunsHandsOver(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3, "--mode", "leader"), newHistory(t)
	leader := h.led(c)
	others := c.Without(leader)
	stop := h.run(gentle, others)
	cure := ailments["slow"](h, leader)
	others.Leader()
	h.awaitAppends(20)
	stop()
	cure()
	h.expectNoFailures()
	h.verify(c)
}

func TestAnotherNodeLeadsAfterTheLeaderIsKilled(t *testing.T) {
	t.Parallel()
	c, h := proctest.New(t, 3, "--mode", "leader"), newHistory(t)
	leader := h.led(c)
	stop := h.run(persistent, c)
	for range 2 {
		h.awaitAppends(30)
		leader.Kill()
		successor := c.Without(leader).Leader()
		h.awaitAppends(30)
		leader.Start()
		leader.AwaitReady()
		leader = c.Leader()
		if leader != successor {
			t.Errorf("when the old leader came back, the lead went from %s to %s", successor.Name, leader.Name)
		}
	}
	stop()
	h.verify(c)
}

// The node hears nobody while everybody hears it, so any ballot that it started would tell.
func TestANodeThatReturnsFromAPartitionDoesNotUnseatTheLeader(t *testing.T) {
	slow(t)
	c, h := proctest.NewRelayed(t, 3, "--mode", "leader"), newHistory(t)
	leader := h.led(c)
	ballot, deaf := leader.Status().Ballot, c.Without(leader)[0]

	deaf.Relay.Cut()
	stop := h.run(gentle, c.Without(deaf))
	proctest.Await(t, "the partition to be noticed", func() bool {
		return !slices.ContainsFunc(deaf.Status().Peers, func(p proctest.Peer) bool { return p.Reachable })
	})
	for range 4 { // for several election timeouts
		h.expectNoService(deaf)
	}
	deaf.Relay.Heal()
	h.add(deaf, 10, 0)
	stop()

	for _, n := range c {
		if s := n.Status(); s.Leader != leader.Name || s.Ballot != ballot {
			t.Errorf("%s led under ballot %s, and now %s sees %q lead under %s", leader.Name, ballot, n.Name, s.Leader, s.Ballot)
		}
	}
	h.verify(c)
}
