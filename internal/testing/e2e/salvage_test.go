package e2e

import (
	"bytes"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"paxosd/acceptor"
	"paxosd/internal/engine/journal"
	"paxosd/internal/storage/disk"
	"paxosd/internal/testing/proctest"
	"paxosd/paxos"
)

// filesIn gives the content of every file under dir, by its path.
func filesIn(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files[path] = string(contentOf(t, path))
		}
		return err
	}))
	return files
}

func awaitInLog(t *testing.T, n *proctest.Node, value string) {
	t.Helper()
	proctest.Await(t, n.Name+" to store a value", func() bool { return bytes.Contains(contentOf(t, walPath(n)), []byte(value)) })
}

// salvage backs up the directories of stopped nodes, which must stay as they are.
func salvage(t *testing.T, survivors ...*proctest.Node) (file, output string) {
	t.Helper()
	file = filepath.Join(t.TempDir(), "salvaged")
	args, before := []string{"backup", file}, map[string]map[string]string{}
	for _, n := range survivors {
		args, before[n.Dir] = append(args, n.Dir), filesIn(t, n.Dir)
	}
	output, status := paxosd(t, args...)
	if status != 0 {
		t.Fatalf("paxosd %q exits with status %d: %s", args, status, output)
	}
	for dir, files := range before {
		if !maps.Equal(filesIn(t, dir), files) {
			t.Errorf("the backup has changed %s", dir)
		}
	}
	return file, output
}

// recovered follows the manual, and gives the list of the new cluster.
func recovered(t *testing.T, survivors ...*proctest.Node) (list []string, output string) {
	t.Helper()
	file, output := salvage(t, survivors...)
	var p page
	restore(t, file, proctest.New(t, 1))[0].Get(proctest.Patient("/list"), &p)
	return p.List, output
}

func expectRecovered(t *testing.T, want []string, survivors ...*proctest.Node) (output string) {
	t.Helper()
	list, output := recovered(t, survivors...)
	if !slices.Equal(list, want) {
		t.Errorf("%d entries were recovered, which are not the %d wanted: %s", len(list), len(want), output)
	}
	return output
}

// ruin damages a value in the log of n beyond repair.
func ruin(t *testing.T, n *proctest.Node, value string) {
	t.Helper()
	at := bytes.Index(contentOf(t, walPath(n)), []byte(value))
	if at < 0 {
		t.Fatalf("%.8s is not in the log of %s", value, n.Name)
	}
	overwrite(t, walPath(n), []byte("????????"), at)
}

func TestALostQuorumIsRecoveredFromASurvivorWithABadBitInItsLog(t *testing.T) {
	slowCases(t, []string{"SIGTERM", "SIGKILL"}, func(t *testing.T, signal string) {
		c, h := proctest.New(t, 3).Start(), newHistory(t)
		n1, n2, n3 := c[0], c[1], c[2]
		values := h.add(n3, 20, 100)
		n3.Stop()
		values = append(values, h.add(n1, 300, 100)...)
		n1.Wipe()
		if signal == "SIGTERM" {
			n2.Stop()
		}
		n2.Kill()
		flip(t, values[170], walPath(n2))
		c[1:].Launch()
		n2.AwaitWaiting("damaged")
		expectFailure(t, []string{"backup", filepath.Join(t.TempDir(), "early"), n2.Dir}, "stop that node first")

		c[1:].Stop()
		file, _ := salvage(t, n3, n2)
		h.verify(restore(t, file, proctest.New(t, 3)))
	})
}

func TestAWriteThatASurvivorHoldsOnlyAsAVoteIsRecovered(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	c[2].Stop()
	// A node stores what is chosen with its next vote, or when it has been idle for a while.
	for onlyAVote := false; !onlyAVote; {
		h.add(c[0], 1, 100)
		c[1].Kill()
		saved, _, err := journal.ReadRemains(filepath.Join(c[1].Dir, "wal"))
		check(t, err)
		votes, chosen := saved.Acceptor.Votes, saved.Chosen
		onlyAVote = len(chosen) == 0 || chosen[len(chosen)-1].Slot < votes[len(votes)-1].Slot
		if !onlyAVote {
			c[1:2].Start()
		}
	}
	c[0].Wipe()
	file, output := salvage(t, c[1], c[2])
	if !strings.Contains(output, "only voted for: 1") {
		t.Errorf("the backup says: %s", output)
	}
	h.verify(restore(t, file, proctest.New(t, 1)))
}

func TestSurvivorsThatEachHoldAPartAreRecoveredTogether(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	n1, n2, n3 := c[0], c[1], c[2]
	n3.Stop() // so n2 votes for every value, in a frame of its own
	values := h.add(n2, 10, 100)
	c[2:].Start()
	n3.Must(get("/list"))
	n3.Stop() // its state has the first ten
	values = append(values, h.add(n2, 10, 100)...)
	n1.Wipe()
	n2.Kill()

	// n2 cannot start, and its log lacks a value that only the state of n3 has.
	check(t, os.RemoveAll(filepath.Join(n2.Dir, "state")))
	check(t, os.RemoveAll(filepath.Join(n3.Dir, "wal")))
	ruin(t, n2, values[4])
	expectRecovered(t, values, n2, n3)
}

