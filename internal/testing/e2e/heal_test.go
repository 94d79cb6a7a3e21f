package e2e

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

// setAside names what a node has set aside.
func setAside(n *proctest.Node) string {
	paths, _ := filepath.Glob(filepath.Join(n.Dir, "damaged", "*")) // the pattern is good
	for i := range paths {
		paths[i] = filepath.Base(paths[i])
	}
	return strings.Join(paths, " ")
}

func contentOf(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return content
}

func TestAFlippedBitInTheLastVoteLosesNothing(t *testing.T) {
	slowCases(t, []string{"SIGKILL", "SIGTERM"}, func(t *testing.T, signal string) {
		c, h := proctest.New(t, 3).Start(), newHistory(t)
		n1, n2, n3 := c[0], c[1], c[2]
		n3.Stop()
		paid := h.add(n1, 1, 100)[0]
		if signal == "SIGKILL" {
			c[:2].Kill()
		} else {
			c[:2].Stop()
		}
		flip(t, paid, walPath(n2))
		damaged := contentOf(t, walPath(n2))

		c[1:].Launch()
		n2.AwaitWaiting("damaged", walPath(n2), "waiting for a quorum")
		if n2.Metric(`paxosd_standing{reason="healing"}`) != 1 {
			t.Error("its metrics do not show it as healing")
		}
		h.expectNoService(n2)
		h.expectNoService(n3)
		if !bytes.Equal(contentOf(t, walPath(n2)), damaged) {
			t.Error("with no quorum to heal it, the log was not left as it was")
		}
		n1.Start()
		h.expectVoter(c, n2)
		if !bytes.Equal(contentOf(t, filepath.Join(n2.Dir, "damaged", "wal-1", "paxos.wal")), damaged) {
			t.Error("the log that was set aside is not the damaged one")
		}
	})
}

func TestADamagedNodeHealsByItself(t *testing.T) {
	aside := map[string]string{
		"log": "wal-1", "table": "state-1 wal-1", "table, while it runs": "state-1 wal-1", "no log": "", "no state": "wal-1",
	}
	slowCases(t, slices.Sorted(maps.Keys(aside)), func(t *testing.T, damage string) {
		c, h := proctest.New(t, 3).Start(), newHistory(t)
		n := c[2]
		values := h.add(n, 5, 1000)
		n.Stop()
		switch damage {
		case "log":
			flip(t, values[1], walPath(n))
		case "table":
			flip(t, values[1], tables(t, n)...)
		case "no log":
			check(t, os.RemoveAll(filepath.Join(n.Dir, "wal")))
		case "no state":
			check(t, os.RemoveAll(filepath.Join(n.Dir, "state")))
		}
		n.Start()
		if damage == "table, while it runs" {
			n.AwaitReady()
			flip(t, values[1], tables(t, n)...)
		}
		// Nothing reads the damage, so it is the scrub that finds a bad table.
		proctest.Await(t, "the damage to be found", func() bool { return strings.Contains(n.Log(), "is damaged") })
		h.expectVoter(c, n)
		if got := setAside(n); got != aside[damage] {
			t.Errorf("it has set aside %q", got)
		}
	})
}

func TestANodeThatKeepsBeingDamagedDeletesNothingAndPilesNothingUp(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	n := c[2]
	for range 3 {
		n.AwaitReady()
		value := h.add(n, 1, 100)[0]
		n.Stop()
		flip(t, value, walPath(n))
		n.Start()
	}
	n.AwaitWaiting("damaged", "check its disk", filepath.Join(n.Dir, "damaged"))
	if got := setAside(n); got != "wal-1 wal-2" || n.Metric("paxosd_set_aside_copies") != 2 {
		t.Errorf("it has set aside %q", got)
	}
	check(t, os.RemoveAll(filepath.Join(n.Dir, "damaged")))
	h.verify(c)
}

func TestTwoDamagedNodesOfThreeLeaveTheirLogsToTheOperator(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	last := h.add(c[2], 3, 100)[2]
	for _, n := range c {
		n.Get(proctest.Patient("/list"), new(page))
		proctest.Await(t, "the vote", func() bool { return bytes.Contains(contentOf(t, walPath(n)), []byte(last)) })
	}
	// They are back so soon that n3 still takes each for a voter that could heal the other.
	c[:2].Kill()
	for _, n := range c[:2] {
		flip(t, last, walPath(n))
		n.Start()
	}
	c[2].AwaitWaiting("1 of 3")
	for _, n := range c[:2] {
		n.AwaitWaiting("damaged", "waiting for a quorum")
		if got := setAside(n); got != "" {
			t.Errorf("%s has set aside %q", n.Name, got)
		}
	}
	c[0].Stop()
	mustRun(t, "trust", "--data", c[0].Dir)
	c[0].Start()
	h.verify(c)
}

func TestATornWriteIsLoggedAndIsNoCauseForDoubt(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	h.add(c[0], 1, 0)
	c.Kill()
	written := len(bytes.TrimRight(contentOf(t, walPath(c[0])), "\x00"))
	overwrite(t, walPath(c[0]), []byte("a sector of a frame whose first is missing"), written+1024)
	c[:2].Start()
	h.verify(c[:2])
	if log := c[0].Log(); !strings.Contains(log, "dropped the end of the write-ahead log") {
		t.Error("the dropped frame was not logged")
	}
}
