package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

type memoryList [][]byte

func (l *memoryList) append(values [][]byte) error {
	for _, value := range values {
		*l = append(*l, bytes.Clone(value))
	}
	return nil
}

func TestAuditAcceptsOnlyWhatWasAcknowledged(t *testing.T) {
	damages := map[string]func(memoryList) memoryList{
		"":            func(l memoryList) memoryList { return l },
		"all lost":    func(memoryList) memoryList { return nil },
		"first lost":  func(l memoryList) memoryList { return l[1:] },
		"last lost":   func(l memoryList) memoryList { return l[:len(l)-1] },
		"repeated":    func(l memoryList) memoryList { return append(l, l[len(l)-1]) },
		"reordered":   func(l memoryList) memoryList { l[0], l[1] = l[1], l[0]; return l },
		"changed":     func(l memoryList) memoryList { l[4][40]++; return l },
		"cut short":   func(l memoryList) memoryList { l[4] = l[4][:2]; return l },
		"of a nobody": func(l memoryList) memoryList { l[4][1] = 'f'; return l },
	}
	for name, damage := range damages {
		var list memoryList
		writers := []*writer{newWriter(0, 3, 64), newWriter(1, 1, 64)}
		for _, w := range slices.Repeat(writers, 2) {
			if err := w.appendTo(&list); err != nil {
				t.Fatal(err)
			}
		}
		reply := `{"from":0,"length":8,"list":[` + string(bytes.Join(damage(list), []byte(","))) + "]}\n"
		err := audit(writers, func(visit func([]byte) error) error { return scanList(strings.NewReader(reply), visit) })
		if (err == nil) != (name == "") {
			t.Errorf("damage %q: %v", name, err)
		}
	}
}

func TestConnectionReadsEveryKindOfReplyInTurn(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		switch r.URL.Path {
		case "/busy":
			w.WriteHeader(http.StatusServiceUnavailable)
		case "/trailer":
			w.Header().Set("Trailer", "Note")
			defer w.Header().Set("Note", "last")
		}
		_, _ = w.Write(body)
	}))
	defer server.Close()
	conn, err := dialHTTP(t.Context(), server.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	for _, size := range []int{0, 16, 100_000, 1} { // the server sends a long reply in chunks
		for _, path := range []string{"/", "/busy", "/trailer"} {
			reply, err := conn.do(http.MethodPost, path, filler[:size])
			if (err != nil) != (path == "/busy") || err == nil && !bytes.Equal(reply, filler[:size]) {
				t.Fatalf("%s with %d bytes: got %d bytes, %v", path, size, len(reply), err)
			}
		}
	}
}

func TestOneFailedRequestFailsTheRound(t *testing.T) {
	refused := errors.New("refused")
	requests := []func() error{func() error { return nil }, func() error { return refused }}
	_, err := measure(context.Background(), requests, 0, time.Minute, new(group).cpu)
	if !errors.Is(err, refused) {
		t.Fatalf("got %v", err)
	}
}

