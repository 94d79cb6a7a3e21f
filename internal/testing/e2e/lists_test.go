package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

func post(path, body string) request { return request{Path: proctest.Patient(path), Body: body} }
func get(path string) request        { return request{Path: proctest.Patient(path)} }

func retain(name, policy string) request {
	return request{Method: http.MethodPut, Path: proctest.Patient("/lists/" + name + "/retention"), Body: policy}
}

func deleteList(name string) request {
	return request{Method: http.MethodDelete, Path: proctest.Patient("/lists/" + name)}
}

// series gives the numbers in [from, to), with commas between.
func series(from, to int) string {
	var text []byte
	for i := from; i < to; i++ {
		text = fmt.Appendf(text, "%d,", i)
	}
	return strings.TrimSuffix(string(text), ",")
}

// appendSeries appends each number in [from, to), which should be its index too.
func appendSeries(name string, from, to int) request {
	return post("/lists/"+name+"/append?tail=0", `{"values":[`+series(from, to)+`]}`)
}

// seriesPage is the reply to a read of all that is kept of such a list.
func seriesPage(first, length int) string {
	return fmt.Sprintf(`{"from":%d,"length":%d,"list":[%s]}`, first, length, series(first, length))
}

func expectReply(t *testing.T, n *proctest.Node, r request, status int, part string) {
	t.Helper()
	if reply := n.Send(t.Context(), r); reply.Status != status || !bytes.Contains(reply.Body, []byte(part)) {
		t.Errorf("%s at %s gives %v, want %d with %.400s", r.Path, n.Name, reply, status, part)
	}
}

// awaitLocally waits for a node's own state, with reads that put nothing in the log.
func awaitLocally(t *testing.T, n *proctest.Node, path, part string) {
	t.Helper()
	proctest.Await(t, fmt.Sprintf("%s of %s to have %.200s", path, n.Name, part), func() bool {
		return bytes.Contains(n.Send(t.Context(), request{Path: path + "?consistency=local"}).Body, []byte(part))
	})
}

// open sends a GET, with headers as pairs of name and value, and leaves the body to be read.
func open(t *testing.T, n *proctest.Node, path string, headers ...string) *http.Response {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, n.URL+path, nil)
	check(t, err)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	response, err := (&http.Client{Timeout: proctest.Patience, Transport: &http.Transport{DisableKeepAlives: true}}).Do(r)
	check(t, err)
	t.Cleanup(func() { _ = response.Body.Close() })
	return response
}

func TestAnIdleClusterAppliesRetentionsAndClearsEndedLeases(t *testing.T) {
	slowCases(t, modes, func(t *testing.T, mode string) {
		c := proctest.New(t, 3, "--mode", mode).Start()
		first := anchor(c, mode)
		for name, policy := range map[string]string{"aged": `{"max_age":"1s"}`, "counted": `{"max_entries":3}`, "whole": `{"max_entries":10,"max_age":"1h"}`} {
			first.Must(retain(name, policy))
			first.Must(appendSeries(name, 0, 10))
		}
		first.Must(takeLock("ended-lease", `{"owner":"a","ttl":"1s"}`))
		first.Must(takeLock("running-lease", `{"owner":"a","ttl":"1h"}`))
		first.Kill() // the work is not left to the node that took the requests

		for _, n := range c.Without(first) {
			awaitLocally(t, n, "/lists", `{"lists":[{"name":"aged","first":10,"length":10},`+
				`{"name":"counted","first":7,"length":10},{"name":"whole","first":0,"length":10}],"next":null}`)
			// A request about the lock would end the lease itself.
			proctest.Await(t, "the ended lease alone to leave the state", func() bool {
				state := n.Must(get("/backup"))
				return !bytes.Contains(state, []byte("ended-lease")) && bytes.Contains(state, []byte("running-lease"))
			})
		}
	})
}

func tablesSize(t *testing.T, n *proctest.Node) (size int64) {
	for _, path := range tables(t, n) {
		if info, err := os.Stat(path); err == nil { // a table may go at any time
			size += info.Size()
		}
	}
	return size
}

