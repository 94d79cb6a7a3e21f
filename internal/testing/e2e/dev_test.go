package e2e

import (
	"net/http"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

func TestDevAllowsTheOriginsInItsVariable(t *testing.T) {
	slow(t)
	address := proctest.Address(t)
	_, port, _ := strings.Cut(address, ":")
	cmd := proctest.Command(t, "dev", "--nodes", "1", "--port", port, "--data", t.TempDir())
	cmd.Env = append(cmd.Env, "PAXOSD_ALLOW_ORIGIN=https://a.example, https://b.example")
	proctest.Start(t, cmd)
	node := proctest.NewEndpoint(t, "http://"+address)
	proctest.Await(t, "dev to listen", func() bool { return node.Send(t.Context(), request{Path: "/livez"}).OK() })
	for origin, want := range map[string]int{"https://a.example": 200, "https://b.example": 200, "https://c.example": 403} {
		r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, node.URL+"/status", nil)
		check(t, err)
		r.Header.Set("Origin", origin)
		response, err := http.DefaultClient.Do(r)
		check(t, err)
		if got := proctest.ReadReply(response); got.Status != want {
			t.Errorf("%s gets %v", origin, got)
		}
	}
}
