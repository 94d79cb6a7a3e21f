package httpapi

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"paxosd/rsm/list"
)

func TestReadersThatWaitAreToldOfEntriesThatWentBeforeTheyCouldLook(t *testing.T) {
	s := filled(t, 2)
	w, poll := s.watch("/lists/a/watch?from=2"), s.poll("/lists/a?from=2&wait=10m")
	s.fake.with(func() {
		for _, command := range [][]byte{list.Append("a", []byte("2")), list.Delete("a")} {
			if _, err := s.fake.state.Apply(list.Machine, command); err != nil {
				t.Error(err)
			}
		}
	})
	s.do("POST /lists/a/append", `{"value":3}`)
	poll().rejects(trimmed).has(http.StatusGone, `"first":3`)
	if got := w.block(); !strings.HasPrefix(got, ": trimmed: ") {
		t.Errorf("the watch goes on with %q", got)
	}
	w.expectEnd()
	// Only a status other than 200 keeps a browser from coming back for ever.
	s.do("GET /lists/a/watch", "", "Accept: text/event-stream", "Last-Event-ID: 1").rejects(trimmed)
}

func TestReadersThatHaveHadEveryEntryGoOnThroughADeletion(t *testing.T) {
	s := filled(t, 2)
	w, poll := s.watch("/lists/a/watch"), s.poll("/lists/a?from=2&wait=10m")
	w.expect(0, "0", "1")
	s.do("DELETE /lists/a", "").is(`{"first":2,"length":2}`)
	s.do("POST /lists/a/append", `{"value":2}`)
	w.expect(2, "2")
	poll().is(`{"from":2,"length":3,"list":[2]}`)
}

func TestALongPollOutlivesTheServersTimeoutsAndItsOwn(t *testing.T) {
	s := filled(t, 1, func(l *limits) { l.request, l.stall = 200*time.Millisecond, 200*time.Millisecond })
	began := time.Now()
	s.do("GET /lists/a?from=1&wait=500ms&timeout=100ms", "").is(`{"from":1,"length":1,"list":[]}`)
	if took := time.Since(began); took < 500*time.Millisecond {
		t.Errorf("it waited only %v", took)
	}
}

func TestALongPollThatIsGivenUpLeavesNothingBehind(t *testing.T) {
	s := filled(t, 1)
	waiting := func() (n int) { s.fake.with(func() { n = len(s.fake.watches) }); return n }
	conn := s.dial("GET /lists/a?from=1&wait=10m HTTP/1.1\r\nHost: localhost\r\n\r\n")
	eventually(t, "the poll waits", func() bool { return waiting() == 1 })
	conn.Close()
	eventually(t, "the poll is forgotten", func() bool { return waiting() == 0 && s.api.watchers.used.Load() == 0 })
}

func TestATimeWhoseEntriesAreAllKeptIsServedAfterATrim(t *testing.T) {
	s := filled(t, 2)
	s.fake.pass(time.Hour)
	s.do("POST /lists/a/append", `{"value":2}`)
	s.do("PUT /lists/a/retention", `{"max_age":"30m"}`)
	s.do("GET /lists/a?since=30m", "").is(`{"from":2,"length":3,"list":[2]}`)
	s.do("GET /lists/a?since=2h", "").rejects(trimmed).has(http.StatusGone, `"first":2`)
	for _, since := range []string{"0001-01-01T00:00:00Z", "2562047h"} {
		s.do("GET /lists/none?since="+since, "").is(`{"from":0,"length":0,"list":[]}`)
		s.do("GET /lists/a?since="+since, "").rejects(trimmed)
	}
	s.do("GET /lists/a?since=9999-12-31T23:59:59Z", "").is(`{"from":3,"length":3,"list":[]}`)
}

func TestEveryClusterThatARequestNamesMustBeThisOne(t *testing.T) {
	s := newSite(t, Config{})
	own := "Paxosd-Cluster: " + s.fake.Status().Cluster
	s.do("POST /append", `{"value":1}`, own, "Paxosd-Cluster: other").rejects(otherCluster)
	s.do("POST /append", `{"value":1}`, "Paxosd-Cluster: ").rejects(otherCluster)
	s.do("GET /watch?cluster=other", "", own, "Accept: text/event-stream").rejects(otherCluster)
	s.do("GET /list", "", own).is(`{"from":0,"length":0,"list":[]}`)
}