func TestLogsAreReadPastTheirDamageAndWhatIsLostIsNamed(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 2).Start(), newHistory(t) // so each votes for every value, in a frame of its own
	values := h.add(c[0], 30, 100)
	c.Kill()
	ruin(t, c[0], values[5])
	ruin(t, c[1], values[20])
	if output := expectRecovered(t, values, c...); strings.Contains(output, "none of the disks") {
		t.Errorf("nothing is lost, and the backup says: %s", output)
	}
	output := expectRecovered(t, slices.Delete(slices.Clone(values), 20, 21), c[1])
	if !strings.Contains(output, "on none of the disks: 21.") || !strings.Contains(output, walPath(c[1])) {
		t.Errorf("the backup does not name the lost slot and the damaged log: %s", output)
	}
}

func TestANodeThatCannotStartIsRecoveredFromWhatIsLeft(t *testing.T) {
	cases := map[string]func(t *testing.T, n *proctest.Node, value string){
		"no log":          func(t *testing.T, n *proctest.Node, _ string) { check(t, os.RemoveAll(filepath.Join(n.Dir, "wal"))) },
		"no state":        func(t *testing.T, n *proctest.Node, _ string) { check(t, os.RemoveAll(filepath.Join(n.Dir, "state"))) },
		"a damaged table": func(t *testing.T, n *proctest.Node, value string) { flip(t, value, tables(t, n)...) },
		"a log with no header": func(t *testing.T, n *proctest.Node, _ string) {
			overwrite(t, walPath(n), make([]byte, 512), 0)
		},
		"both parts set aside": func(t *testing.T, n *proctest.Node, _ string) {
			check(t, os.Mkdir(filepath.Join(n.Dir, "damaged"), 0o700))
			for _, part := range []string{"wal", "state"} {
				check(t, os.Rename(filepath.Join(n.Dir, part), filepath.Join(n.Dir, "damaged", part+"-1")))
			}
		},
	}
	slowCases(t, slices.Sorted(maps.Keys(cases)), func(t *testing.T, name string) {
		n := proctest.New(t, 1).Start()[0]
		values := newHistory(t).add(n, 10, 200_000)
		n.Stop()
		cases[name](t, n, values[1])
		expectRecovered(t, values, n)
	})
}

func TestDirectoriesThatCannotBeOneClustersAreRefused(t *testing.T) {
	slow(t)
	a, b := proctest.New(t, 1).Start()[0], proctest.New(t, 1).Start()[0]
	newHistory(t).add(a, 1, 0)
	proctest.Cluster{a, b}.Stop()
	file := filepath.Join(t.TempDir(), "salvaged")
	for words, args := range map[string][]string{
		"is of cluster":             {a.Dir, b.Dir},
		"that was asked for":        {a.Dir, "--cluster", "0123456789abcdef"},
		"show no write":             {b.Dir},
		"not the data directory of": {a.Dir, t.TempDir()},
		"no such file":              {a.Dir, a.Dir + "x"},
	} {
		expectFailure(t, append([]string{"backup", file}, args...), words)
	}
	if left, _ := os.ReadDir(filepath.Dir(file)); len(left) > 0 {
		t.Errorf("the backups left %v", left)
	}
}

func TestAnOutbidVoteIsRecoveredThoughItsNodeHasRestarted(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 1), newHistory(t)
	var saved journal.Contents
	var values []paxos.Value // one from each start
	for range 2 {
		h.add(c.Start()[0], 1, 100)
		c.Kill()
		var err error
		saved, _, err = journal.ReadRemains(filepath.Join(c[0].Dir, "wal"))
		check(t, err)
		values = append(values, saved.Acceptor.Votes[len(saved.Acceptor.Votes)-1].Value)
	}

	// This is the log of a voter that missed ballot 3, in which the first value won its slot after all.
	c[0].Wipe()
	dir, err := disk.OpenDir(filepath.Join(c[0].Dir, "wal"))
	check(t, err)
	log, _, err := journal.Open(dir)
	check(t, err)
	check(t, log.Replace(journal.Contents{Node: saved.Node, Cluster: saved.Cluster, Format: saved.Format}))
	check(t, log.Append(journal.Contents{Acceptor: acceptor.State{Votes: []paxos.Vote{
		{Slot: 1, Ballot: paxos.Ballot{Round: 1}, Value: values[0]},
		{Slot: 1, Ballot: paxos.Ballot{Round: 2}},
		{Slot: 2, Ballot: paxos.Ballot{Round: 4}, Value: values[1]},
	}}}))
	check(t, log.Close())
	file, _ := salvage(t, c[0])
	h.verify(restore(t, file, proctest.New(t, 1)))
}

func TestASalvageNamesTheMembersThatItHasNotRead(t *testing.T) {
	slow(t)
	c := proctest.New(t, 3).Start()
	awaitInLog(t, c[2], newHistory(t).add(c[2], 1, 100)[0])
	c.Kill()
	if _, output := salvage(t, c[2]); !strings.Contains(output, "no log was read of n1, n2\n") {
		t.Errorf("from one directory: %s", output)
	}
	if _, output := salvage(t, c...); strings.Contains(output, "no log was read") {
		t.Errorf("from all directories: %s", output)
	}
}
