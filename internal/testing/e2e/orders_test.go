package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"paxosd/internal/testing/proctest"
)

// A shop runs examples/orders.
type shop struct {
	t          *testing.T
	python, db string
	endpoints  string
}

func (s shop) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.t.Context(), s.python, append([]string{"-I", "-S", "../../../examples/orders/orders.py", "--db", s.db}, args...)...)
	cmd.Env = []string{"PAXOSD_ENDPOINTS=" + s.endpoints}
	return cmd
}

// run wants an exit status, and some words in the output.
func (s shop) run(line string, status int, words string) string {
	s.t.Helper()
	cmd := s.command(strings.Fields(line)...)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status || !strings.Contains(string(out), words) || strings.Contains(string(out), "Traceback") {
		s.t.Fatalf("%s: %v\n%s\nwant status %d and %q", line, err, out, status, words)
	}
	return string(out)
}

// project starts the projection.
func (s shop) project() *proctest.Process {
	cmd := s.command("project")
	cmd.Stderr = s.t.Output()
	return proctest.Start(s.t, cmd)
}

// via gives a shop that first tries a proxy for n, at which meddle handles the first append.
func (s shop) via(n *proctest.Node, meddle func(w http.ResponseWriter, r *http.Request, node http.Handler)) shop {
	target, err := url.Parse(n.URL)
	check(s.t, err)
	var meddled atomic.Bool
	node := httputil.NewSingleHostReverseProxy(target)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost && !meddled.Swap(true) {
			meddle(w, r, node)
		} else {
			node.ServeHTTP(w, r)
		}
	}))
	s.t.Cleanup(proxy.Close)
	s.endpoints = strings.Repeat(proxy.URL+",", 10) + s.endpoints // a loaded node may answer 503 now and then
	return s
}

func TestThePythonExampleCountsEachSaleOnceThroughCrashes(t *testing.T) {
	python := proctest.Program(t, "python3")
	slow(t)
	c := proctest.New(t, 3).Start()
	s := shop{t, python, filepath.Join(t.TempDir(), "orders.db"), fmt.Sprintf("%s,%s,%s", c[0].URL, c[1].Listen, c[2].URL)}
	c[0].Must(request{Path: proctest.Patient("/lists/orders/append"), Body: `{"value":"paid"}`}) // as the manual's examples do
	s.run("setup", 0, "")
	projection := s.project()

	// The reply to an append is lost, and the append is sent again.
	s.via(c[0], func(_ http.ResponseWriter, r *http.Request, node http.Handler) {
		node.ServeHTTP(httptest.NewRecorder(), r)
		panic(http.ErrAbortHandler)
	}).run("add 1 tea 2", 0, "trying the next node")

	// Another client adds an item between a payment's read and its append.
	s.via(c[0], func(w http.ResponseWriter, r *http.Request, node http.Handler) {
		rival := request{Path: proctest.Patient("/lists/order-1/append"), Body: `{"value":{"type":"added","item":"cup","quantity":1}}`}
		if reply := c[1].Send(r.Context(), rival); !reply.OK() {
			t.Error(reply)
		}
		node.ServeHTTP(w, r)
	}).run("pay 1", 0, "deciding again")

	// A node that cannot serve is left, and its reason is shown.
	s.via(c[0], func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		http.Error(w, `{"error":{"code":"no_space","message":"n2 lacks 1 MiB"}}`, http.StatusInsufficientStorage)
	}).run("cancel 9", 0, "n2 lacks 1 MiB")

	s.run("cancel 1", 1, "order 1 is already paid")
	s.run("pay 2", 1, "no items")
	s.run("add 2 tea 0", 2, "from 1 to")
	projection.AwaitLog("3 order-9 cancelled\n")
	projection.Kill()

	s.run("add a/é tea 5", 0, "")
	s.run("pay a/é", 0, "")
	projection = s.project()
	projection.AwaitLog("5 order-a/é paid\n")
	c[0].Kill()
	s.run("add 3 tea 100", 0, "trying the next node")
	s.run("cancel 3", 0, "")
	const resumed = "4 order-a/é added\n5 order-a/é paid\n6 order-3 added\n7 order-3 cancelled\n"
	if got := projection.AwaitLog("7 order-3 cancelled\n"); got != resumed {
		t.Errorf("after its crash, the projection prints:\n%s", got)
	}
	if got := s.run("report", 0, ""); got != "cup 1\ntea 7\n" {
		t.Errorf("the report is:\n%s", got)
	}

	s.endpoints = proctest.New(t, 1).Start()[0].URL
	s.run("project", 1, "this is cluster")
}
