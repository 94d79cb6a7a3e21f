package httpapi

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"paxosd/node"
)

func TestHealthRoutesSayWhatIsWrong(t *testing.T) {
	s := newSite(t, Config{})
	s.do("GET /readyz", "").is(`{"status":"ok"}`)
	s.fake.with(func() { s.fake.status.Waiting = fmt.Errorf("1 of 3 members reachable: %w", node.ErrNoQuorum) })
	s.do("GET /readyz", "").rejects(noQuorum, "1 of 3 members reachable")
	s.do("HEAD /readyz", "").has(http.StatusServiceUnavailable)
	s.do("GET /status", "").has(http.StatusOK, `"leader":null`, `"ready":false,"waiting":"1 of 3`)
	s.do("GET /livez", "").is(`{"status":"ok"}`)
	close(s.fake.done)
	s.do("GET /livez", "").rejects(stopped)
}

func TestStatusShowsAllThatTheNodeKnows(t *testing.T) {
	s := newSite(t, Config{})
	s.fake.with(func() {
		s.fake.status = node.Status{
			Name: "n1", Cluster: "c", Format: 1, Mode: node.Leader, Leader: "n2", LeaderAddress: "h:2", Ballot: "3.n2", Applied: 9,
			Members: []node.Member{{Name: "n3", Address: "h:3", Weight: 1, Vacant: true}},
			Peers:   []node.Peer{{Name: "n2", Address: "h:2", Reachable: true, Applied: 7, Lag: 2, Format: 2, Standing: "in_doubt"}},
			Recent:  []node.Slot{{Slot: 9, Origin: "n2", Commands: 4}}, Commands: 5, Conflicts: 6,
		}
	})
	s.do("GET /status", "").is(`{"id":"n1","cluster":"c","format":1,"mode":"leader","leader":"n2","leader_address":"h:2","ballot":"3.n2",` +
		`"applied_slot":9,"ready":true,"waiting":null,"members":[{"id":"n3","address":"h:3","weight":1,"vacant":true}],` +
		`"peers":[{"id":"n2","address":"h:2","reachable":true,"applied_slot":7,"lag":2,"format":2,"standing":"in_doubt"}],` +
		`"recent":[{"slot":9,"origin":"n2","commands":4}],"commands":5,"conflicts":6}`)
}

func TestProfilesAreServedByName(t *testing.T) {
	s := newSite(t, Config{})
	s.do("GET /debug/pprof/goroutine?debug=1", "").has(http.StatusOK, "TestProfilesAreServedByName")
	s.do("GET /debug/pprof/cmdline", "").rejects(notFound, "heap")
	s.do("GET /debug/pprof/heap?seconds=1&debug=1", "").rejects(badRequest)
	s.do("GET /debug/pprof/profile?seconds=601", "").rejects(badRequest, "1 to 600")
	s.api.profiles.tryTake(1, 1)
	s.do("GET /debug/pprof/profile?seconds=1", "").rejects(busy)
	s.api.profiles.release(1)
	s.do("GET /debug/pprof/profile?seconds=1", "").has(http.StatusOK, "\x1f\x8b") // gzip
}

func TestOnlySoManyBackupsRunAtOnce(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.backups = 1 })
	proceed, cancel := context.WithCancel(t.Context())
	defer cancel()
	text := strings.Repeat("x", chunkBytes)
	s.fake.onBackup = func(_ context.Context, w io.Writer) error {
		_, err := io.WriteString(w, text)
		<-proceed.Done()
		return err
	}
	first := s.open("GET /backup", nil)
	s.do("GET /backup", "").rejects(busy)
	cancel()
	s.read(first).has(http.StatusOK, text)
	s.do("GET /backup", "").has(http.StatusOK, text)
}

func TestMetricsExistAtZeroAndCount(t *testing.T) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector())
	s := newSite(t, Config{Registry: registry})
	const appends, errors = `paxosd_request_duration_seconds_count{route="append"} `, `paxosd_request_errors_total{code="bad_request"} `
	scrape := s.do("GET /metrics", "").has(http.StatusOK, appends+"0\n", errors+"0\n", "go_goroutines", "process_cpu_seconds_total")
	if problems, err := promlint.New(strings.NewReader(scrape.body)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("got %v, %v", problems, err)
	}
	s.do("POST /append", `{"value":1}`)
	s.do("POST /lists/a/append", `{}`)
	s.do("GET /metrics", "").has(http.StatusOK, appends+"2\n", errors+"1\n")
}
