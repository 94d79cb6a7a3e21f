package e2e

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

const (
	capMiB        = 512
	cappedClients = 768
	// crowdSize is more than a capped node has connections, those for peers and strangers included.
	crowdSize = 1100
	// A crowd stays until no answer has come for quietTime, or longestStay is over.
	quietTime, longestStay = time.Second, 10 * time.Second
)

func TestANodeTakesAsManyClientsAsThePodsMemoryHolds(t *testing.T) {
	slow(t)
	manifest, err := os.ReadFile("../../../deploy/kubernetes/base/statefulset.yaml")
	check(t, err)
	for _, kind := range []string{"requests", "limits"} {
		if !regexp.MustCompile(fmt.Sprintf(`%s: {.*memory: %dMi}`, kind, capMiB)).Match(manifest) {
			t.Errorf("the pods' %s are not the %d MiB that a node is tested under", kind, capMiB)
		}
	}
	cgroup := proctest.MemoryCap(t, capMiB<<20)
	c := proctest.New(t, 1)
	c[0].Cgroup = cgroup
	if limit := c.Start().Metric("paxosd_client_connections_limit"); limit != cappedClients {
		t.Errorf("the node takes %v clients", limit)
	}
}

// A demand is what one client of a crowd sends.
type demand struct {
	header, body string
	status       int // that some client must get; 0 if the request is never whole
}

// longFields bring a header to its limits, in fields and in bytes.
var longFields = func() (fields string) {
	for i := range 250 {
		fields += fmt.Sprintf("X-%03d: %s\r\n", i, strings.Repeat("x", 120))
	}
	return fields
}()

func demandOf(line, body string, status int) demand {
	return demand{fmt.Sprintf("%s HTTP/1.1\r\nHost: localhost\r\nAccept-Encoding: gzip\r\n%sContent-Length: %d\r\n\r\n", line, longFields, len(body)), body, status}
}

// crowds gives the costliest requests of every route, by the name of the crowd that sends them.
func crowds() map[string][]demand {
	ok := func(line, body string) demand { return demandOf(line, body, http.StatusOK) }
	padded := func(body string) string { return body + strings.Repeat(" ", 4<<20-len(body)) }
	var shortFields strings.Builder
	for i := 0; shortFields.Len() < 32<<10; i++ {
		shortFields.WriteString(strconv.FormatInt(int64(i), 36) + ":\n")
	}
	manyFields := "GET /livez HTTP/1.1\r\nHost: localhost\r\n" + shortFields.String()
	var windows []demand
	for i := range 20 {
		windows = append(windows, ok(fmt.Sprintf("POST /lists/window%d/append?timeout=1m", i), `{"value":1}`))
	}
	all := map[string][]demand{
		"headers":         {{}, {header: manyFields}, {header: manyFields}, {manyFields + "\r\n", "", http.StatusRequestHeaderFieldsTooLarge}},
		"idle":            {ok("GET /lists/none?timeout=1m", ""), ok("GET /lists/none/watch", ""), {header: ok("GET /lists/none?from=0&wait=1m", "").header}},
		"reads":           {ok("GET /list?timeout=1m", ""), ok("GET /list?from=0&wait=1m", "")},
		"watches":         {ok("GET /watch", ""), ok("GET /lists/copied/watch", "")},
		"large values":    {ok("GET /lists/large?timeout=1m", ""), ok("GET /lists/large/watch", "")},
		"windows":         windows,
		"small appends":   {ok("POST /lists/small/append?timeout=1m", arrayOf("values", 8000, func(int) string { return "1" }))},
		"large appends":   {ok("POST /append?from=0&timeout=1m", valuesOfSize(4, 1<<20-8))},
		"small txns":      {ok("POST /txn?timeout=1m", readsOf("copied", 240))},
		"large txns":      {ok("POST /txn?timeout=1m", readsOf("default", 10_000))},
		"long-named txns": {ok("POST /txn?timeout=1m", appendsToLongNames(10_000, 190))},
		"pages":           {ok("GET /lists?timeout=1m", ""), ok("GET /locks?timeout=1m", "")},
		"metrics":         {ok("GET /metrics", "")},
		"operators": {
			ok("GET /backup?timeout=1m", ""), ok("GET /debug/pprof/goroutine?debug=2", ""), ok("GET /debug/pprof/heap", ""),
			ok("GET /status", ""), ok("GET /members", ""), ok("GET /livez", ""), ok("GET /readyz", ""), ok("GET /openapi.yaml", ""), ok("GET /ui", ""),
			demandOf("DELETE /members/none", "", http.StatusNotFound), demandOf("POST /members", padded("{}"), http.StatusBadRequest),
		},
		"padded bodies": {
			ok("POST /locks/a/lock", padded(`{"owner":"a"}`)), ok("POST /locks/a/renew", padded(`{"owner":"a"}`)),
			demandOf("POST /locks/b/unlock", padded(`{"owner":"a"}`), http.StatusConflict), ok("GET /locks/a?timeout=1m", ""),
			ok("POST /lists/none/trim", padded(`{"before":0}`)), ok("PUT /lists/none/retention", padded("{}")),
			ok("GET /lists/none/retention", ""), ok("DELETE /lists/none", ""),
		},
	}
	var mixed []demand
	for _, name := range slices.Sorted(maps.Keys(all)) {
		for i := range len(windows) {
			mixed = append(mixed, all[name][i%len(all[name])])
		}
	}
	all["with all of these"] = mixed
	return all
}

