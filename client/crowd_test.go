package client_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/client"
)

const crowdSize = 40

// appendInACrowd has each value appended by a call of its own, all at once, through a proxy
// to a real node. The proxy leaves the requests that calls share to meddle, which reports
// whether it has answered. The order of the list is checked, and the calls' errors are given.
func appendInACrowd(t *testing.T, value func(int) any, meddle func(w http.ResponseWriter, body []byte) bool) (errs [crowdSize]error) {
	node, err := url.Parse(endpoints[0])
	if err != nil {
		t.Fatal(err)
	}
	var held sync.WaitGroup
	var holding sync.Map // by key, since a call that is held asks again
	var shared atomic.Bool
	ended := make(chan struct{})
	forward := httputil.NewSingleHostReverseProxy(node)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if bytes.Contains(body, []byte("held")) {
			if _, again := holding.LoadOrStore(r.Header.Get("Idempotency-Key"), true); !again {
				held.Done()
			}
			<-ended
			fmt.Fprint(w, `{"index":0}`)
			return
		}
		var sent struct{ Values []json.RawMessage }
		_ = json.Unmarshal(body, &sent)
		if len(sent.Values) > 1 {
			shared.Store(true)
			if meddle(w, body) {
				return
			}
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		forward.ServeHTTP(w, r)
	}))
	defer proxy.Close()
	// Calls share only if they have about the same time left, which this keeps so for minutes.
	c, err := client.New(client.Config{Endpoints: []string{proxy.URL}, Timeout: 100 * time.Hour})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	list := t.Name() + time.Now().String()

	// Calls wait for company while four are under way.
	var first, running sync.WaitGroup
	defer first.Wait()
	defer close(ended)
	for range 4 {
		held.Add(1)
		first.Go(func() { _, _ = c.Append(t.Context(), list, "held") })
	}
	held.Wait()
	var indexes [crowdSize]uint64
	for i := range crowdSize {
		running.Go(func() { indexes[i], errs[i] = c.Append(t.Context(), list, value(i)) })
	}
	running.Wait()

	var stored []string
	for entry, err := range connect(t, endpoints).Read(t.Context(), list, 0) {
		if err != nil {
			t.Fatal(err)
		}
		stored = append(stored, string(entry.Value))
	}
	acknowledged := 0
	for i, err := range errs {
		if err != nil {
			continue
		}
		acknowledged++
		if stored[indexes[i]] != fmt.Sprint(i) {
			t.Errorf("%d was acknowledged at %d of %s", i, indexes[i], stored)
		}
	}
	if len(stored) != acknowledged || !shared.Load() {
		t.Errorf("%d appends were acknowledged, and the list is %s; shared: %t", acknowledged, stored, shared.Load())
	}
	return errs
}

func TestNoCallGetsTheErrorOfAnothersValueThoughAConnectionBreaks(t *testing.T) {
	bad := map[int]string{
		9:  strings.Repeat("[", 101) + strings.Repeat("]", 101),
		19: "\"caf\xe9\"",
		29: `"\ud800"`,
	}
	var seen sync.Map
	errs := appendInACrowd(t, func(i int) any {
		if text, ok := bad[i]; ok {
			return json.RawMessage(text)
		}
		return i
	}, func(_ http.ResponseWriter, body []byte) bool {
		if _, again := seen.LoadOrStore(string(body), true); !again {
			panic(http.ErrAbortHandler)
		}
		return false
	})
	for i, err := range errs {
		if failure, _ := errors.AsType[*client.Error](err); bad[i] == "" && err != nil ||
			bad[i] != "" && (!errors.Is(err, client.ErrRejected) || failure.Code != "bad_request") {
			t.Errorf("call %d got %v", i, err)
		}
	}
}

func TestNoCallFailsBecauseAProxyFindsTheSharedBodyTooLarge(t *testing.T) {
	errs := appendInACrowd(t, func(i int) any { return i }, func(w http.ResponseWriter, _ []byte) bool {
		http.Error(w, "<h1>too large</h1>", http.StatusRequestEntityTooLarge)
		return true
	})
	if err := errors.Join(errs[:]...); err != nil {
		t.Error(err)
	}
}
