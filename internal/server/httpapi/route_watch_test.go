package httpapi

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"paxosd/node"
)

type watcher struct {
	t *testing.T
	*bufio.Reader
}

func (s *site) watch(target string, headers ...string) watcher {
	s.t.Helper()
	response := s.open("GET "+target, nil, headers...)
	if response.StatusCode != http.StatusOK || response.Header.Get("Content-Type") != "text/event-stream" {
		s.t.Fatalf("%s: got %d %v", target, response.StatusCode, response.Header)
	}
	timer := time.AfterFunc(patience, func() { response.Body.Close() })
	s.t.Cleanup(func() { timer.Stop() })
	return watcher{s.t, bufio.NewReader(response.Body)}
}

// block reads up to an empty line.
func (w watcher) block() (text string) {
	w.t.Helper()
	for !strings.HasSuffix(text, "\n\n") {
		line, err := w.ReadString('\n')
		if err != nil {
			w.t.Fatalf("after %q: %v", text, err)
		}
		text += line
	}
	return text
}

// expect reads one event for each of values, from an index on.
func (w watcher) expect(from int, values ...string) {
	w.t.Helper()
	for i, value := range values {
		got := w.block()
		for strings.HasPrefix(got, ":") {
			got = w.block()
		}
		if want := fmt.Sprintf("id: %d\ndata: %s\n\n", from+i, value); got != want {
			w.t.Fatalf("got %.100q, want %.100q", got, want)
		}
	}
}

func (w watcher) expectEnd() {
	w.t.Helper()
	if rest, err := io.ReadAll(w); err != nil || strings.Contains(string(rest), "data") {
		w.t.Errorf("got %.100q, %v", rest, err)
	}
}

func TestAWatchGivesThePastAndThenEachNewEntryOnce(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.heartbeat = time.Hour })
	early, ahead := s.watch("/lists/a/watch"), s.watch("/lists/a/watch?from=5001")
	s.do("POST /lists/a/append", `{"values":[`+count(0, 5000)+`]}`)
	late := s.watch("/lists/a/watch")
	s.do("POST /append", `{"value":"of another list"}`)
	large := quoted(3 * chunkBytes)
	s.do("POST /lists/a/append", "{\"values\":[[\r\n\"\\n\\nid: 7\"\r\n], "+large+", 2]}")
	for _, w := range []watcher{early, late} {
		w.expect(0, strings.Split(count(0, 5000), ",")...)
		w.expect(5000, `["\n\nid: 7"]`, large, "2")
	}
	ahead.expect(5001, large, "2")
}

func TestLastEventIDResumesAndOverridesFrom(t *testing.T) {
	s := newSite(t, Config{})
	s.do("POST /append", `{"values":[0,1,2,3]}`)
	s.watch("/watch", "Last-Event-ID: 0").expect(1, "1", "2", "3")
	s.watch("/watch?from=1", "Last-Event-ID: 2").expect(3, "3")
}

func TestAWatchEndsWhenItsNodeCanNoLongerFollowTheList(t *testing.T) {
	for _, end := range []func(*site){
		func(s *site) {
			s.fake.with(func() { s.fake.status.Waiting = node.ErrNoQuorum })
			s.do("GET /watch", "").rejects(noQuorum)
		},
		func(s *site) { close(s.fake.done) },
		func(s *site) {
			s.api.Close()
			s.do("GET /watch", "").rejects(stopped)
		},
	} {
		s := newSite(t, Config{}, func(l *limits) { l.heartbeat = time.Millisecond })
		w := s.watch("/watch")
		if got := w.block(); got != ": alive\n\n" {
			t.Errorf("got %q", got)
		}
		end(s)
		w.expectEnd()
	}
}

func TestAWatchOutlivesTheServersTimeouts(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) {
		l.request, l.stall, l.heartbeat = 100*time.Millisecond, 100*time.Millisecond, 300*time.Millisecond
	})
	w := s.watch("/watch")
	if got := w.block(); got != ": alive\n\n" {
		t.Errorf("got %q", got)
	}
}

func TestWatchersAreCountedAndLimited(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.watchers, l.heartbeat = 1, time.Hour })
	first := s.open("GET /watch", nil)
	s.do("GET /watch", "").rejects(busy, "1 watchers")
	s.do("GET /metrics", "").has(http.StatusOK, "paxosd_watchers 1\n")
	first.Body.Close()
	eventually(t, "the watcher that left is forgotten", func() bool { return s.api.watchers.used.Load() == 0 })
}