// A cappedNode is one of three. Another is frozen, so that the node's queue and log for it fill too.
// It speaks TLS, with which a connection costs most.
type cappedNode struct {
	*proctest.Node
	t      *testing.T
	peer   *proctest.Node
	tls    *tls.Config
	client *http.Client
}

func startCapped(t *testing.T) *cappedNode {
	cgroup, stem := proctest.MemoryCap(t, capMiB<<20), filepath.Join(t.TempDir(), "node")
	check(t, proctest.WriteCertificates(stem, "127.0.0.1"))
	n := &cappedNode{t: t, tls: &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}}
	n.tls.RootCAs.AppendCertsFromPEM(contentOf(t, stem+".ca"))
	n.tls.CurvePreferences = []tls.CurveID{tls.X25519} // the quickest
	n.client = &http.Client{Transport: &http.Transport{TLSClientConfig: n.tls}, Timeout: proctest.Patience}
	t.Cleanup(n.client.CloseIdleConnections)
	c := proctest.New(t, 3, "--tls-cert", stem+".crt", "--tls-key", stem+".key", "--tls-ca", stem+".ca")
	n.Node, n.peer = c[0], c[1]
	n.Cgroup = cgroup
	for _, each := range c {
		each.Start()
	}
	for _, each := range c {
		n.insist(each, "/readyz", "")
	}
	c[2].Signal(syscall.SIGSTOP)

	// Two of the first values make the longest chunk that no quota counts, and two of the second the longest that is copied.
	n.insist(n.Node, "/append?tail=0", valuesOfSize(100, 32<<10-100))
	n.insist(n.Node, "/lists/copied/append?tail=0", valuesOfSize(100, 20<<10-100))
	n.insist(n.Node, "/txn", appendsToLongNames(1000, 255))
	for range 12 {
		n.insist(n.Node, "/lists/large/append?tail=0", valuesOfSize(3, 1<<20))
	}
	for i := range 20 {
		for range 2 {
			n.insist(n.Node, fmt.Sprintf("/lists/window%d/append", i), valuesOfSize(32, 32<<10-100))
		}
	}
	for i := range 200 {
		n.insist(n.Node, fmt.Sprintf("/locks/%s%03d/lock", strings.Repeat("%22", 252), i), `{"owner":"`+strings.Repeat(`\"`, 255)+`"}`)
	}
	return n
}

// insist repeats a GET, or a POST if it has a body, until it succeeds.
func (n *cappedNode) insist(at *proctest.Node, path, body string) string {
	n.t.Helper()
	var reply proctest.Reply
	url, method := "https://"+at.Listen+path, http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	proctest.Await(n.t, url, func() bool {
		n.expectAlive()
		req, err := http.NewRequestWithContext(n.t.Context(), method, url, strings.NewReader(body))
		check(n.t, err)
		resp, err := n.client.Do(req) //nolint:bodyclose // ReadReply does
		if err == nil {
			reply = proctest.ReadReply(resp)
		}
		return reply.OK()
	})
	return string(reply.Body)
}

func (n *cappedNode) expectAlive() {
	n.t.Helper()
	if n.Exited() {
		n.t.Fatalf("the node has ended, with status %d", n.Wait())
	}
}

