package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// commandAt prepares a command for a cluster.
func commandAt(t testing.TB, c proctest.Cluster, args ...string) *exec.Cmd {
	var urls []string
	for _, n := range c {
		urls = append(urls, n.URL)
	}
	cmd := proctest.Command(t, append(args, "--endpoints", strings.Join(urls, ","), "--timeout", proctest.Patience.String())...)
	cmd.Stderr = t.Output()
	return cmd
}

func exportOf(t testing.TB, c proctest.Cluster) []byte {
	export, err := commandAt(t, c, "export").Output()
	check(t, err)
	return export
}

// sendInBatches has eight clients send so many items to one node, 1,000 in each request. That is how bench/ gets its
// best rate: clients at several nodes would make those compete for the log.
func sendInBatches(t testing.TB, n *proctest.Node, path, field string, count int, appendItem func(body []byte, i int) []byte) {
	const clients, run = 8, 1000
	var next atomic.Int64
	var all sync.WaitGroup
	for range clients {
		all.Go(func() {
			var body []byte
			for !t.Failed() {
				first := int(next.Add(run) - run)
				if first >= count {
					return
				}
				body = fmt.Appendf(body[:0], `{%q:[`, field)
				for i := first; i < min(first+run, count); i++ {
					body = append(appendItem(body, i), ',')
				}
				reply := n.Send(t.Context(), request{Path: proctest.Patient(path), Body: string(body[:len(body)-1]) + "]}"})
				if !reply.OK() {
					t.Errorf("%s answers %v", n.Name, reply)
				}
			}
		})
	}
	all.Wait()
	if t.Failed() {
		t.FailNow()
	}
}

// appendToEach gives each of so many lists one entry.
func appendToEach(t testing.TB, n *proctest.Node, lists int) {
	sendInBatches(t, n, "/txn", "ops", lists, func(body []byte, i int) []byte {
		return fmt.Appendf(body, `{"op":"append","list":"order-%d","value":{"n":%[1]d.0}}`, i)
	})
}

// appendNumbered appends values of 16 bytes that count up, as those of bench/ do.
func appendNumbered(t testing.TB, n *proctest.Node, values int) {
	sendInBatches(t, n, "/append?tail=0", "values", values, func(body []byte, i int) []byte {
		return append(strconv.AppendInt(append(body, '"'), 1e13+int64(i), 10), '"')
	})
}

// The import is killed within a feed, within the feed's sources once the feed is set up, and within a list that has a retention.
// Each run is given only the start of the file, so that none can finish.
func TestAnImportThatIsKilledThreeTimesEndsWithTheSameExport(t *testing.T) {
	slow(t)
	source, target := proctest.New(t, 1).Start(), proctest.New(t, 3).Start()
	send := func(method, path, body string) {
		source[0].Must(request{Method: method, Path: proctest.Patient(path), Body: body})
	}
	values := `{"values":[` + strings.Repeat(`"<é>",1.10,`, 4999) + `null,[]]}`
	send(http.MethodPut, "/lists/all/feed", `{"prefix":"order-"}`)
	send(http.MethodPut, "/lists/recent/retention", `{"max_entries":50000,"max_age":"24h"}`)
	appendToEach(t, source[0], 4000)
	for range 4 {
		send(http.MethodPost, "/lists/order-long/append?tail=0", values)
		send(http.MethodPost, "/lists/recent/append?tail=0", values)
	}
	send(http.MethodPost, "/lists/recent/trim", `{"before":77}`)
	send(http.MethodPost, "/lists/order-7/trim", `{"before":1}`)
	want := exportOf(t, source)

	for _, list := range []string{"all", "order-long", "recent"} {
		cmd := commandAt(t, target, "import", "-")
		stdin, err := cmd.StdinPipe()
		check(t, err)
		importing := proctest.Start(t, cmd)
		cut := bytes.Index(want, fmt.Appendf(nil, "\n"+`{"list":%q,"index":39000,`, list))
		go func() { _, _ = stdin.Write(want[:cut]) }()
		var p page
		proctest.Await(t, "the import has reached "+list, func() bool {
			target[0].Get(proctest.Patient("/lists/"+list+"?tail=0"), &p)
			return p.Length > 100
		})
		importing.Kill()
		if cmd.ProcessState.Exited() || p.Length >= 39000 {
			t.Fatalf("the import was not killed midway: %v, with %d entries in %s", cmd.ProcessState, p.Length, list)
		}
	}

	for _, outcome := range []string{"the last run", "a run with nothing to do"} {
		before := target[0].Metric("paxosd_commands_applied_total")
		cmd := commandAt(t, target, "import", "-")
		cmd.Stdin = bytes.NewReader(want)
		check(t, cmd.Run())
		if got := exportOf(t, target[:1]); !bytes.Equal(got, want) {
			t.Fatalf("after %s, the export has %d bytes and differs from the first, of %d", outcome, len(got), len(want))
		}
		if wrote := target[0].Metric("paxosd_commands_applied_total") > before; wrote != (outcome == "the last run") {
			t.Errorf("that %s wrote to the log is %v", outcome, wrote)
		}
	}
}

