package e2e

import (
	"net/http"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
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

func TestListsOfTheReleaseCanBeListedReadTrimmedAndBoundedAfterTheUpgrade(t *testing.T) {
	t.Parallel()
	c := proctest.New(t, 3).Of(proctest.Released).Start()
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
			t.Errorf("beside a node of the release, %s gives %v", r.Path, reply)
		}
	}
	expectReply(t, c[1], get("/lists?limit=1"), http.StatusOK, `{"lists":[{"name":"aged","first":0,"length":702}],"next":"aged"}`)
	expectReply(t, c[2], get("/lists/trimmed"), http.StatusOK, seriesPage(0, 704))

	upgrade(c[2])
	expectFormat(t, c, 2)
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
	t.Parallel()
	if format := proctest.New(t, 2).Start()[0].Status().Format; format != 2 {
		t.Errorf("a new cluster has format %d", format)
	}
	c := proctest.New(t, 3)
	c[:1].Of(proctest.Released)
	newHistory(t).verify(c.Start())
	expectFormat(t, c, 1)
}
