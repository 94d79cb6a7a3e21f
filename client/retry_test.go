package client

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func after(wait string, reply http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Retry-After", wait)
		reply(w, r)
	}
}

// A timeline stands in for the network in a synctest bubble. It notes when each host is asked.
type timeline struct {
	began   time.Time
	replies map[string][]http.HandlerFunc // the last of each is repeated
	asked   map[string][]time.Duration
	warned  []string
}

func (l *timeline) RoundTrip(r *http.Request) (*http.Response, error) {
	replies, w := l.replies[r.Host], httptest.NewRecorder()
	replies[min(len(l.asked[r.Host]), len(replies)-1)](w, r)
	l.asked[r.Host] = append(l.asked[r.Host], time.Since(l.began))
	return w.Result(), nil
}

// onTimeline gives a client of the hosts a and b, or of a alone.
func onTimeline(t *testing.T, timeout time.Duration, a, b []http.HandlerFunc) (*Client, *timeline) {
	l := &timeline{began: time.Now(), replies: map[string][]http.HandlerFunc{"a": a, "b": b}, asked: map[string][]time.Duration{}}
	c := newClient(t, timeout, []string{"a", "b"}[:1+min(len(b), 1)]...)
	c.transport.RegisterProtocol("http", l)
	c.warner.warn = func(err error) { l.warned = append(l.warned, err.Error()) }
	return c, l
}

func inTurn(replies ...http.HandlerFunc) []http.HandlerFunc { return replies }

func TestAnEndpointIsLeftAloneForItsRetryAfter(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"3": 3 * time.Second, "Sat, 01 Jan 2000 00:00:04 GMT": 4 * time.Second, // a bubble starts at midnight
		"0": 0, "": 0, "-5": 0, "soon": 0, "Fri, 31 Dec 1999 00:00:00 GMT": 0,
	} {
		for _, refusal := range inTurn(noQuorum, says(429, "slow down")) {
			synctest.Test(t, func(t *testing.T) {
				c, l := onTimeline(t, 0, inTurn(after(header, refusal), appends), nil)
				if _, err := c.Append(t.Context(), "", 1); err != nil {
					t.Fatal(err)
				}
				if got := l.asked["a"][1]; got < want || got > want+minPause {
					t.Errorf("with %q it asked again after %v", header, got)
				}
			})
		}
	}
}

func TestARetryAfterHoldsUpNoOtherEndpoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, l := onTimeline(t, 0, inTurn(after("2", noQuorum), appends), inTurn(noQuorum))
		if _, err := c.Append(t.Context(), "", 1); err != nil {
			t.Fatal(err)
		}
		a, b := l.asked["a"], l.asked["b"]
		if len(a) != 2 || a[1] < 2*time.Second || a[1] > 2*time.Second+maxPause || b[0] != 0 || b[1] > minPause || len(b) > 15 {
			t.Errorf("it asked a at %v and b at %v", a, b)
		}
	})
}

func TestACallThatCannotWaitOutARetryAfterEndsAtOnceAndSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, l := onTimeline(t, 0, inTurn(after("3600", noQuorum)), inTurn(after("10", noQuorum)))
		_, err := c.Append(t.Context(), "", 1)
		checkError(t, err, ErrRejected, "no_quorum")
		if want := "http://a: because (it asks to be left alone for 1h0m0s); http://b: because"; err.Error() != want || time.Since(l.began) > 0 {
			t.Errorf("after %v: %v", time.Since(l.began), err)
		}
	})
}

func TestANodeThatIsBusyAndClosesHasRejectedTheWrite(t *testing.T) {
	full := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Connection", "close")
		after("3600", fails(503, "busy", "rejected"))(w, r)
	}
	first := newFake(t, full)
	_, err := newClient(t, 0, first.URL, newFake(t, full).URL).Append(t.Context(), "", 1)
	checkError(t, err, ErrRejected, "busy")
	if index, err := newClient(t, 0, first.URL, newFake(t, appends).URL).Append(t.Context(), "", 1); index != 7 || first.count() != 2 {
		t.Errorf("%d, %v, after %d requests to the full node", index, err, first.count())
	}
}

func TestForbiddenIsDefiniteAndIsNotTriedAgain(t *testing.T) {
	node, other := newFake(t, fails(403, "forbidden", "rejected")), newFake(t, appends)
	c := newClient(t, 0, node.URL, other.URL)
	_, appended := c.Append(t.Context(), "", 1)
	_, trimmed := c.Trim(t.Context(), "", 1)
	_, watched := collect(c.Watch(t.Context(), "", 0), -1)
	_, fetched := c.Do(t.Context(), http.MethodGet, "/backup", nil)
	errs := []error{appended, trimmed, watched, fetched}
	for _, err := range errs {
		checkError(t, err, ErrRejected, "forbidden")
		if !errors.Is(err, ErrForbidden) || err.Error() != node.URL+": because" {
			t.Errorf("%v is not ErrForbidden from %s", err, node.URL)
		}
	}
	if node.count() != len(errs) || other.count() > 0 {
		t.Errorf("%d calls made %d and %d requests", len(errs), node.count(), other.count())
	}
}

