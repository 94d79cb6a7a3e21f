package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

const newestFormat = 3

var releases = map[string]struct {
	build   proctest.Build
	format  int
	refusal string // of a directory of the newest format
}{
	"first": {proctest.FirstReleased, 1, "written by a newer paxosd: it has format version 2"},
	"last":  {proctest.Released, 2, "the cluster uses format 3, and this paxosd supports up to 2"},
}

var releaseNames = slices.Sorted(maps.Keys(releases))

// inEachMode runs test once for each case in each mode.
func inEachMode(t *testing.T, cases []string, test func(t *testing.T, name, mode string)) {
	slow(t)
	for _, mode := range modes {
		t.Run(mode, func(t *testing.T) {
			slowCases(t, cases, func(t *testing.T, name string) { test(t, name, mode) })
		})
	}
}

func expectFormat(t *testing.T, c proctest.Cluster, format int) {
	t.Helper()
	for _, n := range c {
		// The first release does not say.
		proctest.Await(t, n.Name+" to show the format", func() bool { return n.Build == proctest.FirstReleased || n.Status().Format == format })
	}
}

// finishUpgrade moves the nodes that run a release to the checkout, one at a time.
func finishUpgrade(t *testing.T, c proctest.Cluster) {
	t.Helper()
	for _, n := range c {
		c.AwaitReady()
		if n.Build != proctest.Checkout {
			n.Stop()
			n.Build = proctest.Checkout
			n.Start()
		}
	}
	c.AwaitReady()
	expectFormat(t, c, newestFormat)
}

// Every node's log is also searched for "replicas differ".
func TestARollingUpgradeFromTheReleaseLosesNothing(t *testing.T) {
	inEachMode(t, releaseNames, func(t *testing.T, name, mode string) {
		release := releases[name]
		c, h := proctest.New(t, 3, "--mode", mode, "--checkpoint-slots", "20").Of(release.build).Start(), newHistory(t)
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
		if output, _ := paxosd(t, "status", "--endpoints", c[0].URL); !strings.Contains(output, fmt.Sprint(release.format, "; the next waits for n3")) {
			t.Errorf("the status does not name the member that the format waits for:\n%s", output)
		}
		replace(c[0], release.build)
		expectFormat(t, c, release.format)

		// Snapshots pass in both directions, and each build admits the other.
		for _, n := range c[:2] {
			n.Wipe()
			n.Start()
			n.AwaitReady()
		}
		replace(c[2], proctest.Checkout)
		expectFormat(t, c, release.format)
		replace(c[0], proctest.Checkout)
		expectFormat(t, c, newestFormat)
		h.awaitAppends(30)
		stop()
		h.verify(c)

		// From now on the release is refused by name: on a directory, and as a newcomer.
		c[0].Stop()
		c[0].Build = release.build
		c[0].Start()
		expectExit(t, c[0], release.refusal)
		c[0].Build = proctest.Checkout
		c[0].Start()
		old := proctest.NewNode(t, "n4", "--join", c[1].URL)
		old.Build = release.build
		old.Start()
		proctest.Await(t, "the newcomer to be told", func() bool { return strings.Contains(old.Log(), "the cluster uses format 3") })
		h.verify(c)
	})
}

func TestARollingUpgradeWithANodeInDoubtLosesNothing(t *testing.T) {
	const old, next = proctest.Released, proctest.Checkout
	cases := map[string]struct {
		builds   [3]proctest.Build
		moved    int  // so many nodes, from n1 on, are moved to copies of their directories
		upgraded bool // n1 is, while it is in doubt
	}{
		"a new node among released ones":      {builds: [...]proctest.Build{next, old, old}, moved: 1},
		"a released node among new ones":      {builds: [...]proctest.Build{old, next, next}, moved: 1},
		"the first node, upgraded in doubt":   {builds: [...]proctest.Build{old, old, old}, moved: 1, upgraded: true},
		"the last node, upgraded in doubt":    {builds: [...]proctest.Build{old, next, next}, moved: 1, upgraded: true},
		"all nodes, of which one is new":      {builds: [...]proctest.Build{next, old, old}, moved: 3},
		"all nodes, of which one is released": {builds: [...]proctest.Build{old, next, next}, moved: 3},
	}
	inEachMode(t, slices.Sorted(maps.Keys(cases)), func(t *testing.T, name, mode string) {
		test := cases[name]
		c, h := proctest.New(t, 3, "--mode", mode, "--checkpoint-slots", "20"), newHistory(t)
		for i, n := range c {
			n.Build = test.builds[i]
		}
		stop := h.run(persistent, c.Start())
		h.awaitAppends(30)
		moved := c[:test.moved]
		moved.Kill()
		for _, n := range moved {
			n.Dir = copyOf(t, n, false)
		}
		if test.upgraded {
			c[2].Stop() // so that the doubt lasts
			c[0].Start()
			c[0].AwaitWaiting("in doubt", "waiting for n3")
			c[0].Stop()
			c[0].Build = next
			c[2].Start()
		}
		for _, n := range moved.Start() {
			if !strings.Contains(n.Log(), "is a copy") {
				t.Errorf("%s was not in doubt", n.Name)
			}
		}
		h.awaitAppends(30)
		finishUpgrade(t, c)
		h.awaitAppends(30)
		stop()
		h.expectVoter(c, c[0])
	})
}

