package e2e

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func walPath(n *proctest.Node) string { return filepath.Join(n.Dir, "wal", "paxos.wal") }

func tables(t *testing.T, n *proctest.Node) []string {
	paths, err := filepath.Glob(filepath.Join(n.Dir, "state", "*.sst"))
	check(t, err)
	return paths
}

// flip damages a value wherever the files hold it, where only a checksum can tell.
func flip(t *testing.T, value string, files ...string) {
	t.Helper()
	piece, found := []byte(value[len(value)/2:][:20]), false
	for _, file := range files {
		content, err := os.ReadFile(file)
		check(t, err)
		if at := bytes.Index(content, piece); at >= 0 {
			overwrite(t, file, []byte{content[at] ^ 1}, at)
			found = true
		}
	}
	if !found {
		t.Fatalf("%.8s is not in %q", value, files)
	}
}

// overwrite changes a file in place, as a disk would.
func overwrite(t *testing.T, path string, content []byte, at int) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(t, err)
	_, err = file.WriteAt(content, int64(at))
	check(t, errors.Join(err, file.Sync(), file.Close()))
}

// expectExit waits for n to stop by itself, with a last line that has all the words.
func expectExit(t *testing.T, n *proctest.Node, words ...string) {
	t.Helper()
	status := n.Wait()
	_, last, _ := strings.Cut("\n"+n.Log(), "\npaxosd: ")
	for _, word := range words {
		if status != 1 || !strings.Contains(last, word) {
			t.Fatalf("%s exits with status %d and %q; want 1, and a message with %q", n.Name, status, last, word)
		}
	}
}

func TestAClusterOfOneThatHasLostHalfOfItsDirectoryRefusesToStart(t *testing.T) {
	slowCases(t, []string{"wal", "state"}, func(t *testing.T, part string) {
		n := proctest.New(t, 1).Start()[0]
		newHistory(t).add(n, 3, 0)
		n.Stop()
		check(t, os.RemoveAll(filepath.Join(n.Dir, part)))
		for range 2 {
			n.Start()
			expectExit(t, n, n.Dir, "is missing")
		}
	})
}

func TestDamagedStateIsNeverServedAndNeverSpreads(t *testing.T) {
	slowCases(t, []string{"list", "backup", "snapshot"}, func(t *testing.T, way string) {
		nodes, h := proctest.New(t, 3, "--checkpoint-slots", "10").Start(), newHistory(t)
		a, c := nodes[0], nodes[2]
		c.Kill()
		values := h.add(a, 5, 50_000)
		if way == "snapshot" {
			h.outrun(nodes[:2])
		}
		nodes[:2].Stop()
		flip(t, values[3], tables(t, a)...)

		// The node may also come on the damage by itself, in a scrub or a compaction.
		nodes[:1].Launch()
		if path := map[string]string{"list": "/list?consistency=local", "backup": "/backup"}[way]; path == "" {
			c.Start()
			c.AwaitLive()
		} else if reply := a.Send(t.Context(), request{Path: path}); reply.OK() {
			t.Errorf("GET %s served damaged state", path)
		}
		a.AwaitWaiting("damaged", filepath.Join(a.Dir, "state"), "corrupt")
		if way != "snapshot" {
			c.Start()
		} else if c.Metric("paxosd_snapshots_installed_total") != 0 {
			t.Error("a snapshot of damaged state was installed")
		}

		nodes[1].Start()
		h.verify(nodes)
	})
}

func TestNoNodeIsReadyWhileAQuorumNeedsADiskThatHangs(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Of(proctest.Faulty).Start(), newHistory(t)
	h.add(c[0], 1, 0)
	c[2].Stop()
	// No request is needed to find it out.
	release := c[1].HangSyncs()
	c[1].AwaitWaiting("disk is stalled")
	c[0].AwaitWaiting("n2 has a stalled disk")
	h.expectNoService(c[0])
	if c[1].Metric(`paxosd_standing{reason="stalled"}`) != 1 {
		t.Error("the metric does not show the stall")
	}
	release()
	h.verify(c[:2])
}

func TestANodeWhoseFilesAreTakenAwayAcknowledgesNothingMore(t *testing.T) {
	slowCases(t, []string{".", "wal", "state"}, func(t *testing.T, part string) {
		n, h := proctest.New(t, 1).Start()[0], newHistory(t)
		h.add(n, 1, 0)
		check(t, os.Rename(filepath.Join(n.Dir, part), filepath.Join(t.TempDir(), "gone")))
		if reply := h.try(n, op{value: h.newValue(0)}, time.Second); reply.OK() {
			t.Error("an append was acknowledged")
		}
		expectExit(t, n, n.Dir)
	})
}
