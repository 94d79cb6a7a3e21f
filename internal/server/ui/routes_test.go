package ui

import (
	"io/fs"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"

	"paxosd/internal/server/dev"
)

type route struct{ method, path string }

// labRoutes reads the router, so that a new control is tested without being listed.
func labRoutes(t *testing.T) (routes []route) {
	t.Helper()
	router := chi.NewRouter()
	new(Lab).Mount(nil, "n1", router)
	arguments := strings.NewReplacer("{node}", "n2", "{a}", "n1", "{b}", "n2", "{name}", "default", "{number}", "10")
	must(t, chi.Walk(router, func(method, pattern string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		if strings.HasPrefix(pattern, "/ui/dev") {
			routes = append(routes, route{method, arguments.Replace(pattern)})
		}
		return nil
	}))
	if !slices.Contains(routes, route{"POST", "/ui/dev/nodes/n2/stop"}) {
		t.Fatalf("the controls are not among %v", routes)
	}
	return routes
}

const untouched = `"running":true}],"cut":[],"loss":0,"rivals":0}`

func TestServeHasThePageAndNoControls(t *testing.T) {
	url := startServers(t, "sesame", "n1")[0].URL()
	for _, address := range []string{"/ui", "/ui/"} {
		send(t, "GET", url+address, "").want(t, 200, `data-command="serve"`)
	}
	for _, r := range labRoutes(t) {
		if r.method != "HEAD" { // its reply has no body
			send(t, r.method, url+r.path, "", "Authorization: Bearer sesame").want(t, 404, "not_found")
		}
	}
}

func TestHeadWorksWhereverGetDoes(t *testing.T) {
	_, urls := startLab(t, dev.Config{})
	for _, r := range append(labRoutes(t), route{"GET", "/ui"}, route{"GET", "/ui/"}, route{"GET", "/ui/main.js"}) {
		if r.method != "GET" {
			continue
		}
		get, head := send(t, "GET", urls[0]+r.path, ""), send(t, "HEAD", urls[0]+r.path, "")
		if get.status != 200 || head.status != 200 || head.header.Get("Content-Type") != get.header.Get("Content-Type") {
			t.Errorf("%s: GET gives %d %v, and HEAD %d %v", r.path, get.status, get.header, head.status, head.header)
		}
	}
}

func TestEveryFileHasThePolicyAndNamesNoOtherSite(t *testing.T) {
	url := startServers(t, "", "n1")[0].URL()
	names, err := fs.Glob(assets, "page/*")
	must(t, err)
	foreign := regexp.MustCompile(`\w+://[^"\s]*`)
	for _, name := range append(names, "") {
		address := url + path.Join("/ui", strings.TrimPrefix(name, "page"))
		r := send(t, "GET", address, "")
		if r.status != 200 || r.header.Get("Content-Type") == "" || !strings.HasPrefix(r.header.Get("Content-Security-Policy"), "default-src 'none';") {
			t.Errorf("%s: status %d with %v", address, r.status, r.header)
		}
		for _, site := range foreign.FindAllString(r.body, -1) {
			if site != "http://www.w3.org/2000/svg" { // a namespace, which is never fetched
				t.Errorf("%s names %s", address, site)
			}
		}
		send(t, "GET", address, "", "If-None-Match: "+r.header.Get("ETag")).want(t, 304, "")
	}
}

func TestControlsAreClosedToOtherOrigins(t *testing.T) {
	c, urls := startLab(t, dev.Config{})
	for _, headers := range [][]string{
		{"Origin: http://example.test"},
		{"Origin: null"},
		{"Origin: " + urls[1]},
		{"Sec-Fetch-Site: cross-site"},
		{"Sec-Fetch-Site: same-site"},
		{"Host: rebound.test", "Origin: http://rebound.test", "Sec-Fetch-Site: same-origin"},
	} {
		for _, r := range labRoutes(t) {
			code := "forbidden"
			if r.method == "HEAD" {
				code = ""
			}
			send(t, r.method, urls[0]+r.path, `{"value":1}`, headers...).want(t, 403, code)
		}
	}
	// Another site may link to a route, so no GET may change anything, and may post a form.
	navigation := []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Mode: navigate", "Sec-Fetch-Dest: document"}
	for _, r := range labRoutes(t) {
		send(t, "GET", urls[0]+r.path, "", navigation...)
		if r.method == "POST" {
			send(t, "POST", urls[0]+r.path, `{"value":1}`, navigation...).want(t, 403, "forbidden")
		}
	}
	send(t, "GET", urls[0]+"/ui/dev", "").want(t, 200, untouched)
	if c.Nodes()[1].Node == nil {
		t.Fatal("n2 was stopped")
	}
	send(t, "GET", urls[1]+"/list", "").want(t, 200, `"length":0`)
}

