package httpapi

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"paxosd/internal/engine/connlimit"

	"paxosd/internal/server/input"
	"paxosd/rsm/list"
)

const postHeader = "POST /append HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"

func expectHangUp(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the server kept the connection")
	}
}

func TestAClientThatStopsSendingIsDropped(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) {
		l.header, l.request, l.idle = 300*time.Millisecond, 300*time.Millisecond, time.Millisecond
	})
	midBody := s.dial(postHeader+"{", 11)
	for _, conn := range []net.Conn{
		s.dial(""),
		s.dial("POST /append HTTP/1.1\r\nHost:"),
		s.dial("POST /nowhere HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n"),
		s.dial("GET /livez HTTP/1.1\r\nHost: localhost\r\n\r\n"),
	} {
		expectHangUp(t, conn)
	}
	s.answer(midBody, "POST", "/append").rejects(slowBody, "300ms")
	s.unharmed()
}

func TestLargeBodiesShareAQuotaThatSmallOnesDoNotNeed(t *testing.T) {
	const size = 4 * smallBodyBytes
	s := newSite(t, Config{}, func(l *limits) { l.bodyBytes = size })
	large := `{"value":` + quoted(size/2) + `}`
	s.dial(postHeader, size)
	eventually(t, "the header has arrived", func() bool { return s.api.requests.used.Load() == 1 })
	s.do("POST /append", large).has(http.StatusOK)

	hog := s.dial(postHeader+"%s", size, strings.Repeat(" ", size-1))
	eventually(t, "the quota is used up", func() bool { return s.api.bodyBytes.used.Load() == size })
	s.do("POST /append", large).rejects(busy, "large requests")
	s.do("POST /append", `{"value":1}`).has(http.StatusOK)
	hog.Close()
	eventually(t, "the quota is free", func() bool { return s.api.bodyBytes.used.Load() == 0 })
	s.do("POST /append", large).has(http.StatusOK, `"length":3,`)
}

func TestAClientThatStopsReadingHoldsOneChunkAndIsDropped(t *testing.T) {
	const values = 4
	s := newSite(t, Config{}, func(l *limits) { l.stall = 300 * time.Millisecond })
	value := []byte(quoted(input.MaxValueBytes))
	for range values {
		if _, err := s.fake.Invoke(t.Context(), list.Append(defaultList, value)); err != nil {
			t.Fatal(err)
		}
	}
	for target, held := range map[string]*quota{"/list": &s.api.requests, "/watch": &s.api.watchers} {
		s.fake.with(func() { s.fake.state.BytesRead = 0 })
		conn := s.dial("GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n", target)
		if _, err := conn.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
		eventually(t, "the client is dropped", func() bool { return held.used.Load() == 0 && len(s.api.largeValues) == 0 })
		s.fake.with(func() {
			if read := s.fake.state.BytesRead; read >= (values-1)*len(value) {
				t.Errorf("%s read %d bytes for a client that took none", target, read)
			}
		})
		expectHangUp(t, conn)
	}
}

func TestOnlySoManyRepliesHoldALargeValue(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.largeValues = 1 })
	large := quoted(chunkBytes + 1)
	s.do("POST /append", `{"values":[1,`+large+`]}`).has(http.StatusOK)
	s.api.largeValues <- struct{}{}
	s.do("GET /list?limit=1", "").has(http.StatusOK)
	<-s.api.largeValues
	s.afterWaitingFor(s.api.largeValues, "/list").is(`{"from":0,"length":2,"list":[1,` + large + `]}`)
}

func TestOnlySoManyRepliesReadTheStoreAtOnce(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.readers = 1 })
	s.do("POST /append", `{"value":1}`).has(http.StatusOK)
	s.afterWaitingFor(s.api.readers, "/list").has(http.StatusOK, `"list":[1]`)
	for _, target := range []string{"/list?limit=0", "/lists/none/watch", "/lists/a/retention", "/lists", "/locks", "/locks/a"} {
		s.afterWaitingFor(s.api.readers, target).has(http.StatusOK)
	}
}

// afterWaitingFor checks that a GET waits while room is taken.
func (s *site) afterWaitingFor(room chan struct{}, target string) reply {
	s.t.Helper()
	room <- struct{}{}
	conn := s.dial("GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n", target)
	_ = conn.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		s.t.Fatalf("the reply did not wait: %v", err)
	}
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	<-room
	defer conn.Close() // a watch would not end
	return s.answer(conn, "GET", target)
}

