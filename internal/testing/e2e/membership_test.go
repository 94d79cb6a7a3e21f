package e2e

import (
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func remove(n *proctest.Node, via *proctest.Node) {
	via.Must(request{Method: http.MethodDelete, Path: proctest.Patient("/members/" + n.Name)})
}

func expectMembers(t *testing.T, c proctest.Cluster) {
	t.Helper()
	var want []proctest.Member
	for _, n := range c {
		want = append(want, proctest.Member{ID: n.Name, Address: n.Address(), Weight: 1})
	}
	for _, n := range c {
		proctest.Await(t, n.Name+" to know the members", func() bool { return slices.Equal(n.Status().Members, want) })
	}
}

func TestANodeThatIsBehindKeepsTheWeightThatAChangeLeavesOut(t *testing.T) {
	slow(t)
	c, moved := proctest.New(t, 3).Start(), proctest.Address(t)
	change := func(via *proctest.Node, body string) proctest.Reply {
		return via.Send(t.Context(), request{Path: proctest.Patient("/members"), Body: body})
	}
	c[0].Must(request{Path: proctest.Patient("/members"), Body: `{"id":"n4","address":"` + proctest.Address(t) + `"}`})
	c[2].Must(request{Path: proctest.Patient("/list")})
	c[2].Stop()
	c[0].Must(request{Path: proctest.Patient("/members"), Body: `{"id":"n4","weight":0}`})

	for _, n := range c[:2] {
		n.Signal(syscall.SIGSTOP)
	}
	c[2:].Launch()
	answer := make(chan proctest.Reply)
	go func() { answer <- change(c[2], `{"id":"n4","address":"`+moved+`"}`) }()
	time.Sleep(200 * time.Millisecond) // for the request to arrive
	for _, n := range c[:2] {
		n.Signal(syscall.SIGCONT)
	}
	if reply := <-answer; !strings.Contains(string(reply.Body), `"address":"`+moved+`","weight":0`) {
		t.Errorf("got %v", reply)
	}
}

func TestUnderLoadAClusterGrowsAndShrinksUntilNoFounderIsLeft(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		flags := []string{"--mode", mode, "--checkpoint-slots", "10"}
		all, h := proctest.New(t, 3, flags...).Start(), newHistory(t)
		for _, name := range []string{"n4", "n5", "n6"} {
			all = append(all, proctest.NewNode(t, name, flags...))
		}
		stop := h.run(persistent, all)

		members := all[:3]
		grow := func() {
			n := all[slices.Index(all, members[len(members)-1])+1]
			n.Flags = append(n.Flags, "--join", members[len(members)-1].URL)
			n.Start()
			n.AwaitReady()
			members = append(slices.Clip(members), n)
		}
		// A removed node loses its disk at once: the others must not need it.
		shrink := func() {
			remove(members[0], members[1])
			members[0].Wipe()
			members = members[1:]
		}
		h.outrun(members)
		for _, change := range []func(){grow, grow, shrink, shrink, grow, shrink} {
			change()
			expectMembers(t, members)
			h.awaitAppends(30)
		}

		// The flags of the first to join name a founder, which is gone.
		members.Kill()
		members.Start()
		stop()
		h.verify(members)
		members[0].Kill()
		h.verify(members[1:])
	})
}

func TestAWipedSoleFounderDoesNotGoOnServingASecondCluster(t *testing.T) {
	slow(t)
	founder, h := proctest.New(t, 1).Start()[0], newHistory(t)
	c := proctest.Cluster{founder, join(t, "n2", founder), join(t, "n3", founder)}
	h.add(founder, 3, 0)

	// With the others down, nothing tells it that it has founded a cluster before.
	c.Kill()
	founder.Wipe()
	c[:1].Start()
	c[1:].Start()
	expectExit(t, founder, "has founded a cluster of its own", "--join")

	founder.Wipe()
	founder.Flags = []string{"--join", c[1].URL}
	founder.Start()
	h.verify(c)
}

func TestAClusterOfWipedFoundersStopsWhenItHearsTheOlderOne(t *testing.T) {
	slow(t)
	founders, h := proctest.New(t, 3).Start(), newHistory(t)
	var others proctest.Cluster
	for _, name := range []string{"n4", "n5", "n6", "n7"} {
		others = append(others, join(t, name, founders[0]))
	}
	h.add(founders[0], 3, 0)
	signal := func(s syscall.Signal) {
		for _, n := range others {
			n.Signal(s)
		}
	}
	signal(syscall.SIGSTOP)
	for _, n := range founders {
		n.Wipe()
	}
	founders.Start()
	signal(syscall.SIGCONT)
	for _, n := range founders {
		n.AwaitWaiting("superseded")
		h.expectNoService(n)
	}

	// One at a time, beside those that are still of the second cluster.
	for _, n := range founders {
		n.Wipe()
		n.Flags = []string{"--join", others[0].URL}
		n.Start()
		n.AwaitReady()
	}
	h.verify(append(founders, others...))
}

func TestAStrangerThatSharesNamesStopsNobody(t *testing.T) {
	slow(t)
	stranger, c, h := proctest.New(t, 3).Start(), proctest.New(t, 3), newHistory(t)
	// It goes on calling for its n1, at an address that is now this cluster's n1's.
	stranger[0].Stop()
	for _, n := range c {
		n.Flags[1] = strings.Replace(n.Flags[1], c[0].Listen, stranger[0].Listen, 1)
	}
	c[0].Listen, c[0].Endpoint = stranger[0].Listen, stranger[0].Endpoint
	stranger[1:].Stop()
	c.Start()
	stranger[1:].Start()
	proctest.Await(t, "n1 to ask the stranger twice", func() bool { return stranger[1:].Metric(`paxosd_peer_messages_total{type="welcome"}`) >= 2 })
	h.verify(c)
}

func TestANodeKeepsItsSeatAtANewAddress(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	h.add(c[2], 3, 0)
	c[2].Stop()

	moved := proctest.NewNode(t, "n3", c[2].Flags...)
	moved.Dir, moved.Flags = c[2].Dir, append(moved.Flags, "--advertise", moved.Listen)
	moved.Start()
	c[2] = moved
	moved.AwaitReady()
	expectMembers(t, c)
	c[0].Kill()
	h.verify(c[1:])
}
