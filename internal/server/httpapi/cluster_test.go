package httpapi

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"paxosd/internal/server/service"
	"paxosd/internal/testing/nodetest"
	"paxosd/node"
)

func startCluster(t *testing.T, size int, mode node.Mode) (*nodetest.Cluster, []*site) {
	t.Helper()
	cluster := nodetest.Start(t, size, func(cfg *node.Config) { cfg.Machine, cfg.Mode = service.Machine, mode })
	sites := make([]*site, size)
	for i, n := range cluster.Nodes {
		sites[i] = serve(t, New(n, Config{Loopback: true}))
	}
	return cluster, sites
}

func TestAnyNodeTakesAnyRequest(t *testing.T) {
	for _, mode := range []node.Mode{node.Leaderless, node.Leader} {
		_, sites := startCluster(t, 3, mode)
		w := sites[2].watch("/watch")
		for i, s := range sites {
			s.do("POST /append", fmt.Sprintf(`{"value":%d}`, i)).has(http.StatusOK, `"list":[`+count(0, i+1)+`]`)
			sites[(i+1)%3].do("GET /list?tail=1", "").is(fmt.Sprintf(`{"from":%d,"length":%d,"list":[%d]}`, i, i+1, i))
		}
		w.expect(0, "0", "1", "2")
		sites[0].watch("/watch", "Last-Event-ID: 1").expect(2, "2")
		sites[0].do("POST /locks/l/lock", `{"owner":"a"}`).is(`{"status":"ok","token":1}`)
		sites[1].do("GET /locks/l", "").is(`{"status":"locked","by":"a","token":1}`)
		sites[2].do("POST /locks/l/lock", `{"owner":"b"}`).rejects(locked)
		sites[2].do("GET /status", "").has(http.StatusOK, `"mode":"`+mode.String()+`"`)
	}
}

func TestOneKeyGetsOneReplyFromEveryNodeAtAnyTime(t *testing.T) {
	cluster, sites := startCluster(t, 3, node.Leaderless)
	sites[0].do("POST /append", `{"values":[`+count(0, 1500)+`]}`).has(http.StatusOK)
	requests := map[string]string{
		"POST /append":         `{"value":"once"}`,
		"POST /append?tail=1":  `{"value":"late","expect_length":2}`,
		"POST /txn":            `{"ops":[{"op":"read","list":"default"},{"op":"append","list":"b","value":1}]}`,
		"POST /locks/l/lock":   `{"owner":"a"}`,
		"POST /locks/m/unlock": `{"owner":"a"}`,
	}
	first := map[string]string{}
	for line, body := range requests {
		replies := make([]string, len(sites))
		var all sync.WaitGroup
		for i, s := range sites {
			all.Go(func() { replies[i] = s.do(line, body, "Idempotency-Key: "+line).body })
		}
		all.Wait()
		first[line] = replies[0]
		if replies[1] != replies[0] || replies[2] != replies[0] {
			t.Errorf("%s: got %.100q", line, replies)
		}
	}
	sites[1].do("POST /append", `{"values":[`+count(0, 5000)+`]}`).has(http.StatusOK, `"index":1501,`)
	sites[1].do("POST /locks/l/unlock", `{"owner":"a"}`).has(http.StatusOK)

	cluster.Stop(2)
	cluster.Restart(2)
	sites[2] = serve(t, New(cluster.Nodes[2], Config{}))
	eventually(t, "the node is back", func() bool { return sites[2].do("GET /readyz", "").status == http.StatusOK })
	for _, s := range sites {
		for line, body := range requests {
			if got := s.do(line, utf16LE(" "+body), "Idempotency-Key: "+line).body; got != first[line] {
				t.Errorf("%s: got %.100s, and first %.100s", line, got, first[line])
			}
		}
		s.do("POST /append", `{"value":"other"}`, "Idempotency-Key: POST /append").rejects(keyReused)
		s.do("POST /lists/b/append", `{"value":"once"}`, "Idempotency-Key: POST /append").rejects(keyReused)
		s.do("GET /lists/b", "").has(http.StatusOK, `"length":1,`)
		s.do("GET /locks/l", "").is(`{"status":"free"}`)
	}
}