// socketMiB gives what the kernel has queued on the node's connections.
func (n *cappedNode) socketMiB() (mebibytes float64) {
	_, port, _ := net.SplitHostPort(n.Listen)
	local := fmt.Sprintf(":%04X", number(n.t, port))
	for line := range strings.Lines(string(contentOf(n.t, "/proc/net/tcp"))) {
		var sending, received int
		if fields := strings.Fields(line); strings.HasSuffix(fields[1], local) {
			_, err := fmt.Sscanf(fields[4], "%x:%x", &sending, &received)
			check(n.t, err)
			mebibytes += float64(sending+received) / (1 << 20)
		}
	}
	return mebibytes
}

// visit sends one demand, reads the header of the reply and no more, and leaves when told to.
// It stops sending once it has an answer.
func (n *cappedNode) visit(d demand, begun func(), answer func(status int), leave <-chan struct{}) {
	defer begun()
	raw, err := slowDialer.Dial("tcp", n.Listen)
	if err != nil {
		return // a node may turn anyone away
	}
	go func() {
		<-leave
		_ = raw.(*net.TCPConn).SetLinger(0)
		_ = raw.Close()
	}()
	conn := tls.Client(raw, n.tls)
	var answered atomic.Bool
	go func() {
		line, _ := bufio.NewReaderSize(conn, 64).ReadString('\n')
		answered.Store(true)
		var status int
		if _, err := fmt.Sscanf(line, "HTTP/1.1 %d", &status); err == nil {
			answer(status)
		}
	}()
	_ = raw.SetWriteDeadline(time.Now().Add(proctest.Patience))
	const piece = 32 << 10
	_ = raw.(*net.TCPConn).SetWriteBuffer(piece)
	_, err = io.WriteString(conn, d.header)
	for body := d.body; err == nil && body != "" && !answered.Load(); body = body[min(piece, len(body)):] {
		_, err = io.WriteString(conn, body[:min(piece, len(body))])
	}
}

var fewClients = regexp.MustCompile(`(?m)^paxosd_client_connections \d$`)

// withstand has a crowd stay on the node, while large writes reach it from its peer.
func (n *cappedNode) withstand(demands []demand) {
	var mu sync.Mutex
	var begun, answered, served atomic.Int64
	statuses, leave := map[int]int{}, make(chan struct{})
	dismiss := sync.OnceFunc(func() { close(leave) })
	defer dismiss()
	for i := range crowdSize {
		d := demands[i%len(demands)]
		go n.visit(d, func() { begun.Add(1) }, func(status int) {
			mu.Lock()
			defer mu.Unlock()
			statuses[status]++
			answered.Add(1)
			if status == d.status {
				served.Add(1)
			}
		}, leave)
	}
	proctest.Await(n.t, "the crowd to arrive, and some to be served", func() bool {
		n.expectAlive()
		return begun.Load() == crowdSize && served.Load() > 0
	})
	n.insist(n.peer, "/lists/load/append?tail=0", valuesOfSize(3, 1<<20))
	for end, before := time.Now().Add(longestStay), int64(-1); before < answered.Load() && time.Now().Before(end); {
		before = answered.Load()
		time.Sleep(quietTime)
	}
	n.expectAlive()

	// Version 2 of cgroups charges sockets to the cap, and version 1 does not.
	resident, sockets := n.PeakMemory(), n.socketMiB()
	mu.Lock()
	n.t.Logf("peak so far %.0f MiB, sockets %.0f MiB, statuses %v", resident, sockets, statuses)
	mu.Unlock()
	if resident+sockets > capMiB {
		n.t.Errorf("the node and its sockets need more than %d MiB", capMiB)
	}
	dismiss()
	proctest.Await(n.t, "the node to have room for the next crowd", func() bool {
		return fewClients.MatchString(n.insist(n.Node, "/metrics", ""))
	})
	n.insist(n.Node, "/lists/after/append", `{"value":1}`)
}

func TestUnderAMemoryCapANodeSurvivesTheCostliestCrowdOnEveryRoute(t *testing.T) {
	n, all := startCapped(t), crowds()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		survived := t.Run(name, func(t *testing.T) {
			n.t = t
			n.withstand(all[name])
		})
		if !survived {
			return
		}
	}
	t.Logf("peak %.0f MiB", n.PeakMemory())
}
