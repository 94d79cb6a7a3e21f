package httpapi

import (
	"net/http"
	"net/http/httptest"
	"testing"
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
