package e2e

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func TestUnderLoadAClusterChangesItsSecretAndItsTokens(t *testing.T) {
	inParallel(t, modes, func(t *testing.T, mode string) {
		c, dirs := proctest.New(t, 3, "--mode", mode), []string{t.TempDir(), t.TempDir(), t.TempDir()}
		write := func(i int, generations ...string) {
			for _, file := range []string{"secret", "token", "access"} {
				var text string
				for _, generation := range generations {
					text += generation + "-" + strings.Replace(file, "access", "access write load", 1) + "\n"
				}
				path := filepath.Join(dirs[i], file)
				check(t, errors.Join(os.WriteFile(path+".new", []byte(text), 0o600), os.Rename(path+".new", path)))
			}
		}
		for i, n := range c {
			write(i, "old")
			for _, file := range []string{"secret", "token", "access"} {
				n.Flags = append(n.Flags, "--"+file+"-file", filepath.Join(dirs[i], file))
			}
		}
		c.Start()

		var sending sync.RWMutex // held while the old credentials are in use
		var acknowledged atomic.Int64
		generation, h := "old", newHistory(t)
		var stops []func()
		for _, n := range c {
			for _, kind := range []string{"secret", "token", "access"} {
				stops = append(stops, h.every(5*time.Millisecond, func() {
					sending.RLock()
					defer sending.RUnlock()
					r := request{Path: proctest.Patient("/lists/load/append?tail=0"), Body: `{"value":1}`, Token: generation + "-" + kind}
					if reply := n.Send(t.Context(), r); reply.OK() {
						acknowledged.Add(1)
					} else if t.Context().Err() == nil {
						t.Errorf("%s with %s: %v", n.Name, r.Token, reply)
					}
				}))
			}
		}
		step := func(generations ...string) {
			for i := range c {
				write(i, generations...)
				goal := acknowledged.Load() + 50
				proctest.Await(t, "more appends", func() bool { return acknowledged.Load() >= goal })
			}
		}
		step("old", "new")
		sending.Lock()
		generation = "new"
		sending.Unlock()
		step("new", "old")
		step("new")
		for _, n := range c {
			for _, old := range []string{"old-secret", "old-token", "old-access"} {
				proctest.Await(t, old+" to be refused", func() bool {
					return n.Send(t.Context(), request{Path: "/status", Token: old}).Status == http.StatusUnauthorized
				})
			}
		}
		time.Sleep(1500 * time.Millisecond) // the streams that were opened with the old secret end
		step("new")
		for _, stop := range stops {
			stop()
		}

		var got struct{ Length int64 }
		c[0].Token = "new-token"
		if c[0].Get("/lists/load?tail=0", &got); got.Length != acknowledged.Load() {
			t.Errorf("the list has %d entries, and %d were acknowledged", got.Length, acknowledged.Load())
		}
		for _, n := range c {
			if strings.Contains(n.Log(), "refused a peer") {
				t.Errorf("%s refused a peer", n.Name)
			}
		}
	})
}
