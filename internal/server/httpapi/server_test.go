package httpapi

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

func TestALongReplyIsCorkedAndWholeWithAndWithoutTLS(t *testing.T) {
	for _, start := range []func(*httptest.Server){(*httptest.Server).Start, (*httptest.Server).StartTLS} {
		api := newAPI(newFakeNode(), Config{}, defaultLimits)
		server := httptest.NewUnstartedServer(nil)
		server.Listener = Listener(server.Listener)
		server.Config = NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if _, ok := r.Context().Value(corkKey{}).(*corkConn); !ok {
				t.Error("the handler cannot reach its connection")
			}
			api.ServeHTTP(w, r)
		}), nil)
		start(server)
		defer server.Close()

		s := &site{t: t, api: api, server: server}
		s.do("POST /append", `{"values":[`+count(0, maxItems)+`]}`).has(http.StatusOK, `"list":[`+count(maxItems-1000, maxItems)+"]}\n")
		s.do("GET /list", "").is(`{"from":0,"length":10000,"list":[` + count(0, maxItems) + `]}`)
		s.do("GET /livez", "").is(`{"status":"ok"}`)
	}
}

func TestARequestEndsWhenItsClientHangsUp(t *testing.T) {
	for _, start := range []func(*httptest.Server){(*httptest.Server).Start, (*httptest.Server).StartTLS} {
		request, hangUp := context.WithCancel(t.Context())
		defer hangUp()
		ended := make(chan struct{})
		server := httptest.NewUnstartedServer(nil)
		server.Listener = Listener(server.Listener)
		server.Config = NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			defer close(ended)
			if r.Context().Err() != nil {
				t.Error("the request's context ended before the client hung up")
			}
			hangUp()
			select {
			case <-r.Context().Done():
			case <-time.After(10 * time.Second):
				t.Error("the request's context did not end")
			}
		}), nil)
		start(server)
		defer server.Close()

		r, _ := http.NewRequestWithContext(request, http.MethodGet, server.URL, nil)
		// A TLS client says that it hangs up before it stops reading, so it may still get the reply.
		if reply, err := server.Client().Do(r); err == nil {
			reply.Body.Close()
		} else if request.Err() == nil {
			t.Fatal(err)
		}
		<-ended
	}
}