func TestDeletingAListShrinksTheDirectoryAndTheBackupOfAnIdleNode(t *testing.T) {
	slow(t)
	const filled = 30
	n := proctest.New(t, 1).Start()[0]
	newHistory(t).fill(n, filled)
	if size := tablesSize(t, n); size < filled*megabyte/2 {
		t.Fatalf("the tables have only %d bytes to begin with", size)
	}
	n.Must(deleteList("default"))
	n.Must(get("/list")) // its iterator, which is kept for the next reader, holds on to the tables
	proctest.Await(t, "the space to come back", func() bool { return tablesSize(t, n) < 2*megabyte })
	if size := len(n.Must(get("/backup"))); size > 4<<10 {
		t.Errorf("the backup has %d bytes", size)
	}
}

func TestReadersAreToldOfATrimThatTheirNodeLearnsOfFromASnapshot(t *testing.T) {
	slow(t)
	c, h := proctest.NewRelayed(t, 3, "--checkpoint-slots", "10").Start(), newHistory(t)
	late, polled := c[2], make(chan proctest.Reply, 1)
	late.Must(appendSeries("a", 0, 2))
	watch := open(t, late, "/lists/a/watch?from=2")
	go func() { polled <- late.Send(t.Context(), request{Path: "/lists/a?from=2&wait=10m&consistency=local"}) }()
	proctest.Await(t, "both readers to wait", func() bool { return late.Metric("paxosd_watchers") == 2 })

	late.Relay.Cut()
	c[0].Must(appendSeries("a", 2, 900))
	c[0].Must(post("/lists/a/trim", `{"before":600}`))
	h.outrun(c[:2])
	late.Relay.Heal()

	if reply := <-polled; reply.Code != "trimmed" {
		t.Errorf("the long poll gives %v", reply)
	}
	if events, err := io.ReadAll(watch.Body); err != nil || bytes.Contains(events, []byte("data:")) {
		t.Errorf("the watch gives %.200q and %v", events, err)
	}
	late.AwaitReady()
	// Readers can see the snapshot just before the handler publishes its counters.
	proctest.Await(t, "the snapshot to be counted", func() bool { return snapshots(late) > 0 })
	expectReply(t, late, get("/lists/a"), http.StatusOK, seriesPage(600, 900))
	if reply := proctest.ReadReply(open(t, late, "/lists/a/watch", "Last-Event-ID", "1")); reply.Code != "trimmed" {
		t.Errorf("its resumption gives %v", reply)
	}
}

func TestARestoreKeepsTrimsAndRetentionsAndTurnsOldReadersAway(t *testing.T) {
	slow(t)
	c := proctest.New(t, 1).Start()
	n := c[0]
	n.Must(appendSeries("a", 0, 600))
	n.Must(post("/lists/a/trim", `{"before":300}`))
	n.Must(retain("a", `{"max_entries":300}`))
	n.Must(appendSeries("gone", 0, 2))
	n.Must(deleteList("gone"))
	n.Kill()
	c.Start()
	old, file := open(t, n, "/lists").Header.Get("Paxosd-Cluster"), backUp(t, n)
	if old != n.Status().Cluster {
		t.Errorf("a reply names the cluster as %q", old)
	}
	n.Wipe()
	restore(t, file, c)

	expectReply(t, n, get("/lists"), http.StatusOK, `{"lists":[{"name":"a","first":300,"length":600}],"next":null}`)
	expectReply(t, n, get("/lists/a"), http.StatusOK, seriesPage(300, 600))
	expectReply(t, n, appendSeries("gone", 2, 3), http.StatusOK, `"index":2,`)
	n.Must(appendSeries("a", 600, 610))
	awaitLocally(t, n, "/lists/a", seriesPage(310, 610))
	for _, path := range []string{"/lists/a?from=600", "/lists/a?from=610&wait=1m", "/lists/a/watch?from=600"} {
		if reply := proctest.ReadReply(open(t, n, path, "Paxosd-Cluster", old)); reply.Code != "other_cluster" {
			t.Errorf("%s gives %v", path, reply)
		}
	}
}
