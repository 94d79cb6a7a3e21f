package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// A fake is a node that answers each request with the next of its replies, and
// then always with the last.
type fake struct {
	*httptest.Server
	mu       sync.Mutex
	requests []*http.Request
	bodies   []string
}

func newFake(t *testing.T, replies ...http.HandlerFunc) *fake {
	f := new(fake)
	f.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		f.mu.Lock()
		reply := replies[min(len(f.requests), len(replies)-1)]
		f.requests, f.bodies = append(f.requests, r), append(f.bodies, string(body))
		f.mu.Unlock()
		reply(w, r)
	}))
	t.Cleanup(f.Close)
	return f
}

func (f *fake) count() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.requests)
}

func says(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

func fails(status int, code, outcome string) http.HandlerFunc {
	return says(status, fmt.Sprintf(`{"error":{"code":%q,"message":"because","outcome":%q}}`, code, outcome))
}

// breaksAfter drops the connection in the middle of a reply.
func breaksAfter(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, text)
		w.(http.Flusher).Flush()
		hangsUp(w, r)
	}
}

func hangsUp(http.ResponseWriter, *http.Request)     { panic(http.ErrAbortHandler) }
func freezes(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

var (
	appends  = says(200, `{"index":7}`)
	noQuorum = fails(503, "no_quorum", "rejected")
	mismatch = fails(409, "length_mismatch", "rejected")
)

func newClient(t *testing.T, timeout time.Duration, urls ...string) *Client {
	c, err := New(Config{Endpoints: urls, Token: "t", Timeout: timeout})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

// deadURL refuses connections. Nothing else can take its port while the test runs.
func deadURL(t *testing.T) string { return "http://" + proctest.Address(t) }

func checkError(t *testing.T, err, outcome error, code string) {
	t.Helper()
	failure, _ := errors.AsType[*Error](err)
	if failure == nil || failure.Code != code || !errors.Is(err, outcome) || errors.Is(err, ErrUnknown) == errors.Is(err, ErrRejected) {
		t.Errorf("got %#v, want %s with code %s", err, outcome, code)
	}
}

func TestOneUnknownAttemptMakesTheCallUnknown(t *testing.T) {
	for name, c := range map[string]struct {
		first   http.HandlerFunc
		outcome error
	}{
		"rejected":             {noQuorum, ErrRejected},
		"unknown":              {fails(504, "unknown", "unknown"), ErrUnknown},
		"no reply":             {hangsUp, ErrUnknown},
		"half a reply":         {breaksAfter(`{"ind`), ErrUnknown},
		"silence":              {freezes, ErrUnknown},
		"a proxy's error page": {says(503, "<h1>down</h1>"), ErrUnknown},
		"an outcome left out":  {says(503, `{"error":{"code":"busy"}}`), ErrUnknown},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, err := newClient(t, 3*time.Second, deadURL(t), newFake(t, c.first).URL, newFake(t, mismatch).URL).Append(t.Context(), "", 1)
			checkError(t, err, c.outcome, "length_mismatch")
		})
	}
}

func TestResendInsideNetHTTPCountsAsAnAttempt(t *testing.T) {
	node := newFake(t, appends, hangsUp, mismatch)
	c := newClient(t, 0, node.URL)
	if _, err := c.Append(t.Context(), "", 1); err != nil {
		t.Fatal(err)
	}
	_, err := c.Append(t.Context(), "", 2) // on the kept connection
	checkError(t, err, ErrUnknown, "length_mismatch")
}

func TestWriteThatReachedNoNodeIsRejected(t *testing.T) {
	_, err := newClient(t, 100*time.Millisecond, deadURL(t), deadURL(t)).Append(t.Context(), "", 1)
	checkError(t, err, ErrRejected, "unreachable")
	_, err = newClient(t, 0, deadURL(t)).Append(t.Context(), "", make(chan int))
	checkError(t, err, ErrRejected, "bad_request")
}

func TestFailedReadIsNeverUnknown(t *testing.T) {
	_, err := newClient(t, 100*time.Millisecond, newFake(t, hangsUp).URL).Len(t.Context(), "")
	checkError(t, err, ErrRejected, "unreachable")
}

func TestNodeThatWaitsOutItsTimeoutStillGetsToReject(t *testing.T) {
	t.Parallel()
	node := newFake(t, func(w http.ResponseWriter, r *http.Request) {
		wait, _ := time.ParseDuration(r.FormValue("timeout"))
		time.Sleep(wait)
		noQuorum(w, r)
	})
	_, err := newClient(t, 2*time.Second, node.URL, deadURL(t)).Append(t.Context(), "", 1)
	checkError(t, err, ErrRejected, "no_quorum")
}