func TestControlsChangeTheClusterAndRepairUndoesThem(t *testing.T) {
	c, urls := startLab(t, dev.Config{})
	post := func(path string) response { return send(t, "POST", urls[0]+"/ui/dev/"+path, "", "Origin: "+urls[0]) }
	post("nodes/n3/cut").want(t, 200, `"cut":[["n1","n3"],["n2","n3"]]`)
	post("links/n3/n1/heal").want(t, 200, `"cut":[["n2","n3"]]`)
	post("nodes/n2/heal").want(t, 200, `"cut":[]`)
	post("links/n1/n2/cut").want(t, 200, `"cut":[["n1","n2"]]`)
	post("loss/35").want(t, 200, `"loss":35`)
	post("nodes/n3/stop").want(t, 200, `"running":false`)
	if loss := c.Faults().Loss; loss != 0.35 {
		t.Errorf("the cluster loses %v of its messages", loss)
	}
	post("repair").want(t, 200, untouched)

	for path, reason := range map[string]string{
		"nodes/n1/stop":   "n1 serves this page",
		"nodes/n9/stop":   "no node",
		"nodes/n9/start":  "no node",
		"nodes/n9/cut":    "no node",
		"links/n1/n1/cut": "two different nodes",
		"loss/101":        "from 0 to 100",
		"loss/NaN":        "from 0 to 100",
		"rivals/-1":       "from 0 to 100",
		"rivals/101":      "from 0 to 100",
	} {
		post(path).want(t, 400, reason)
	}
	send(t, "GET", urls[0]+"/ui/dev", "").want(t, 200, untouched)
}

func TestRequestsReachTheNamedNode(t *testing.T) {
	c, urls := startLab(t, dev.Config{})
	n2 := urls[0] + "/ui/dev/nodes/n2"
	send(t, "GET", n2+"/status", "").want(t, 200, `"id":"n2"`)
	send(t, "POST", n2+"/lists/a%2Fb%20%25/append", `{"value":1.10}`, "Origin: "+urls[0]).want(t, 200, `"list":[1.10]`)
	if got := held(t, c.Nodes()[1].Node, "a/b %"); !slices.Equal(got, []string{"1.10"}) {
		t.Errorf("n2 holds %q", got)
	}
	send(t, "GET", n2+"/backup", "").want(t, 404, "not_found")
	must(t, c.StopNode("n2"))
	send(t, "POST", n2+"/lists/a/append", `{"value":1}`).want(t, 503, `"outcome":"rejected"`)
}

func TestRivalsCompeteThroughEveryNodeUntilTheyAreEnded(t *testing.T) {
	c, urls := startLab(t, dev.Config{})
	n1 := c.Nodes()[0].Node
	send(t, "POST", urls[0]+"/ui/dev/rivals/100", "").want(t, 200, `"rivals":100`)
	eventually(t, "every rival has appended, and some node has lost a conflict", func() bool {
		values, conflicts := strings.Join(held(t, n1, "default"), ""), uint64(0)
		for _, n := range c.Nodes() {
			conflicts += n.Node.Status().Conflicts
			if !strings.Contains(values, `"rival":"`+n.Name) {
				return false
			}
		}
		return conflicts > 0
	})
	send(t, "POST", urls[0]+"/ui/dev/rivals/0", "").want(t, 200, `"rivals":0`)

	var lab Lab
	must(t, lab.rivals.set(c, maxRivalRate))
	eventually(t, "a round has begun", func() bool { return lab.rivals.round.Load() > 0 })
	lab.Close()
	last := lab.rivals.round.Load()
	err := lab.rivals.set(c, maxRivalRate)
	time.Sleep(10 * time.Second / maxRivalRate)
	if more := lab.rivals.round.Load() - last; err == nil || more > 0 {
		t.Errorf("after Close: %d more rounds, and the error %v", more, err)
	}
}
