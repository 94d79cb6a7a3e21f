package httpapi

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

// A site is an API on a real server on loopback. Each reply that a test gets
// from it is held against openapi.yaml.
type site struct {
	t      *testing.T
	api    *API
	server *httptest.Server
	fake   *fakeNode // nil on a real node
}

func serve(t *testing.T, api *API) *site {
	t.Helper()
	server := httptest.NewUnstartedServer(nil)
	server.Config = newServer(api, nil, api.limits)
	server.Listener = Listener(server.Listener)
	server.Start()
	server.Client().CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	t.Cleanup(func() {
		api.Close()
		server.Close()
	})
	return &site{t: t, api: api, server: server}
}

func newSite(t *testing.T, cfg Config, tweaks ...func(*limits)) *site {
	t.Helper()
	limits := defaultLimits
	for _, tweak := range tweaks {
		tweak(&limits)
	}
	fake := newFakeNode()
	s := serve(t, newAPI(fake, cfg, limits))
	s.fake = fake
	return s
}

type reply struct {
	t      *testing.T
	asked  string
	status int
	header http.Header
	body   string
}

// open sends a request such as "GET /list". Headers are as "Name: value".
func (s *site) open(line string, body io.Reader, headers ...string) *http.Response {
	s.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(s.t.Context(), method, s.server.URL+target, body)
	if err != nil {
		s.t.Fatal(err)
	}
	for _, h := range headers {
		if name, value, _ := strings.Cut(h, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Add(name, value)
		}
	}
	response, err := s.server.Client().Do(r)
	if err != nil {
		s.t.Fatalf("%s: %v", line, err)
	}
	s.t.Cleanup(func() { response.Body.Close() })
	return response
}

func (s *site) do(line, body string, headers ...string) reply {
	s.t.Helper()
	return s.read(s.open(line, strings.NewReader(body), headers...))
}

// read takes a whole reply, or only the header of an endless one.
func (s *site) read(response *http.Response) reply {
	s.t.Helper()
	defer response.Body.Close()
	var body []byte
	if response.Header.Get("Content-Type") != "text/event-stream" {
		var err error
		body, err = io.ReadAll(response.Body)
		if err != nil {
			s.t.Fatal(err)
		}
	}
	s.checkAgainstSpec(response, body)
	r := response.Request
	return reply{s.t, r.Method + " " + r.URL.RequestURI(), response.StatusCode, response.Header, string(body)}
}

// is wants status 200 and exactly this JSON.
func (r reply) is(want string) {
	r.t.Helper()
	if r.status != http.StatusOK || r.body != want+"\n" {
		r.t.Errorf("%s: got %d %.300s\nwant %.300s", r.asked, r.status, r.body, want)
	}
}

// has wants a status, and each of parts in the body.
func (r reply) has(status int, parts ...string) reply {
	r.t.Helper()
	ok := r.status == status
	for _, part := range parts {
		ok = ok && strings.Contains(r.body, part)
	}
	if !ok {
		r.t.Errorf("%.100s: got %d %.400s\nwant %d with %q", r.asked, r.status, r.body, status, parts)
	}
	return r
}

// rejects wants an error that says that nothing happened, and whose message has
// each of parts.
func (r reply) rejects(want kind, parts ...string) reply {
	r.t.Helper()
	r.has(want.status, `"code":"`+want.code+`"`, `"outcome":"rejected"`)
	var decoded errorReply
	_ = json.Unmarshal([]byte(r.body), &decoded)
	message := r
	message.body = decoded.Error.Message
	message.has(want.status, parts...)
	return r
}

// dial opens a connection and sends text, which need not be a whole request.
func (s *site) dial(format string, args ...any) net.Conn {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.server.Listener.Addr().String())
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	if _, err := fmt.Fprintf(conn, format, args...); err != nil {
		s.t.Fatal(err)
	}
	return conn
}

// answer reads the reply to a request that dial sent.
func (s *site) answer(conn net.Conn, method, target string) reply {
	s.t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), httptest.NewRequest(method, target, nil))
	if err != nil {
		s.t.Fatal(err)
	}
	response.Body = io.NopCloser(response.Body) // Close would read a watch until the deadline
	return s.read(response)
}

// patience is how long a test waits for what should take moments.
const patience = 20 * time.Second

func eventually(t *testing.T, what string, ok func() bool) {
	t.Helper()
	for start := time.Now(); !ok(); time.Sleep(time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

// quoted gives a JSON string that is size bytes long.
func quoted(size int) string { return `"` + strings.Repeat("x", size-2) + `"` }

// count gives the numbers in [from, to), with commas between.
func count(from, to int) string {
	var text []byte
	for i := from; i < to; i++ {
		text = fmt.Appendf(text, "%d,", i)
	}
	return strings.TrimSuffix(string(text), ",")
}
