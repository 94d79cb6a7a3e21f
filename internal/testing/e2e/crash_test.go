package e2e

import (
	"bytes"
	"net/http"
	"sync"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func TestSIGKILLOfOneNodeOrAllLosesAndRepeatsNothing(t *testing.T) {
	quickCases(t, modes, func(t *testing.T, mode string) {
		c, h := proctest.New(t, 3, "--mode", mode, "--checkpoint-slots", "10").Start(), newHistory(t)
		stop := h.run(persistent, c)
		for _, n := range c {
			h.awaitAppends(30)
			n.Kill()
			h.awaitAppends(30)
			n.Start()
			n.AwaitReady()

			h.awaitAppends(30)
			c.Kill()
			c.Start()
		}
		h.awaitAppends(30)
		stop()
		h.verify(c)
		if c.Metric("paxosd_checkpoints_total") == 0 {
			t.Error("there were no checkpoints to crash between")
		}
	})
}

func TestSIGKILLOfAClusterOfOneLosesAndRepeatsNothing(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 1, "--checkpoint-slots", "10").Start(), newHistory(t)
	stop := h.run(persistent, c)
	for range 6 {
		h.awaitAppends(30)
		c.Kill()
		c.Start()
	}
	stop()
	h.verify(c)
}

func TestARollingRestartThatChangesTheModeLeavesNoOutcomeUnknown(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	stop := h.run(gentle, c)
	for _, n := range c {
		h.awaitAppends(30)
		n.Stop()
		n.Flags = append(n.Flags, "--mode", "leader")
		n.Start()
		n.AwaitReady()
	}
	c.Leader()
	stop()
	for _, o := range h.all() {
		if o.failure.Outcome == "unknown" {
			t.Errorf("%s answered %v", o.node.Name, o.failure)
		}
	}
	h.verify(c)
}

func TestWithoutAQuorumRequestsFailWithTruthfulOutcomes(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		c, h := proctest.New(t, 3, "--mode", mode).Start(), newHistory(t)
		alone := anchor(c, mode)
		others := c.Without(alone)
		h.add(alone, 3, 0)

		// Until the node notices, it proposes, and cannot know the outcome.
		others.Kill()
		proctest.Await(t, "the node to miss its peers", func() bool {
			write, _ := h.expectNoService(alone)
			return write.Code == "no_quorum"
		})
		for range 3 {
			write, read := h.expectNoService(alone)
			for _, reply := range []proctest.Reply{write, read, alone.Send(t.Context(), request{Path: "/readyz"})} {
				if reply.Status != http.StatusServiceUnavailable || !reply.Rejected() || !bytes.Contains(reply.Body, []byte("1 of 3 members")) {
					t.Errorf("a node that knows it is alone answers %v", reply)
				}
			}
		}
		if reply := h.try(alone, op{local: true}, time.Second); !reply.OK() {
			t.Errorf("a local read needs no quorum, but gives %v", reply)
		}
		others.Start()
		h.verify(c)
	})
}

func TestAWipedNodeDoesNotVoteUntilTheOthersReadmitIt(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		nodes, h := proctest.New(t, 3, "--mode", mode).Start(), newHistory(t)
		a, b, c := nodes[0], nodes[1], nodes[2]
		c.Kill()
		h.add(a, 5, 0)
		a.Kill()
		b.Wipe()

		// If b voted now, it and c would be a quorum that never heard of those five.
		b.Start()
		c.Start()
		b.AwaitLive()
		c.AwaitLive()
		proctest.Await(t, "the wiped node to find its cluster", func() bool { return b.Status().Cluster != "" })
		for range 3 { // for longer than a node waits before it asks for its seat
			h.expectNoService(b)
			h.expectNoService(c)
		}

		a.Start()
		h.verify(nodes)
		a.Kill()
		h.verify(nodes.Without(a))
	})
}

func TestOneKeyMakesOneEntryAndOneReplyAtAnyNodeAtAnyTime(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		c, h := proctest.New(t, 3, "--mode", mode, "--checkpoint-slots", "10").Start(), newHistory(t)
		late := c[2]
		late.Kill()

		replies := map[request][]byte{}
		for range 20 {
			o := h.begin(op{value: h.newValue(0)})
			r := o.request(o.value, proctest.Patience)
			var rival proctest.Reply
			var racing sync.WaitGroup
			racing.Go(func() { rival = c[1].Send(t.Context(), r) })
			reply := h.attempt(t.Context(), &o, c[0], r)
			racing.Wait()
			if !reply.OK() || !bytes.Equal(reply.Body, rival.Body) {
				t.Fatalf("one node answers %v, and the other %v", reply, rival)
			}
			h.record(o)
			replies[r] = reply.Body
		}

		h.outrun(c[:2])
		late.Start()
		late.AwaitReady()
		proctest.Await(t, "a snapshot", func() bool { return late.Metric("paxosd_snapshots_installed_total") > 0 })
		for r, want := range replies {
			for _, n := range c {
				if got := n.Must(r); !bytes.Equal(got, want) {
					t.Fatalf("%s now answers %s, and the first reply was %s", n.Name, got, want)
				}
			}
			r.Body = `{"value":"another"}`
			if reply := late.Send(t.Context(), r); reply.Status != http.StatusUnprocessableEntity {
				t.Fatalf("the key with another value gives %v", reply)
			}
		}
		h.verify(c)
	})
}

// outrun appends at nodes that checkpoint every 10 slots, and restarts them, so that
// a node that is down can catch up only from a snapshot. Without the restart they
// may still hold the log in memory for it, not having missed it yet.
func (h *history) outrun(up proctest.Cluster) {
	h.t.Helper()
	n := up[0]
	h.add(n, 100, 0)
	for goal := n.Metric("paxosd_checkpoints_total") + 2; n.Metric("paxosd_checkpoints_total") < goal; {
		h.add(n, 10, 0)
	}
	up.Kill()
	up.Start()
}

// Ailments of one node. Each gives its cure.
var ailments = map[string]func(*history, *proctest.Node) (cure func()){
	"dead": func(_ *history, n *proctest.Node) func() {
		n.Kill()
		return n.Start
	},
	"frozen": func(_ *history, n *proctest.Node) func() {
		n.Signal(syscall.SIGSTOP)
		return func() { n.Signal(syscall.SIGCONT) }
	},
	// It runs a twentieth of the time, which is often enough not to be given up for dead.
	"slow": func(h *history, n *proctest.Node) func() {
		return h.every(10*time.Millisecond, func() {
			n.Signal(syscall.SIGSTOP)
			time.Sleep(190 * time.Millisecond)
			n.Signal(syscall.SIGCONT)
		})
	},
}

var ailmentNames = []string{"dead", "frozen", "slow"}

func TestTwoNodesFailNoRequestWhileTheThirdAils(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		c := proctest.New(t, 3, "--mode", mode).Start()
		h := newHistory(t)
		for _, ailment := range ailmentNames {
			t.Log("a node is", ailment)
			victim := anchor(c, mode)
			stop := h.run(gentle, c.Without(victim))
			h.awaitAppends(20)
			cure := ailments[ailment](h, victim)
			time.Sleep(time.Second)
			h.awaitAppends(20)
			stop()
			cure()
			h.expectNoFailures()
			h.verify(c)
		}
	})
}