func TestAFloodGetsQuickRefusalsWhileTheHealthRoutesAnswer(t *testing.T) {
	const admitted, flood = 20, 300
	s := newSite(t, Config{}, func(l *limits) { l.requests = admitted })
	proceed, cancel := context.WithCancel(t.Context())
	defer cancel()
	s.fake.with(func() { s.fake.onRound = func(context.Context) error { <-proceed.Done(); return nil } })
	var waiting []net.Conn
	for range admitted {
		waiting = append(waiting, s.dial(postHeader+`{"value":1}`, 11))
	}
	eventually(t, "the node is full", func() bool { return s.fake.roundsSoFar() == admitted })
	for range flood {
		s.answer(s.dial(postHeader+`{"value":2}`, 11), "POST", "/append").rejects(busy)
	}
	for _, path := range []string{"/livez", "/readyz", "/status", "/metrics"} {
		s.do("GET "+path, "").has(http.StatusOK)
	}
	cancel()
	for _, conn := range waiting {
		s.answer(conn, "POST", "/append").has(http.StatusOK)
	}
	s.do("GET /list", "").has(http.StatusOK, `"list":[`+strings.Repeat("1,", admitted-1)+`1]`)
}

func TestWhenClientsHaveAllTheirConnectionsOnlyOperatorsAreServed(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.header = time.Hour })
	s.server = httptest.NewUnstartedServer(s.api)
	connections := connlimit.Limit(s.server.Config, 8, slog.New(slog.DiscardHandler))
	s.server.Start()
	defer s.server.Close()
	var held net.Conn
	for range connections.ClientLimit() {
		held = s.dial("GET /list HTTP/1.1\r\nHost: localhost\r\n\r\n")
		s.answer(held, "GET", "/list").has(http.StatusOK)
	}
	s.do("POST /append", `{"value":1}`).rejects(busy, "ulimit -n")
	for _, line := range []string{"GET /livez", "GET /readyz", "GET /status", "GET /metrics", "DELETE /members/n4"} {
		s.do(line, "").has(http.StatusOK)
	}
	held.Close()
	eventually(t, "there is room again", func() bool {
		return s.do("GET /list", "").status == http.StatusOK
	})
}

func TestLargeTransactionsAndPagesShareAQuotaThatSmallOnesDoNotNeed(t *testing.T) {
	s := newSite(t, Config{})
	var appends []string
	for i := range 300 {
		appends = append(appends, fmt.Sprintf(`{"op":"append","list":"%0200d","value":1}`, i))
		s.do(fmt.Sprintf("POST /locks/%0200d/lock", i), `{"owner":"a"}`)
	}
	large := [][2]string{{"POST /txn", `{"ops":[` + strings.Join(appends, ",") + `]}`}, {"GET /lists", ""}, {"GET /locks", ""}}
	for _, r := range large {
		s.do(r[0], r[1]).has(http.StatusOK)
	}
	eventually(t, "the quota is free", func() bool { return s.api.heldBytes.tryTake(s.api.limits.heldBytes, s.api.limits.heldBytes) })
	for _, r := range large {
		s.do(r[0], r[1]).rejects(busy, "large transactions and pages")
	}
	s.do("POST /txn", `{"ops":[`+appends[0]+`]}`).has(http.StatusOK, `"length":2`)
	s.do("GET /lists?limit=10", "").has(http.StatusOK)
	s.do("GET /locks?limit=10", "").has(http.StatusOK)
}

func TestOnlySoManyProfilesAreSentAtOnce(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.dumps = 1 })
	s.do("GET /debug/pprof/threadcreate", "").has(http.StatusOK)
	eventually(t, "the quota is free", func() bool { return s.api.dumps.tryTake(1, 1) })
	s.do("GET /debug/pprof/threadcreate", "").rejects(busy, "profiles")
}

func TestARefusalDoesNotWaitForItsBodyAndABodyThatPausesIsDropped(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.linger = time.Hour })
	s.answer(s.dial(postHeader, 2*maxBodyBytes), "POST", "/append").rejects(tooLarge)
	s = newSite(t, Config{}, func(l *limits) { l.linger = time.Millisecond })
	expectHangUp(t, s.dial(postHeader, 2*maxBodyBytes))
	expectHangUp(t, s.dial("POST /nowhere HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n"))
}

func TestABodyThatNeverEndsIsNotDiscardedForEver(t *testing.T) {
	s := newSite(t, Config{}, func(l *limits) { l.request = 300 * time.Millisecond })
	conn := s.dial(postHeader, int64(1)<<50)
	var err error
	for piece := make([]byte, smallBodyBytes); err == nil; time.Sleep(time.Millisecond) {
		_, err = conn.Write(piece)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the server kept the connection")
	}
}
