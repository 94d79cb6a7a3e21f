package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// slowDialer makes connections that take in only a few kilobytes beyond what is read from them.
var slowDialer = net.Dialer{Timeout: proctest.Patience, Control: func(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, 8<<10) })
}}

// beginReply sends a request, and reads no more of the reply than its header.
func beginReply(t *testing.T, n *proctest.Node, line, body string) (*http.Response, net.Conn) {
	t.Helper()
	conn, err := slowDialer.Dial("tcp", n.Listen)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(proctest.Patience)))
	_, err = fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", line, len(body), body)
	check(t, err)
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	check(t, err)
	return reply, conn
}

func stringOfSize(size int) string { return `"` + strings.Repeat("x", size-2) + `"` }

// arrayOf gives an object with one field, an array of count items.
func arrayOf(field string, count int, item func(i int) string) string {
	items := make([]string, count)
	for i := range items {
		items[i] = item(i)
	}
	return `{"` + field + `":[` + strings.Join(items, ",") + `]}`
}

func valuesOfSize(count, size int) string {
	return arrayOf("values", count, func(int) string { return stringOfSize(size) })
}

func readsOf(list string, count int) string {
	return arrayOf("ops", count, func(int) string { return `{"op":"read","list":"` + list + `","from":0}` })
}

// appendsToLongNames makes lists whose names take twice their length in JSON.
func appendsToLongNames(count, length int) string {
	return arrayOf("ops", count, func(i int) string {
		return fmt.Sprintf(`{"op":"append","list":"%s%05d","value":1}`, strings.Repeat(`\"`, length-5), i)
	})
}

func TestSlowReadersOfLargeRepliesShareAQuota(t *testing.T) {
	const quota, clients = 32 << 20, 150
	name := strings.Repeat("n", 255)
	slowCases(t, []string{"transactions", "pages"}, func(t *testing.T, kind string) {
		n := proctest.New(t, 1).Start()[0]
		n.Must(post("/lists/"+name+"/append", valuesOfSize(10, 100)))
		n.Must(post("/txn", appendsToLongNames(1000, 255)))
		line, body, least := "POST "+proctest.Patient("/txn"), readsOf(name, 10_000), 10_000*len(name)
		if kind == "pages" {
			line, body, least = "GET "+proctest.Patient("/lists"), "", 1000*2*250
		}
		var held []net.Conn
		for range clients {
			reply, conn := beginReply(t, n, line, body) //nolint:bodyclose // that would read it
			if reply.StatusCode == http.StatusOK {
				held = append(held, conn)
			} else if refusal := proctest.ReadReply(reply); refusal.Code != "busy" || !refusal.Rejected() {
				t.Fatalf("a client gets %v", refusal)
			}
			if len(held)*least > quota {
				t.Fatalf("the node keeps %d replies, of at least %d bytes each", len(held), least)
			}
		}
		if len(held) == 0 {
			t.Fatal("no client is served")
		}
		n.Must(post("/txn", readsOf(name, 10)))
		n.Must(get("/lists?limit=10"))
		if runtime.GOOS == "linux" {
			t.Logf("%d of %d are served, in %.0f MiB", len(held), clients, n.PeakMemory())
		}

		for _, conn := range held {
			check(t, conn.Close())
		}
		proctest.Await(t, "room for another", func() bool {
			reply, conn := beginReply(t, n, line, body) //nolint:bodyclose // as above
			defer conn.Close()
			return reply.StatusCode == http.StatusOK
		})
	})
}

func TestAWriterLearnsItsOutcomeThoughItsReplyLosesItsEntries(t *testing.T) {
	const kept = 2000
	entries := func(from int) string {
		return arrayOf("values", kept, func(i int) string { return fmt.Sprintf(`"%01000d"`, from+i) })
	}
	type shown struct {
		From       int
		Trimmed    bool
		Incomplete string
		List       []string
	}
	slowCases(t, []string{"append", "txn"}, func(t *testing.T, route string) {
		n := proctest.New(t, 1).Start()[0]
		n.Must(retain("a", fmt.Sprintf(`{"max_entries":%d}`, kept+1)))
		n.Must(post("/lists/a/append?tail=0", entries(0)))
		line, body := "POST "+proctest.Patient("/lists/a/append?from=0"), `{"value":1}`
		if route == "txn" {
			line, body = "POST "+proctest.Patient("/txn"), `{"ops":[{"op":"read","list":"a"},{"op":"append","list":"a","value":1}]}`
		}
		begun, _ := beginReply(t, n, line, body) //nolint:bodyclose // ReadReply does
		n.Must(post("/lists/a/append?tail=0", entries(kept+1)))
		awaitLocally(t, n, "/lists", fmt.Sprintf(`"first":%d,`, kept))

		reply := proctest.ReadReply(begun)
		var got struct {
			shown
			Index   int
			Results []struct {
				shown
				Index int
			}
		}
		if err := json.Unmarshal(reply.Body, &got); !reply.OK() || err != nil {
			t.Fatalf("the writer gets %v", reply)
		}
		if route == "txn" {
			got.shown, got.Index = got.Results[0].shown, got.Results[1].Index
		}
		if got.Index != kept || !got.Trimmed || got.Incomplete != "trimmed" || len(got.List) == 0 || len(got.List) >= kept {
			t.Errorf("index %d, trimmed %v, incomplete %q, %d entries", got.Index, got.Trimmed, got.Incomplete, len(got.List))
		}
		for i, value := range got.List {
			if number(t, value) != got.From+i {
				t.Fatalf("entry %d is %s", got.From+i, strings.TrimLeft(value, "0"))
			}
		}
	})
}