func TestVerdictIsAgainstTheBestPeersMedian(t *testing.T) {
	rounds := func(s system, p99 time.Duration, rates ...float64) row {
		r := row{system: s}
		for _, rate := range rates {
			r.samples = append(r.samples, sample{rate: rate, p99: p99})
		}
		return r
	}
	r := result{benchCase: cases[1], rows: []row{
		rounds(system{name: etcdGRPC}, 1, 10, 900, 20),
		rounds(system{name: etcdJSON}, 1, 10),
		rounds(system{name: hashicorpRaft}, 5, 110, 90),
		rounds(system{name: jetStream}, 1, 99),
		rounds(system{name: ceiling}, 1, 1000),
		rounds(system{name: etcdShared}, 1, 10),
		rounds(system{name: jetStreamShared}, 1, 500),
	}}
	if c, _ := r.compare(rounds(system{name: leader, build: &build{}}, 1, 250)); c.baseline.name != jetStreamShared || c.rate != 0.5 {
		t.Errorf("%v times %s, want half of the fastest peer of all", c.rate, c.baseline.name)
	}
	r, _ = r.pair(pairings[0])
	one, all := system{name: leader, build: &build{}}, system{name: spread, build: &build{}}
	shaky := rounds(one, 5, 200)
	shaky.failed++
	for _, test := range []struct {
		ours row
		want string
	}{
		{rounds(one, 5, 179), "missed"},
		{rounds(one, 5, 181), "reached"},
		{rounds(one, 6, 400), "missed: p99"},
		{rounds(one, 5, 301), "goal reached"},
		{rounds(all, 6, 131), "reached"},
		{shaky, "reached? (rounds failed)"},
	} {
		if c, ok := r.compare(test.ours); !ok || c.baseline.name != hashicorpRaft || c.verdict() != test.want {
			t.Errorf("%v: %q against %s, want %q", test.ours.samples, c.verdict(), c.baseline.name, test.want)
		}
	}
}

func TestEachPairingSetsItsOwnRowsAgainstItsOwnRivals(t *testing.T) {
	r := result{benchCase: cases[1]}
	for name, rate := range map[string]float64{spread: 200, spreadShared: 1200, jetStream: 100, jetStreamShared: 400} {
		s := system{name: name}
		if isPaxosd(name) {
			s.build = &build{}
		}
		r.rows = append(r.rows, row{system: s, samples: []sample{{rate: rate, p99: 1}}})
	}
	for i, want := range []string{
		"paxosd leaderless, all nodes|NATS JetStream|2.00 ×|1.00 ×|1.3 ×",
		"paxosd leaderless, all nodes, shared client|NATS JetStream, shared client|3.00 ×|1.00 ×|1.3 ×",
		"paxosd leaderless, all nodes|NATS JetStream, shared client|0.50 ×|1.00 ×|1.3 ×",
	} {
		if lines := targetTable([]result{r}, pairings[i]).lines; len(lines) != 2 || strings.Join(lines[1][1:6], "|") != want {
			t.Errorf("%s: got %q, want %s", pairings[i].title, lines[1:], want)
		}
	}
}

func TestWritingFiguresKeepsTheRestOfThePage(t *testing.T) {
	opts := options{write: filepath.Join(t.TempDir(), "page.md")}
	write := func(text string) (string, error) {
		if err := os.WriteFile(opts.write, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		err := writePage(opts, []result{{benchCase: cases[0], rows: []row{{system: system{name: jetStream}, samples: []sample{{rate: 1234}}}}}})
		page, readErr := os.ReadFile(opts.write)
		return string(page), errors.Join(err, readErr)
	}
	page, err := write("head\n" + beginMarker + "stale\n" + endMarker + "foot\n")
	if err != nil || !strings.HasPrefix(page, "head\n"+beginMarker) || !strings.HasSuffix(page, endMarker+"foot\n") ||
		strings.Contains(page, "stale") || !strings.Contains(page, "| 1,234 |") {
		t.Errorf("got %q, %v", page, err)
	}
	if page, err := write("no markers\n"); err == nil || page != "no markers\n" {
		t.Errorf("got %q, %v", page, err)
	}
}

func TestWrongFlagsAreRefusedBeforeAnythingRuns(t *testing.T) {
	for args, want := range map[string]string{
		"-cases 65":                  `"65" is none of`,
		"-systems zookeeper":         `"zookeeper" is none of`,
		"-cases reply -systems etcd": "takes part",
		"-rounds 0":                  "positive",
		"-env GOGC":                  "NAME=VALUE",
		"-paxosd ./missing":          "no such file",
		"-paxosd a= -paxosd a=":      "two binaries",
		"-write page.txt":            ".md",
		"64":                         "unexpected",
	} {
		if _, err := parseOptions(strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
