package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"paxosd/client"
	"paxosd/internal/server/dev"
	"paxosd/internal/testing/proctest"
)

const workerVariable = "PAXOSD_TEST_WORKER"

// TestMain lets the tests run their own binary as a worker.
func TestMain(m *testing.M) {
	if os.Getenv(workerVariable) != "" {
		main()
		return
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A site is a cluster, and the output that its input should lead to.
type site struct {
	*client.Client
	t    *testing.T
	url  string
	want []string
}

func newSite(t *testing.T) *site {
	t.Parallel()
	cluster, err := dev.Start(dev.Config{Dir: t.TempDir(), Nodes: 1})
	must(t, err)
	t.Cleanup(func() { must(t, cluster.Close()) })
	s := &site{t: t, url: cluster.Nodes()[0].URL}
	s.Client, err = client.New(client.Config{Endpoints: []string{s.url}, Timeout: proctest.Patience})
	must(t, err)
	t.Cleanup(s.Close)
	return s
}

func (s *site) addInput(entries int) {
	var texts []any
	for range entries {
		index := len(s.want)
		texts = append(texts, strings.Repeat("word ", index%7))
		s.want = append(s.want, fmt.Sprintf(`{"entry":%d,"words":%d}`, index, index%7))
	}
	_, err := s.Append(s.t.Context(), "texts", texts...)
	must(s.t, err)
}

func (s *site) awaitAllDone() {
	proctest.Await(s.t, "the position at the end of the input", func() bool {
		last, _, err := s.Last(s.t.Context(), "counts.position")
		must(s.t, err)
		return string(last.Value) == fmt.Sprint(len(s.want))
	})
}

func (s *site) output() (values []string) {
	for entry, err := range s.Scan(s.t.Context(), "counts", client.Query{}) {
		must(s.t, err)
		values = append(values, string(entry.Value))
	}
	return values
}

func (s *site) startWorker(endpoint string) *proctest.Process {
	cmd := exec.Command(os.Args[0], "-endpoints", endpoint, "-batch", "5", "-ttl", "1s")
	cmd.Env = append(os.Environ(), workerVariable+"=1")
	return proctest.Start(s.t, cmd)
}

// catchWorker starts a worker, and signals it at the worst moment: when it has sent its
// first transaction. A proxy holds that back until deliver is called, and passes it on
// through edit.
func (s *site) catchWorker(signal syscall.Signal, edit func([]byte) []byte) (worker *proctest.Process, deliver func()) {
	target, err := url.Parse(s.url)
	must(s.t, err)
	forward := httputil.NewSingleHostReverseProxy(target)
	forward.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	var sent, answered atomic.Bool
	released := make(chan struct{})
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/txn" {
			body, _ := io.ReadAll(r.Body)
			body = edit(body)
			r = r.WithContext(s.t.Context()) // it outlives its sender
			r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
			sent.Store(true)
			select {
			case <-released:
				defer answered.Store(true)
			case <-r.Context().Done():
				return
			}
		}
		forward.ServeHTTP(w, r)
	}))
	s.t.Cleanup(proxy.Close)

	worker = s.startWorker(proxy.URL)
	proctest.Await(s.t, "a transaction", sent.Load)
	worker.Signal(signal)
	return worker, func() {
		close(released)
		proctest.Await(s.t, "the answer to the transaction", answered.Load)
	}
}

// killAndPause has four workers share the input, and gives their output.
func (s *site) killAndPause(edit func([]byte) []byte) []string {
	s.addInput(23)
	s.catchWorker(syscall.SIGKILL, edit) // its transaction is lost
	_, deliver := s.catchWorker(syscall.SIGKILL, edit)
	deliver() // this one's arrives
	sleeper, deliver := s.catchWorker(syscall.SIGSTOP, edit)

	relief := s.startWorker(s.url)
	s.awaitAllDone()
	relief.Kill()

	deliver() // long after its lease has ended
	sleeper.Signal(syscall.SIGCONT)
	s.addInput(8)
	s.awaitAllDone()
	return s.output()
}

func TestEachEntryHasOneOutputThoughWorkersAreKilledAndPaused(t *testing.T) {
	s := newSite(t)
	if got := s.killAndPause(bytes.Clone); !slices.Equal(got, s.want) {
		t.Errorf("the output is\n%s\nwant\n%s", got, s.want)
	}
}

func TestWithoutItsConditionAPausedWorkerRepeatsOutput(t *testing.T) {
	s := newSite(t)
	got := s.killAndPause(func(body []byte) []byte {
		var txn struct {
			Ops json.RawMessage `json:"ops"`
		}
		if err := json.Unmarshal(body, &txn); err != nil {
			t.Error(err)
		}
		return fmt.Appendf(nil, `{"ops":%s}`, txn.Ops)
	})
	if len(got) <= len(s.want) {
		t.Errorf("%d outputs for %d entries, so these faults do not test the condition", len(got), len(s.want))
	}
}

func TestAWorkerStopsRatherThanSkipOrRepeatEntriesAfterATrim(t *testing.T) {
	for list, before := range map[string]uint64{"texts": 3, "counts.position": 1} {
		t.Run(list, func(t *testing.T) {
			s := newSite(t)
			s.addInput(5)
			_, err := s.Append(t.Context(), "counts.position", 2)
			must(t, err)
			_, err = s.Trim(t.Context(), list, before)
			must(t, err)
			worker := s.startWorker(s.url)
			status := worker.Wait()
			if status == 0 || !strings.Contains(worker.Log(), "trimmed") || len(s.output()) > 0 {
				t.Errorf("it ended with status %d, and wrote %s", status, s.output())
			}
		})
	}
}