func TestATransactionWithAKeyGetsItsLastEntriesThoughATrimOvertakesIt(t *testing.T) {
	slow(t)
	n := proctest.New(t, 1).Start()[0]
	n.Must(post("/lists/a/append?tail=0", arrayOf("values", 2000, func(int) string { return stringOfSize(1000) })))
	var trim sync.Once
	transport := &http.Transport{DialContext: slowDialer.DialContext}
	defer transport.CloseIdleConnections()
	ask := func() ([]byte, error) {
		body := strings.NewReader(`{"ops":[{"op":"read","list":"a"},{"op":"append","list":"b","value":1}]}`)
		r, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+n.Listen+proctest.Patient("/txn"), body)
		check(t, err)
		r.Header.Set("Idempotency-Key", "k")
		begun, err := transport.RoundTrip(r)
		check(t, err)
		defer begun.Body.Close()
		trim.Do(func() { n.Must(post("/lists/a/trim", `{"before":1999}`)) })
		return io.ReadAll(begun.Body)
	}
	text, err := ask()
	if err != nil {
		text, err = ask()
	}
	check(t, err)
	want := `{"trimmed":true,"from":1999,"length":2000,"list":[` + stringOfSize(1000) + `]},{"index":0,"length":1}]}` + "\n"
	if !strings.HasSuffix(string(text), want) {
		t.Errorf("the reply ends with %s", text[max(len(text)-100, 0):])
	}
}

// earlyRefusals are the requests that a node answers without their bodies.
var earlyRefusals = []struct {
	line, header string
	status       int
}{
	{"POST /append", "Authorization: Bearer right", http.StatusRequestEntityTooLarge},
	{"POST /txn", "Authorization: Bearer right\r\nConnection: close", http.StatusRequestEntityTooLarge},
	{"POST /append", "Authorization: Bearer right\r\nExpect: 100-continue", http.StatusRequestEntityTooLarge},
	{"POST /append", "Authorization: Bearer right\r\nContent-Encoding: gzip", http.StatusUnsupportedMediaType},
	{"POST /append?tale=1", "Authorization: Bearer right", http.StatusBadRequest},
	{"POST /append", "Authorization: Bearer wrong", http.StatusUnauthorized},
	{"POST /nowhere", "Authorization: Bearer right", http.StatusNotFound},
	{"PUT /append", "Authorization: Bearer right", http.StatusMethodNotAllowed},
}

func nodeWithToken(t *testing.T, token string) *proctest.Node {
	file := filepath.Join(t.TempDir(), "token")
	check(t, os.WriteFile(file, []byte(token), 0o600))
	return proctest.New(t, 1, "--token-file", file).Start()[0]
}

func TestAClientThatSendsAllBeforeItReadsSeesItsRefusal(t *testing.T) {
	slow(t)
	n, body := nodeWithToken(t, "right"), strings.Repeat(" ", 16<<20)
	for _, r := range earlyRefusals {
		conn, err := net.Dial("tcp", n.Listen)
		check(t, err)
		defer conn.Close()
		check(t, conn.SetDeadline(time.Now().Add(proctest.Patience)))
		header := fmt.Sprintf("%s HTTP/1.1\r\nHost: localhost\r\n%s\r\nContent-Length: %d\r\n\r\n", r.line, r.header, len(body))
		if _, err := io.WriteString(conn, header+body); err != nil {
			t.Fatalf("%s with %q: %v", r.line, r.header, err)
		}
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // ReadReply does
		check(t, err)
		if reply := proctest.ReadReply(resp); reply.Status != r.status || !reply.Rejected() {
			t.Errorf("%s with %q: %v", r.line, r.header, reply)
		}
	}
}

const pythonUploads = `
import http.client, json, sys, urllib.error, urllib.request
body = b" " * (8 << 20)
for given in body, iter([body, body]):
    conn = http.client.HTTPConnection(sys.argv[1], timeout=60)
    conn.request("POST", "/append", given)
    reply = conn.getresponse()
    print(reply.status, json.load(reply)["error"]["code"])
try:
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open("http://" + sys.argv[1] + "/append", body, 60)
except urllib.error.HTTPError as reply:
    print(reply.status, json.load(reply)["error"]["code"])
`

func TestPythonSeesThatItsBodyIsTooLarge(t *testing.T) {
	slow(t)
	python := proctest.Program(t, "python3")
	n := proctest.New(t, 1).Start()[0]
	out, err := exec.CommandContext(t.Context(), python, "-c", pythonUploads, n.Listen).CombinedOutput()
	if err != nil || string(out) != strings.Repeat("413 too_large\n", 3) {
		t.Errorf("%v\n%s", err, out)
	}
}
