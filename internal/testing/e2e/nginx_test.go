package e2e

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"paxosd/internal/testing/proctest"
)

// nginxConfig has nothing but proxy_pass, and what keeps nginx in its directory.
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
		location / { proxy_pass %s; }
	}
}
`

// behindNginx starts a node, and gives the way to it through a proxy.
func behindNginx(t *testing.T) *proctest.Endpoint {
	program := proctest.Program(t, "nginx")
	dir, address := t.TempDir(), proctest.Address(t)
	config := filepath.Join(dir, "nginx.conf")
	check(t, os.WriteFile(config, fmt.Appendf(nil, nginxConfig, address, proctest.New(t, 1).Start()[0].URL), 0o600))
	nginx := exec.CommandContext(t.Context(), program, "-p", dir, "-c", config, "-e", "stderr")
	nginx.Stderr = t.Output()
	check(t, nginx.Start())
	t.Cleanup(func() { _ = nginx.Wait() })
	proxy := proctest.NewEndpoint(t, "http://"+address)
	proctest.Await(t, "nginx", func() bool { return proxy.Send(t.Context(), request{Path: "/readyz"}).OK() })
	return proxy
}

// Each append waits for the event before it. A proxy that waited for its buffer to fill
// would have nothing but heartbeats to fill it with, which takes longer than any test.
func TestEachEventOfAWatchPassesThroughAPlainNginx(t *testing.T) {
	t.Parallel()
	proxy := behindNginx(t)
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
