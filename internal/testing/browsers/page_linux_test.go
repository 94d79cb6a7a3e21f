package browsers

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

var confined bool

func TestMain(m *testing.M) {
	confined = proctest.Confine()
	proctest.Main(m)
}

// browsers gives the arguments with which each program opens a URL, given an empty directory.
var browsers = map[string]func(t *testing.T, home, url string) []string{
	"chromium": func(_ *testing.T, home, url string) []string {
		return []string{
			"--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--user-data-dir=" + home,
			"--disable-background-networking", "--disable-component-update", "--disable-background-timer-throttling",
			"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", url,
		}
	},
	"firefox-esr": func(t *testing.T, home, url string) []string {
		const preferences = `user_pref("network.dns.disabled", true);
user_pref("network.proxy.type", 0);
user_pref("network.manage-offline-status", false);
user_pref("network.captive-portal-service.enabled", false);
user_pref("network.connectivity-service.enabled", false);
user_pref("datareporting.policy.dataSubmissionEnabled", false);
user_pref("browser.newtabpage.enabled", false);
user_pref("browser.aboutwelcome.enabled", false);
user_pref("dom.ipc.processPrelaunch.enabled", false);
`
		if err := os.WriteFile(filepath.Join(home, "user.js"), []byte(preferences), 0o600); err != nil {
			t.Fatal(err)
		}
		return []string{"--headless", "--no-remote", "--profile", home, url}
	},
}

// A page is page/page.js in a browser.
type page struct {
	t                    *testing.T
	origin               string
	routes               *http.ServeMux // of that origin
	expressions, results chan string
}

// serveLocally serves h until the test ends, and gives its URL.
func serveLocally(t *testing.T, h http.Handler) string {
	server := httptest.NewUnstartedServer(h)
	server.Config.BaseContext = func(net.Listener) context.Context { return t.Context() }
	server.Start()
	t.Cleanup(server.Close)
	return server.URL
}

func openPage(t *testing.T, browser string) *page {
	program := proctest.Program(t, browser)
	if !confined {
		t.Fatal("cannot make a network namespace to keep the browser on loopback, which takes root")
	}
	p := &page{t: t, routes: http.NewServeMux(), expressions: make(chan string), results: make(chan string, 1)}
	p.routes.Handle("GET /examples/browser/", http.FileServer(http.Dir("../../..")))
	p.routes.Handle("GET /page/", http.FileServer(http.Dir(".")))
	p.routes.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<!doctype html><script type="module" src="page/page.js"></script>`)
	})
	p.routes.HandleFunc("POST /next", func(w http.ResponseWriter, r *http.Request) {
		result, _ := io.ReadAll(r.Body)
		select {
		case p.results <- string(result):
		case <-r.Context().Done():
		}
		select {
		case expression := <-p.expressions:
			fmt.Fprint(w, expression)
		case <-r.Context().Done():
		}
	})
	p.origin = serveLocally(t, p.routes)

	home, err := os.MkdirTemp("", "paxosd-browser-") //nolint:usetesting // the path of a socket in it must be short
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		proctest.Await(t, "the browser to leave its directory", func() bool { return os.RemoveAll(home) == nil })
	})
	cmd := exec.Command(program, browsers[browser](t, home, p.origin)...)
	cmd.Env = append(os.Environ(), "HOME="+home, "TMPDIR="+home)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	group := proctest.Start(t, cmd).Pid()
	t.Cleanup(func() { _ = syscall.Kill(-group, syscall.SIGKILL) }) // the browser's helpers too
	p.result("loading")
	return p
}

func (p *page) result(of string) string {
	p.t.Helper()
	select {
	case result := <-p.results:
		return result
	case <-time.After(2 * proctest.Patience):
		p.t.Fatalf("the page does not finish %s", of)
		return ""
	}
}

// eval gives the value of an expression as text, once any promise is settled.
func (p *page) eval(format string, args ...any) string {
	p.t.Helper()
	expression := fmt.Sprintf(format, args...)
	select {
	case p.expressions <- expression:
	case <-time.After(proctest.Patience):
	}
	return p.result(expression)
}

func (p *page) gives(want, format string, args ...any) {
	p.t.Helper()
	if got := p.eval(format, args...); got != want {
		p.t.Fatalf("%s gives %q, want %q", fmt.Sprintf(format, args...), got, want)
	}
}

// comesTo waits until an expression has a value.
func (p *page) comesTo(want, expression string) {
	p.t.Helper()
	for end := time.Now().Add(proctest.Patience); p.eval("%s", expression) != want; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(end) {
			p.gives(want, "%s", expression)
		}
	}
}