func TestAWatcherLooksOnlyWhenItsOwnListChanges(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.heartbeat = time.Millisecond })
	w, views := s.watch("/lists/a/watch"), 0
	w.block()
	s.fake.with(func() { s.fake.onView = func() error { views++; return nil } })
	for range 10 {
		s.do("POST /lists/b/append?tail=0", `{"value":1}`)
	}
	s.do("POST /lists/a/append?tail=0", `{"value":1}`)
	w.expect(0, "1")
	s.fake.with(func() {
		if views != 1 {
			t.Errorf("it has looked %d times", views)
		}
	})
}

func TestAnEventSourceIsToldWhereItStartsAndIsNeverTurnedAwayForGood(t *testing.T) {
	const accept = "Accept: text/event-stream"
	s := filled(t, 3)
	for _, c := range []struct{ target, last, want string }{
		{"/lists/a/watch?from=2", "", "id: 1\n\n"}, {"/watch", "", "id: -1\n\n"}, {"/lists/a/watch?from=2", "-1", "id: -1\n\n"},
	} {
		if got := s.watch(c.target, accept, "Last-Event-ID: "+c.last).block(); got != c.want {
			t.Errorf("%+v begins with %q", c, got)
		}
	}
	if got := s.do("GET /watch", "").header.Get("X-Accel-Buffering"); got != "no" {
		t.Errorf("nginx is told %q", got)
	}
	s.fake.with(func() { s.fake.status.Waiting = fmt.Errorf("%w:\n\ndata: 1", node.ErrNoQuorum) })
	w := s.watch("/watch", accept)
	if got := w.block(); !strings.HasPrefix(got, "retry: 1000\n: no_quorum: ") || strings.Count(got, "\n") != 3 {
		t.Errorf("got %q", got)
	}
	w.expectEnd()
	s.do("GET /watch?from=x", "", accept).rejects(badRequest)
}

func TestOnlyFirefoxsEventSourceIsToldItsStartInAnEvent(t *testing.T) {
	const (
		accept, noCache = "Accept: text/event-stream", "Cache-Control: no-cache"
		firefox         = "User-Agent: Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
		chromium        = "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"
	)
	s := filled(t, 3)
	for _, c := range []struct {
		headers []string
		want    string
	}{
		{[]string{accept, noCache, firefox}, "id: 1\nevent: start\ndata\n\n"},
		{[]string{accept, firefox}, "id: 1\n\n"},
		{[]string{accept, noCache, chromium}, "id: 1\n\n"},
		{[]string{accept, noCache}, "id: 1\n\n"},
		{[]string{noCache, firefox}, "id: 2\ndata: 2\n\n"},
	} {
		if got := s.watch("/lists/a/watch?tail=1", c.headers...).block(); got != c.want {
			t.Errorf("with %q, the stream begins with %q", c.headers, got)
		}
	}
}

func TestAWatchCanStartSomeEntriesBeforeTheEnd(t *testing.T) {
	s := filled(t, 5)
	s.do("POST /lists/a/trim", `{"before":1}`).has(http.StatusOK)
	rounds := s.fake.roundsSoFar()
	none, two, all := s.watch("/lists/a/watch?tail=0"), s.watch("/lists/a/watch?tail=2"), s.watch("/lists/a/watch?tail=99")
	resumed := s.watch("/lists/a/watch?tail=0", "Last-Event-ID: 2")
	if asked := s.fake.roundsSoFar() - rounds; asked != 3 {
		t.Errorf("the cluster was asked %d times; a node that lags must ask where the end is, unless the watch resumes", asked)
	}
	s.do("POST /lists/a/append", `{"value":5}`)
	none.expect(5, "5")
	two.expect(3, "3", "4", "5")
	all.expect(1, "1", "2", "3", "4", "5")
	resumed.expect(3, "3", "4", "5")
	for _, query := range []string{"tail=-1", "tail=", "tail=x", "tail=1&tail=2", "tail=1&from=0", "tail=1&since=1m"} {
		s.do("GET /lists/a/watch?"+query, "").rejects(badRequest, "tail")
	}
}