func TestANodeWithoutAQuorumTellsTheTruth(t *testing.T) {
	cluster, sites := startCluster(t, 3, node.Leaderless)
	sites[0].do("POST /append", `{"value":"before"}`).has(http.StatusOK)
	cluster.Isolate(0)
	doubtful := sites[0].do("POST /append?timeout=100ms", `{"value":"doubtful"}`)
	if doubtful.status != http.StatusGatewayTimeout {
		doubtful.has(http.StatusServiceUnavailable)
	}
	sites[0].do("GET /list?timeout=100ms", "").has(http.StatusServiceUnavailable, `"rejected"`)
	eventually(t, "the node notices", func() bool { return sites[0].do("GET /readyz", "").status != http.StatusOK })
	sites[0].do("POST /append?timeout=100ms", `{"value":"rejected"}`).rejects(noQuorum, "1 of 3")
	sites[0].do("GET /list?consistency=local", "").has(http.StatusOK, `"list":["before"]`)

	cluster.Heal()
	eventually(t, "the node is back", func() bool { return sites[0].do("GET /readyz", "").status == http.StatusOK })
	final := sites[0].do("POST /append", `{"value":"after"}`).has(http.StatusOK).body
	if strings.Contains(final, "rejected") || (strings.Contains(final, "doubtful") && doubtful.status != http.StatusGatewayTimeout) {
		t.Errorf("a rejected value is in %s", final)
	}
}

func TestRepliesNameTheLeaderAndFollowersRedirectToIt(t *testing.T) {
	cluster, sites := startCluster(t, 3, node.Leader)
	sites[0].do("POST /append", `{"value":1}`).has(http.StatusOK)
	for i, s := range sites {
		eventually(t, "a reply agrees with the node's status", func() bool {
			got, status := s.do("GET /list?redirect=true", ""), cluster.Nodes[i].Status()
			location := "http://" + status.LeaderAddress + "/list"
			if status.Leader == status.Name {
				location = ""
			}
			return status.Leader != "" && got.header.Get("Location") == location &&
				got.header.Get("Paxosd-Node") == status.Name && got.header.Get("Paxosd-Leader") == status.Leader
		})
	}
}

func TestOperatorRoutesReachARealNode(t *testing.T) {
	cluster, sites := startCluster(t, 1, node.Leaderless)
	s := sites[0]
	spare := newSite(t, Config{}).server.Listener.Addr().String()
	s.do("POST /members", `{"id":"spare","address":"`+spare+`","weight":0}`).has(http.StatusOK, `"id":"spare"`)
	s.do("POST /members", `{"id":"other"}`).rejects(badRequest, "'address' is missing")
	s.do("POST /members", `{"id":"spare","weight":0}`).has(http.StatusOK, `"address":"`+spare+`","weight":0`)
	if got := s.do("DELETE /members/spare", "").has(http.StatusOK); strings.Contains(got.body, "spare") {
		t.Errorf("got %s", got.body)
	}
	s.do("DELETE /members/spare", "").rejects(noSuchMember)
	s.do("DELETE /members/"+cluster.Nodes[0].Status().Name, "").rejects(refused)
	if err := node.Restore(t.TempDir(), strings.NewReader(s.do("GET /backup", "").has(http.StatusOK).body)); err != nil {
		t.Error(err)
	}

	// The largest body fits in a command.
	value := quoted(maxBodyBytes/4 - 4)
	s.do("POST /append", `{"values":[`+strings.Repeat(value+",", 3)+value+`]}`).has(http.StatusOK, `"length":4,`)
}

func TestPeerRoutesAreMountedAndGuarded(t *testing.T) {
	cluster := nodetest.Start(t, 1, func(cfg *node.Config) { cfg.Machine, cfg.Secret = service.Machine, "s" })
	s := serve(t, New(cluster.Nodes[0], Config{Keys: keys(t, "s", "t", ""), Loopback: true}))
	for _, line := range []string{"POST /peer/messages", "POST /peer/snapshot"} {
		s.do(line, "").rejects(unauthorized)
		s.do(line, "", "Authorization: Bearer t").rejects(unauthorized)
		s.do(line, "", "Authorization: Bearer s", "Origin: http://rebound.example").rejects(forbidden)
	}
}