func TestADirectoryFromBeforeTheFormatRoseCatchesUp(t *testing.T) {
	slowCases(t, releaseNames, func(t *testing.T, name string) {
		c, h := proctest.New(t, 3).Of(releases[name].build).Start(), newHistory(t)
		n := c[2]
		h.add(n, 3, 0)
		old := copyOf(t, n, true)
		finishUpgrade(t, c)
		h.add(c[0], 3, 0)
		c.Stop() // the others trim their logs
		putBack(t, n, old)
		h.expectVoter(c.Start(), n)
	})
}

func TestListsOfTheFirstReleaseCanBeListedReadTrimmedAndBoundedAfterTheUpgrade(t *testing.T) {
	slow(t)
	c := proctest.New(t, 3).Of(proctest.FirstReleased).Start()
	upgrade := func(n *proctest.Node) {
		n.Stop()
		n.Build = proctest.Checkout
		n.Start()
		c.AwaitReady()
	}
	// Each list has several runs in the store, and a few entries in its head.
	names := []string{"aged", "counted", "deleted", "trimmed"}
	for _, name := range names {
		c[2].Must(appendSeries(name, 0, 700))
		c[2].Must(appendSeries(name, 700, 702))
	}
	keyed := request{Path: proctest.Patient("/lists/trimmed/append"), Body: `{"value":702}`, Key: "old"}
	c[2].Must(keyed)
	c[2].Must(takeLock("l", `{"owner":"a"}`))
	conditional := post("/lists/trimmed/append?tail=0", `{"value":704,"if":[{"lock":"l","token":1},{"list":"aged","length":702}]}`)
	conditional.Key = "new" // a refusal must not use it up

	upgrade(c[0])
	upgrade(c[1])
	c[0].Must(appendSeries("trimmed", 703, 704))
	for _, r := range []request{
		post("/lists/trimmed/trim", `{"before":300}`), retain("counted", `{"max_entries":5}`), deleteList("deleted"), conditional,
		get("/lists/aged?since=1h"), get("/locks"), post("/txn", `{"ops":[{"op":"read","list":"aged","from":1}]}`),
	} {
		if reply := c[0].Send(t.Context(), r); reply.Code != "upgrading" || !reply.Rejected() || !strings.Contains(reply.String(), "n3") {
			t.Errorf("beside a node of the first release, %s gives %v", r.Path, reply)
		}
	}
	expectReply(t, c[1], get("/lists?limit=1"), http.StatusOK, `{"lists":[{"name":"aged","first":0,"length":702}],"next":"aged"}`)
	expectReply(t, c[2], get("/lists/trimmed"), http.StatusOK, seriesPage(0, 704))

	upgrade(c[2])
	expectFormat(t, c, newestFormat)
	expectReply(t, c[0], get("/lists/aged?since=1h"), http.StatusOK, seriesPage(0, 702))
	expectReply(t, c[1], get("/locks"), http.StatusOK, `[{"name":"l","owner":"a","token":1}]`)
	expectReply(t, c[0], conditional, http.StatusOK, `"index":704,`)
	expectReply(t, c[2], post("/lists/trimmed/trim", `{"before":300}`), http.StatusOK, `{"first":300,"length":705}`)
	expectReply(t, c[0], get("/lists/trimmed?from=299"), http.StatusGone, `"first":300`)
	expectReply(t, c[1], keyed, http.StatusOK, `{"index":702,"length":703,`)
	expectReply(t, c[1], deleteList("deleted"), http.StatusOK, `{"first":702,"length":702}`)
	c[2].Must(retain("counted", `{"max_entries":5}`))
	c[2].Must(retain("aged", `{"max_age":"1h"}`))
	expectReply(t, c[0], get("/lists/aged"), http.StatusOK, seriesPage(0, 702))
	c[2].Must(retain("aged", `{"max_age":"1s"}`))

	c.Kill()
	for _, n := range c.Start() {
		awaitLocally(t, n, "/lists", `{"lists":[{"name":"aged","first":702,"length":702},`+
			`{"name":"counted","first":697,"length":702},{"name":"trimmed","first":300,"length":705}],"next":null}`)
		expectReply(t, n, get("/lists/counted"), http.StatusOK, seriesPage(697, 702))
		expectReply(t, n, get("/lists/trimmed"), http.StatusOK, seriesPage(300, 705))
	}
}

func TestFoundersBeginAtTheNewestFormatThatAllSupport(t *testing.T) {
	slow(t)
	if format := proctest.New(t, 2).Start()[0].Status().Format; format != newestFormat {
		t.Errorf("a new cluster has format %d", format)
	}
	for name, release := range releases {
		t.Run(name, func(t *testing.T) {
			c := proctest.New(t, 3)
			c[:1].Of(release.build)
			newHistory(t).verify(c.Start())
			expectFormat(t, c, release.format)
		})
	}
}
