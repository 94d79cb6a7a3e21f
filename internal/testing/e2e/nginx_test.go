package e2e

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"paxosd/client"
	"paxosd/internal/testing/proctest"
)

// nginxConfig has nothing but one location, and what keeps nginx in its directory.
const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
	access_log off;
	client_body_temp_path temp;
	proxy_temp_path temp;
	fastcgi_temp_path temp;
	scgi_temp_path temp;
	uwsgi_temp_path temp;
	server {
		listen %s;
		%s
	}
}
`

// manualNode is where the node is in a location that is given to behindNginx, as in the manual.
const manualNode = "http://127.0.0.1:7701"

// behindNginx starts a proxy that serves n under prefix, and gives the way through it.
func behindNginx(t *testing.T, n *proctest.Node, prefix, location string) *proctest.Endpoint {
	program := proctest.Program(t, "nginx")
	dir, address := t.TempDir(), proctest.Address(t)
	config := filepath.Join(dir, "nginx.conf")
	check(t, os.WriteFile(config, fmt.Appendf(nil, nginxConfig, address, strings.ReplaceAll(location, manualNode, n.URL)), 0o600))
	proctest.Start(t, exec.Command(program, "-p", dir, "-c", config, "-e", "stderr"))
	proxy := proctest.NewEndpoint(t, "http://"+address+prefix)
	proctest.Await(t, "nginx", func() bool { return proxy.Send(t.Context(), request{Path: "/readyz"}).OK() })
	return proxy
}

// Each append waits for the event before it. A proxy that waited for its buffer to fill
// would have nothing but heartbeats to fill it with, which takes longer than any test.
func TestEachEventOfAWatchPassesThroughAPlainNginx(t *testing.T) {
	slow(t)
	proxy := behindNginx(t, proctest.New(t, 1).Start()[0], "", "location / { proxy_pass "+manualNode+"; }")
	expectEachEvent(t, proxy)
}

func expectEachEvent(t *testing.T, proxy *proctest.Endpoint) {
	ctx, cancel := context.WithTimeout(t.Context(), proctest.Patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, proxy.URL+"/watch", nil)
	check(t, err)
	resp, err := new(http.Transport).RoundTrip(req)
	check(t, err)
	defer resp.Body.Close()
	lines := bufio.NewScanner(resp.Body)
	for value := range 3 {
		proxy.Must(request{Path: proctest.Patient("/append"), Body: fmt.Sprintf(`{"value":%d}`, value)})
		for lines.Text() != fmt.Sprint("data: ", value) {
			if !lines.Scan() {
				t.Fatalf("the watch (%s) ended before entry %d: %v", resp.Status, value, lines.Err())
			}
		}
	}
}

// plainNames reach a node through any nginx.
var plainNames = []string{"a b", "a%2Fb", "a?b#c", "a;b+c", "..a", "\u00e9", `a\..\users`}

// slashedNames gives names that nginx can turn into "users", or into a route beneath that.
func slashedNames(n *proctest.Node) []string {
	names := []string{"billing/invoices", "tenant/../users", "./users", "/users", "users/", "users/.", "../lists/users", "../locks/users"}
	for _, route := range regexp.MustCompile(`(?m)^  /(?:lists|locks)/{name}/(\w+):`).FindAllSubmatch(n.Must(request{Path: "/openapi.yaml"}), -1) {
		names = append(names, "users/"+string(route[1]))
	}
	return names
}

func clientOf(t *testing.T, e *proctest.Endpoint) *client.Client {
	c, err := client.New(client.Config{Endpoints: []string{e.URL}, Timeout: proctest.Patience})
	check(t, err)
	t.Cleanup(c.Close)
	return c
}

// expectNameToWork uses the list of that name through c, and looks at it on n.
func expectNameToWork(t *testing.T, c *client.Client, n *proctest.Node, name string) {
	t.Helper()
	_, err := c.Append(t.Context(), name, name)
	check(t, err)
	var got struct{ List []string }
	n.Get(proctest.Patient("/lists/"+url.PathEscape(name)), &got)
	length, err := c.Len(t.Context(), name)
	if err != nil || length != 1 || len(got.List) != 1 || got.List[0] != name {
		t.Errorf("the list %q holds %q, and has length %d (%v)", name, got.List, length, err)
	}
}

func TestNoNameStandsForAnotherBehindAProxyThatDecodesPaths(t *testing.T) {
	slowCases(t, []string{"checkout", "release"}, func(t *testing.T, build string) {
		proctest.Program(t, "nginx")
		nodes := proctest.New(t, 1)
		if build == "release" {
			nodes.Of(proctest.Released)
		}
		n := nodes.Start()[0]
		proxy := behindNginx(t, n, "/paxosd", "location /paxosd/ { proxy_pass "+manualNode+"/; }")
		c, ctx := clientOf(t, proxy), t.Context()
		n.Must(post("/lists/users/append", `{"values":[1,2]}`))
		state := func() string { return string(n.Must(get("/lists"))) + string(n.Must(get("/locks"))) }
		before := state()

		output, status := paxosd(t, "delete", "--list", "tenant/../users", "--endpoints", proxy.URL)
		if status == 0 || !strings.Contains(output, "proxy") {
			t.Fatalf("paxosd delete exits with %d: %s", status, output)
		}
		for _, name := range append(slashedNames(n), ".", "..", "../members/n1", "../../users") {
			_, appendErr := c.Append(ctx, name, 3)
			_, readErr := c.Len(ctx, name)
			_, lockErr := c.Lock(ctx, name, "me", 0)
			_, deleteErr := c.Delete(ctx, name)
			for i, err := range []error{appendErr, readErr, lockErr, deleteErr} {
				if !errors.Is(err, client.ErrRejected) {
					t.Errorf("call %d with the name %q gives %v", i, name, err)
				}
			}
		}
		if after := state(); after != before {
			t.Errorf("the node had %s and now has %s", before, after)
		}
		if _, err := c.Append(ctx, "billing/invoices", 1); build == "checkout" && !strings.Contains(fmt.Sprint(err), "proxy_pass") {
			t.Errorf("the error does not name the likely cause: %v", err)
		}
		for _, name := range plainNames {
			expectNameToWork(t, c, n, name)
		}
	})
}

func TestEveryNameWorksBehindTheNginxOfTheManual(t *testing.T) {
	slow(t)
	manual, err := os.ReadFile("../../../docs/deploy.md")
	check(t, err)
	_, recipe, _ := strings.Cut(string(manual), "```nginx\n")
	recipe, _, _ = strings.Cut(recipe, "```")
	if !strings.Contains(recipe, manualNode) {
		t.Fatalf("the manual's recipe does not lead to %s:\n%s", manualNode, recipe)
	}
	n := proctest.New(t, 1).Start()[0]
	proxy := behindNginx(t, n, "/paxosd", recipe)
	c := clientOf(t, proxy)
	for _, name := range append(slashedNames(n), plainNames...) {
		expectNameToWork(t, c, n, name)
	}
	n.Must(post("/lists/users/append", `{"value":1}`))
	mustRun(t, "delete", "--list", "tenant/../users", "--endpoints", proxy.URL)
	if lists := string(n.Must(get("/lists"))); strings.Contains(lists, "tenant/") || !strings.Contains(lists, `{"name":"users","first":0,"length":1}`) {
		t.Errorf("after the deletion, the node has %s", lists)
	}
	proxy.Must(post("/lists/large/append?tail=0", valuesOfSize(4, 1<<20-8)))
	expectEachEvent(t, proxy)
}