func TestCancelledWriteIsUnknownOnlyIfItWasSent(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	c := newClient(t, 0, newFake(t, func(w http.ResponseWriter, r *http.Request) { cancel(); freezes(w, r) }).URL)
	for _, outcome := range []error{ErrUnknown, ErrRejected} {
		_, err := c.Append(ctx, "", 1)
		checkError(t, err, outcome, "unreachable")
		if !errors.Is(err, context.Canceled) {
			t.Errorf("%v does not wrap the context's error", err)
		}
	}
}

func TestRetriesShareAKeyAndTheNextCallStartsWhereOneSucceeded(t *testing.T) {
	bad, good := newFake(t, breaksAfter(`{"index":1`)), newFake(t, noQuorum, appends)
	c := newClient(t, 0, bad.URL, good.URL)
	for range 2 {
		if index, err := c.Append(t.Context(), "a/b", "<x>"); index != 7 || err != nil {
			t.Fatal(index, err)
		}
	}
	if bad.count() != 2 || good.count() != 3 {
		t.Fatalf("%d and %d requests", bad.count(), good.count())
	}
	var keys []string
	for _, r := range slices.Concat(bad.requests, good.requests) {
		keys = append(keys, r.Header.Get("Idempotency-Key"))
		if r.URL.EscapedPath() != "/lists/a%2Fb/append" || r.Header.Get("Authorization") != "Bearer t" {
			t.Errorf("%s with %v", r.URL, r.Header)
		}
	}
	if keys[0] == "" || keys[3] == keys[4] || len(slices.Compact(slices.Clone(keys))) != 2 {
		t.Errorf("keys: %q", keys)
	}
	if bodies := slices.Compact(slices.Concat(bad.bodies, good.bodies)); !slices.Equal(bodies, []string{`{"values":["<x>"]}`}) {
		t.Errorf("bodies: %q", bodies)
	}
}

func TestWhatIsNotAPaxosdIsNeitherBelievedNorFollowed(t *testing.T) {
	other := newFake(t, appends)
	for _, reply := range []http.HandlerFunc{says(200, "<html>"), says(200, "{}"), http.RedirectHandler(other.URL, http.StatusTemporaryRedirect).ServeHTTP} {
		c := newClient(t, 0, newFake(t, reply).URL)
		_, err := c.Append(t.Context(), "", 1)
		checkError(t, err, ErrUnknown, "bad_reply")
		_, err = c.Lock(t.Context(), "l", "me", 0)
		checkError(t, err, ErrUnknown, "bad_reply")
		_, err = collect(c.Read(t.Context(), "", 0), -1)
		checkError(t, err, ErrRejected, "bad_reply")
	}
	if other.count() > 0 {
		t.Error("the token followed a redirect")
	}
}

func follower(name, leader string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Paxosd-Node", name)
		w.Header().Set("Paxosd-Leader", leader)
		appends(w, r)
	}
}

func TestClientSettlesOnTheLeaderOrElseOnAFollower(t *testing.T) {
	for name, c := range map[string]struct {
		third       http.HandlerFunc
		least, most int // of ten calls, how many go to the leader
	}{
		"reachable":    {follower("n3", "n3"), 8, 9},
		"out of reach": {hangsUp, 1, 1},
	} {
		nodes := []*fake{newFake(t, follower("n1", "n3")), newFake(t, follower("n2", "n3")), newFake(t, c.third)}
		client := newClient(t, 0, nodes[0].URL, nodes[1].URL, nodes[2].URL)
		for range 10 {
			if _, err := client.Append(t.Context(), "", 1); err != nil {
				t.Fatal(err)
			}
		}
		if got := nodes[2].count(); got < c.least || got > c.most {
			t.Errorf("a leader that is %s got %d requests", name, got)
		}
	}
}

func TestEndpointsAreTakenAsPeopleWriteThem(t *testing.T) {
	e, err := parseEndpoints([]string{"h:1", "HTTP://h:1/", "https://[::1]:1/behind/proxy/"}, false)
	if err != nil || strings.Join(e.urls, " ") != "http://h:1 http://h:1 https://[::1]:1/behind/proxy" {
		t.Errorf("%v, %v", e, err)
	}
	for _, wrong := range []string{"", ":1", "ftp://h", "n1=h:1", "http://h:x", "http://u:p@h", "h?x", "a b"} {
		if _, err := New(Config{Endpoints: []string{wrong}}); err == nil {
			t.Errorf("%q passed", wrong)
		}
	}
}

func TestKeysSortByTheirTime(t *testing.T) {
	last := ""
	for millis := int64(1); millis < time.Date(2500, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli(); millis += 1 + millis/7 {
		key := newKey(time.UnixMilli(millis))
		if key <= last {
			t.Fatalf("%s does not sort after %s", key, last)
		}
		last = key
	}
}

func TestKeysDifferThoughTheClockStandsStill(t *testing.T) {
	for _, now := range []time.Time{time.Now(), {}} {
		keys := map[string]bool{}
		for range 10_000 {
			keys[newKey(now)] = true
		}
		if len(keys) != 10_000 {
			t.Errorf("at %v, only %d keys differ", now, len(keys))
		}
	}
}