// BenchmarkExportImport fills a cluster, exports it, and imports that into a new one. It gives each rate as a ratio to
// that of the filling, and the peak memory of the commands and of the nodes.
func BenchmarkExportImport(b *testing.B) {
	const smallLists = 100_000
	scenario(b, "one list", func(b *testing.B, _ *history) {
		measureMove(b, *entries, func(c proctest.Cluster) { appendNumbered(b, c[0], *entries) })
	})
	scenario(b, "small lists", func(b *testing.B, _ *history) {
		measureMove(b, smallLists, func(c proctest.Cluster) { appendToEach(b, c[0], smallLists) })
	})
}

func measureMove(b *testing.B, count int, fill func(proctest.Cluster)) {
	if runtime.GOOS != "linux" {
		b.Skip("it reads peak memory as Linux gives it")
	}
	source := proctest.New(b, 3).Start()
	began := time.Now()
	fill(source)
	filling := time.Since(began)
	b.ReportMetric(float64(count)/filling.Seconds(), "appended/s")
	measure := func(name string, cmd *exec.Cmd) {
		began := time.Now()
		check(b, cmd.Run())
		b.ReportMetric(filling.Seconds()/time.Since(began).Seconds(), name+"-ratio")
		b.ReportMetric(float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024, name+"-MiB")
	}

	file, err := os.Create(filepath.Join(b.TempDir(), "export.jsonl"))
	check(b, err)
	defer file.Close()
	cmd := commandAt(b, source, "export")
	cmd.Stdout = file
	measure("export", cmd)
	b.ReportMetric(peakMemory(source), "source-node-MiB")
	backup := filepath.Join(b.TempDir(), "backup")
	check(b, commandAt(b, source, "backup", backup).Run())
	source.Stop()
	check(b, file.Sync()) // or the target's first syncs would wait for it

	target := proctest.New(b, 3).Start()
	measure("import", commandAt(b, target, "import", file.Name()))
	measure("rerun", commandAt(b, target, "import", file.Name()))
	b.ReportMetric(peakMemory(target), "target-node-MiB")

	want, ofTarget, ofBackup := sha256.New(), sha256.New(), sha256.New()
	_, err = io.Copy(want, io.NewSectionReader(file, 0, 1<<62))
	check(b, err)
	cmd = commandAt(b, target, "export")
	cmd.Stdout = ofTarget
	check(b, cmd.Run())
	cmd = proctest.Command(b, "export", "--backup", backup)
	cmd.Stdout = ofBackup
	measure("from-backup", cmd)
	if !bytes.Equal(ofTarget.Sum(nil), want.Sum(nil)) || !bytes.Equal(ofBackup.Sum(nil), want.Sum(nil)) {
		b.Error("the exports of the source, the target and the backup are not all the same")
	}
}