func TestClusterIDNeedsNoRightToTheDefaultList(t *testing.T) {
	node := newFake(t, fails(403, "forbidden", "rejected"), of("c1", says(200, `{"lists":[]}`)))
	if id, err := newClient(t, 0, node.URL).ClusterID(t.Context()); id != "c1" || node.requests[1].URL.Path != "/lists" {
		t.Errorf("%q, %v", id, err)
	}
}

func TestACallThatGetsNowhereNamesEachEndpointAndCauseOnce(t *testing.T) {
	t.Parallel()
	rude, full, plain := newFake(t, hangsUp), newFake(t, noQuorum), newFake(t, appends)
	urls := []string{deadURL(t), rude.URL, deadURL(t), full.URL, newFake(t, says(502, "down\n")).URL, strings.Replace(plain.URL, "http", "https", 1)}
	c := newClient(t, time.Minute, urls...)
	c.warner.warn = func(err error) { t.Errorf("it also warns: %v", err) }
	_, err := c.Len(t.Context(), "") // the last endpoint ends it
	want := urls[0] + ", " + urls[2] + ": connection refused; " + urls[1] + ": the connection was closed with no answer; " +
		urls[3] + ": because; " + urls[4] + `: it answered 502 Bad Gateway: "down"; ` + urls[5] + ": it does not speak TLS"
	if err == nil || err.Error() != want {
		t.Errorf("got  %v\nwant %s", err, want)
	}

	synctest.Test(t, func(t *testing.T) {
		c, l := onTimeline(t, 0, inTurn(noQuorum), inTurn(says(502, ""), noQuorum))
		_, err := c.Len(t.Context(), "")
		if want := `http://a, http://b: because; http://b: it answered 502 Bad Gateway: ""`; err.Error() != want || len(l.asked["b"]) < 10 || l.warned != nil {
			t.Errorf("after %d rounds: %v; it warned %q", len(l.asked["b"]), err, l.warned)
		}
	})
}

func TestAStrangeOrBrokenReplyNamesItsEndpoint(t *testing.T) {
	for _, reply := range inTurn(says(200, "<html>"), says(200, "{}"), says(404, "no")) {
		node := newFake(t, reply)
		c := newClient(t, 0, node.URL)
		_, appended := c.Append(t.Context(), "", 1)
		_, counted := c.Len(t.Context(), "")
		_, locked := c.Lock(t.Context(), "l", "me", 0)
		_, read := collect(c.Read(t.Context(), "", 0), -1)
		for _, err := range []error{appended, counted, locked, read} {
			if err == nil || strings.Count(err.Error(), node.URL+": ") != 1 {
				t.Errorf("%v does not name %s once", err, node.URL)
			}
		}
	}
	node := newFake(t, breaksAfter("half"))
	body, err := newClient(t, 0, node.URL).Do(t.Context(), http.MethodGet, "/backup", nil)
	if err != nil {
		t.Fatal(err)
	}
	defer body.Close()
	if _, err := io.ReadAll(body); !errors.Is(err, io.ErrUnexpectedEOF) || err.Error() != node.URL+": the reply broke off" {
		t.Errorf("reading gave %v", err)
	}
}

func TestAnEndpointThatIsPassedOverIsWarnedOfOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, l := onTimeline(t, 0, inTurn(noQuorum), inTurn(noQuorum, appends, mismatch, appends))
		for _, step := range []struct {
			pause    time.Duration
			warnings int
		}{{0, 1}, {forgetAfter - time.Second, 1}, {forgetAfter - time.Second, 1}, {forgetAfter, 2}} {
			time.Sleep(step.pause)
			c.endpoints.leave(1)
			_, _ = c.ForCluster("").Append(t.Context(), "", 1)
			if !slices.Equal(l.warned, slices.Repeat([]string{"http://a: because"}, step.warnings)) {
				t.Fatalf("after %v it has warned %q", time.Since(l.began), l.warned)
			}
		}
	})
}

func TestAPatientCallWarnsWhileItIsStillTrying(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, l := onTimeline(t, time.Hour, append(slices.Repeat(inTurn(noQuorum), 100), appends), nil)
		var at []time.Duration
		c.warner.warn = func(error) { at = append(at, time.Since(l.began)) }
		if _, err := c.Append(t.Context(), "", 1); err != nil || len(at) != 1 || at[0] > warnAfter {
			t.Errorf("it warned at %v, and ended with %v", at, err)
		}
	})
}

func TestAWatchWarnsOnceOfAnEndpointThatKeepsBreakingOff(t *testing.T) {
	cut := breaksAfter(": alive\n\n")
	node := newFake(t, cut, cut, says(200, ": alive\n\n"), cut, serves(asEvents))
	c := newClient(t, 0, node.URL)
	var warned []string
	c.warner.warn = func(err error) { warned = append(warned, err.Error()) }
	got, err := collect(c.Watch(t.Context(), "", 1), 4)
	if got != fromOne || !slices.Equal(warned, []string{node.URL + ": the reply broke off"}) {
		t.Errorf("%s, %v; it warned %q", got, err, warned)
	}
}
