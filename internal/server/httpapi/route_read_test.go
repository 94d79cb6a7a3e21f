package httpapi

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"

	"paxosd/node"
)

func TestAReadOrAWatchStartsAtATime(t *testing.T) {
	s := filled(t, 2)
	s.fake.pass(time.Hour)
	between := s.fake.Time().In(time.FixedZone("", 3600)).Format(time.RFC3339)
	s.fake.pass(time.Hour)
	s.do("POST /lists/a/append", `{"value":2}`)
	s.fake.pass(time.Minute)
	for _, since := range []string{"10m", between, strings.Replace(between, "+", "%2B", 1)} {
		s.do("GET /lists/a?since="+since, "").is(`{"from":2,"length":3,"list":[2]}`)
		s.watch("/lists/a/watch?since="+since).expect(2, "2")
	}
	s.do("GET /lists/a?since=3h&limit=1", "").is(`{"from":0,"length":3,"list":[0]}`)
	s.do("GET /lists/a?since=1s", "").is(`{"from":3,"length":3,"list":[]}`)
	s.watch("/lists/a/watch?since=3h", "Last-Event-ID: 1").expect(2, "2")

	later := s.watch("/lists/a/watch?since=" + s.fake.Time().Add(time.Minute).UTC().Format(time.RFC3339))
	s.do("POST /lists/a/append", `{"value":3}`)
	s.fake.pass(time.Hour)
	s.do("POST /lists/a/append", `{"value":4}`)
	later.expect(4, "4")
}

// poll starts a long poll, and returns once it waits.
func (s *site) poll(target string) func() reply {
	s.t.Helper()
	rounds, conn := s.fake.roundsSoFar(), s.dial("GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n", target)
	eventually(s.t, "the poll has begun", func() bool { return s.fake.roundsSoFar() > rounds })
	return func() reply { return s.answer(conn, "GET", target) }
}

func TestALongPollWaitsForAnEntryOfItsList(t *testing.T) {
	s := filled(t, 2, func(l *limits) { l.heartbeat, l.requests = time.Millisecond, 1 })
	s.do("GET /lists/a?from=1&wait=10m", "").is(`{"from":1,"length":2,"list":[1]}`)
	s.do("GET /lists/a?from=2&wait=10ms", "").is(`{"from":2,"length":2,"list":[]}`)
	s.fake.pass(time.Minute)
	next, ahead, byTime := s.poll("/lists/a?from=2&wait=10m&limit=1"), s.poll("/lists/a?from=4&wait=10m"), s.poll("/lists/a?since=0s&wait=10m")
	s.do("POST /lists/b/append", `{"value":0}`).has(http.StatusOK) // the polls have not taken the one request
	s.do("POST /lists/a/append", `{"values":[2,3]}`)
	next().is(`{"from":2,"length":4,"list":[2]}`)
	byTime().is(`{"from":2,"length":4,"list":[2,3]}`)
	s.do("POST /lists/a/append", `{"value":4}`)
	ahead().is(`{"from":4,"length":5,"list":[4]}`)
}

func TestALongPollEndsWithTheReasonWhenItsNodeCannotFollowTheList(t *testing.T) {
	for want, end := range map[kind]func(*site){
		noQuorum: func(s *site) { s.fake.with(func() { s.fake.status.Waiting = node.ErrNoQuorum }) },
		stopped:  func(s *site) { s.api.Close() },
	} {
		s := newSite(t, Config{}, func(l *limits) { l.heartbeat, l.watchers = time.Millisecond, 1 })
		answer := s.poll("/list?from=0&wait=10m")
		s.do("GET /list?from=0&wait=1s", "").rejects(busy)
		end(s)
		answer().rejects(want)
	}
}

func TestARequestForAnotherClusterIsRefusedOnEveryRoute(t *testing.T) {
	s := newSite(t, Config{})
	id := s.fake.Status().Cluster
	for _, e := range s.endpoints() {
		if e.operation.Security != nil && len(*e.operation.Security) == 0 {
			continue
		}
		rounds := s.fake.roundsSoFar()
		got := s.do(e.line, e.body, "Paxosd-Cluster: restored").rejects(otherCluster, id, "'restored'")
		if s.fake.roundsSoFar() != rounds || got.header.Get("Paxosd-Cluster") != id {
			t.Errorf("%s reached the cluster, or names it as %q", e.line, got.header.Get("Paxosd-Cluster"))
		}
		s.do(e.line, e.body, "Paxosd-Cluster: "+id).has(http.StatusOK)
	}
	s.do("GET /watch?cluster=restored", "").rejects(otherCluster)

	s = newSite(t, Config{})
	s.fake.with(func() { s.fake.status.Cluster = "" })
	s.do("GET /list?consistency=local", "", "Paxosd-Cluster: "+id).rejects(notReady)
}

func TestHeadAnswersAsGetDoesAndEnds(t *testing.T) {
	s := filled(t, 10_000)
	for _, e := range s.endpoints() {
		if e.method != http.MethodGet {
			continue
		}
		target := strings.TrimPrefix(e.line, "GET ")
		conn := s.dial("HEAD %s HTTP/1.1\r\nHost: localhost\r\n\r\n", target)
		get, head := s.do(e.line, ""), s.answer(conn, "HEAD", target)
		if head.status != get.status || head.header.Get("Content-Type") != get.header.Get("Content-Type") {
			t.Errorf("HEAD %s gives %d %v", target, head.status, head.header)
		}
		if size := head.header.Get("Content-Length"); size != "" && size != get.header.Get("Content-Length") && target != "/metrics" && !strings.Contains(target, "pprof") {
			t.Errorf("HEAD %s gives the length %s", target, size)
		}
		fmt.Fprint(conn, "GET /livez HTTP/1.1\r\nHost: localhost\r\n\r\n")
		s.answer(conn, "GET", "/livez").is(`{"status":"ok"}`)
	}
}

func TestOnlyABrowserIsSentFromTheRootToThePage(t *testing.T) {
	const browser = "Accept: text/html,application/xhtml+xml,*/*;q=0.8"
	s := newSite(t, Config{Mount: func(r chi.Router) { r.Get("/ui", http.NotFound) }})
	if got := s.do("GET /", "", browser); got.status != http.StatusFound || got.header.Get("Location") != "ui" {
		t.Errorf("got %d %v", got.status, got.header)
	}
	s.do("GET /", "").rejects(notFound, "POST /append")
	newSite(t, Config{}).do("GET /", "", browser).rejects(notFound)
}
