package e2e

import (
	"bytes"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// paxosd runs a command to its end, and gives its output and exit status.
func paxosd(t testing.TB, args ...string) (output string, status int) {
	t.Helper()
	cmd := proctest.Command(t, args...)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return string(out), cmd.ProcessState.ExitCode()
}

// mustRun runs a command that must succeed, and gives its output.
func mustRun(t testing.TB, args ...string) string {
	t.Helper()
	output, status := paxosd(t, args...)
	if status != 0 {
		t.Fatalf("paxosd %q exits with status %d: %s", args, status, output)
	}
	return output
}

// expectFailure runs a command that must exit with status 1, and say all the words.
func expectFailure(t testing.TB, args []string, words ...string) {
	t.Helper()
	output, status := paxosd(t, args...)
	if status != 1 || slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(output, word) }) {
		t.Errorf("paxosd %q exits with status %d and %q; want 1, and a message with %q", args, status, output, words)
	}
}

// expectFileKept backs up over file, which must fail and leave nothing else beside it.
func expectFileKept(t *testing.T, file string, args []string, words ...string) {
	t.Helper()
	before := contentOf(t, file)
	expectFailure(t, append([]string{"backup", file}, args...), words...)
	if !bytes.Equal(contentOf(t, file), before) {
		t.Errorf("%d bytes were replaced by %d", len(before), len(contentOf(t, file)))
	}
	if parts, _ := filepath.Glob(filepath.Join(filepath.Dir(file), "*.part")); parts != nil {
		t.Errorf("the backup left %q behind", parts)
	}
}

func askingOnly(n *proctest.Node) []string { return []string{"--endpoints", n.URL, "--timeout", "1s"} }

func backUp(t testing.TB, n *proctest.Node) (file string) {
	t.Helper()
	file = filepath.Join(t.TempDir(), "backup")
	mustRun(t, "backup", file, "--endpoints", n.URL)
	return file
}

func restore(t testing.TB, file string, c proctest.Cluster) proctest.Cluster {
	t.Helper()
	for _, n := range c {
		mustRun(t, "restore", file, "--data", n.Dir)
	}
	return c.Start()
}

func TestABackupTakenUnderLoadFoundsANewCluster(t *testing.T) {
	t.Parallel()
	old, h := proctest.New(t, 3, "--checkpoint-slots", "10").Start(), newHistory(t)
	stop := h.run(gentle, old)
	h.awaitAppends(100)
	acknowledgedBefore := int(h.appends.Load())
	file := backUp(t, old[1])
	h.awaitAppends(20)
	stop()
	h.expectNoFailures()
	whole := h.settle(old)

	fresh := restore(t, file, proctest.New(t, 3))
	if fresh[0].Status().Cluster == old[0].Status().Cluster {
		t.Error("the new cluster has the old one's identity")
	}
	list := newHistory(t).settle(fresh)
	kept := list[:len(list)-len(fresh)]
	if len(kept) < acknowledgedBefore || len(kept) > len(whole) || !slices.Equal(kept, whole[:len(kept)]) {
		t.Errorf("%d entries were restored; want a prefix of the old list's %d, with the first %d at least", len(kept), len(whole), acknowledgedBefore)
	}
	h.verify(old)
}

func TestABackupOfTheLastNodeIsTheWayBackFromALostQuorum(t *testing.T) {
	slow(t)
	old, h := proctest.New(t, 3).Start(), newHistory(t)
	h.add(old[0], 10, 0)
	old[1:].Kill()
	proctest.Await(t, "the quorum to be missed", func() bool { return h.try(old[0], op{}, 100*time.Millisecond).Code == "no_quorum" })
	file := backUp(t, old[0])
	old[0].Stop()

	first := restore(t, file, proctest.New(t, 1))[0]
	fresh := proctest.Cluster{first, join(t, "n2", first), join(t, "n3", first)}
	h.verify(fresh)
	first.Kill()
	h.verify(fresh[1:])
}

// expectNoAnswers checks that no route shows the state of n.
func expectNoAnswers(t *testing.T, n *proctest.Node) {
	t.Helper()
	for _, path := range []string{
		"/list?consistency=local", "/list?consistency=local&from=0&wait=10ms", "/lists?consistency=local",
		"/lists/default/retention?consistency=local", "/list?timeout=20ms", "/locks?timeout=20ms", "/watch", "/members",
	} {
		if reply := n.Send(t.Context(), request{Path: path}); reply.Outcome != "rejected" {
			t.Errorf("%s gives %v", path, reply)
		}
	}
}

func TestNothingIsAnsweredFromAPlaceholder(t *testing.T) {
	// Each case takes something from n3, which is stopped, and leaves it running with no quorum.
	cases := map[string]func(t *testing.T, c proctest.Cluster, value string){
		"no state": func(t *testing.T, c proctest.Cluster, _ string) {
			check(t, os.RemoveAll(filepath.Join(c[2].Dir, "state")))
			c[2].Start()
			c[2].AwaitWaiting("damaged")
		},
		"a damaged log before the first checkpoint": func(t *testing.T, c proctest.Cluster, value string) {
			flip(t, value, walPath(c[2]))
			c[2].Start()
			c[2].AwaitWaiting("damaged")
		},
		"an empty directory": func(_ *testing.T, c proctest.Cluster, _ string) {
			c[2].Wipe()
			c[2].Start()
			c[2].AwaitWaiting("founders")
		},
		"joining": func(t *testing.T, c proctest.Cluster, _ string) {
			c[2].Wipe()
			c[0].Start()
			c[2].Start()
			proctest.Await(t, "n3 to enter", func() bool { return strings.Contains(c[2].Log(), "entered the cluster") })
			c[0].Kill()
			c[2].AwaitWaiting("members reachable")
		},
	}
	slowCases(t, slices.Sorted(maps.Keys(cases)), func(t *testing.T, name string) {
		c, h := proctest.New(t, 3).Start(), newHistory(t)
		n := c[2]
		values := h.add(n, 5, 100)
		lastNight := backUp(t, n)
		awaitInLog(t, n, values[4])
		c.Kill()
		cases[name](t, c, values[1])

		expectNoAnswers(t, n)
		if reply := n.Send(t.Context(), request{Path: "/backup?timeout=20ms"}); reply.Outcome != "rejected" {
			t.Errorf("/backup gives %v", reply)
		}
		expectFileKept(t, lastNight, askingOnly(n), "no backup was saved")
		c[:2].Start()
		h.verify(c)
		n.Must(request{Path: "/list?consistency=local"})
	})
}

func TestANodeWithADamagedLogShowsItsOldStateOnlyToABackup(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	c[2].Stop()
	values := h.add(c[1], 5, 100)
	awaitInLog(t, c[1], values[4])
	c[1].Stop()
	c[0].Kill()
	flip(t, values[1], walPath(c[1]))
	c[1:].Launch()
	c[1].AwaitWaiting("damaged")
	c[2].AwaitWaiting("members reachable")
	expectNoAnswers(t, c[1])

	file := filepath.Join(t.TempDir(), "backup")
	mustRun(t, "backup", file, "--endpoints", c[2].URL+","+c[1].URL)
	h.verify(restore(t, file, proctest.New(t, 1)))
}

func TestABackupThatMayBeOlderReplacesNoFile(t *testing.T) {
	slow(t)
	c, h := proctest.New(t, 3).Start(), newHistory(t)
	n := c[2]
	h.add(n, 1, 0)
	n.Stop()
	h.add(c[0], 5, 100)
	lastNight := backUp(t, c[0])
	c[:2].Kill()
	expectFileKept(t, lastNight, []string{n.Dir}, "replaces no file")

	n.Start()
	n.AwaitWaiting("1 of 3")
	expectFileKept(t, lastNight, askingOnly(n), "n3 is not ready", "replaces no file")

	n.Wipe()
	n.Flags = nil
	n.Start()
	n.AwaitReady()
	expectFileKept(t, lastNight, askingOnly(n), "new and empty")
	mustRun(t, "backup", backUp(t, n), "--endpoints", n.URL)
}

func TestAClusterThatHasLostWritesKeepsItsLastBackup(t *testing.T) {
	slowCases(t, []string{"emptied", "rolled back"}, func(t *testing.T, loss string) {
		n, earlier := proctest.New(t, 1).Start()[0], filepath.Join(t.TempDir(), "earlier")
		newHistory(t).add(n, 1, 0)
		n.Stop()
		check(t, os.CopyFS(earlier, os.DirFS(n.Dir)))
		n.Start()
		n.AwaitReady()
		newHistory(t).add(n, 20, 0)
		lastNight := backUp(t, n)

		n.Stop()
		n.Wipe()
		cause := "founded anew"
		if loss == "rolled back" {
			n.Dir, cause = earlier, "later backup"
		}
		n.Start()
		n.AwaitReady()
		newHistory(t).add(n, 1, 10_000) // so that size tells nothing
		expectFileKept(t, lastNight, askingOnly(n), cause)
	})
}

func TestAGoodBackupReplacesAnyFile(t *testing.T) {
	slow(t)
	n, other := proctest.New(t, 1).Start()[0], proctest.New(t, 1).Start()[0]
	newHistory(t).add(n, 5, 100)
	newHistory(t).add(other, 1, 0)
	file := filepath.Join(t.TempDir(), "backup")
	check(t, os.WriteFile(file, bytes.Repeat([]byte("no backup"), 1000), 0o600))
	for _, source := range []*proctest.Node{n, n, other, n} {
		mustRun(t, "backup", file, "--endpoints", source.URL)
	}

	n.Stop()
	n.Wipe()
	restore(t, file, proctest.Cluster{n})
	mustRun(t, "backup", file, "--endpoints", n.URL)
}

func TestTheEmptyBackupOfAReleasedNodeIsNeitherSavedNorRestored(t *testing.T) {
	slow(t)
	c := proctest.New(t, 3).Of(proctest.Released).Start()
	n := c[2]
	newHistory(t).add(n, 3, 0)
	c.Kill()
	check(t, os.RemoveAll(filepath.Join(n.Dir, "state")))
	n.Start()
	n.AwaitWaiting("damaged")
	file := filepath.Join(t.TempDir(), "backup")
	expectFailure(t, []string{"backup", file, "--endpoints", n.URL}, "no state to back up")

	check(t, os.WriteFile(file, n.Must(request{Path: "/backup"}), 0o600))
	expectFailure(t, []string{"restore", file, "--data", t.TempDir()}, "holds no cluster's state")
}

func awaitSuccess(t *testing.T, p *proctest.Process) {
	t.Helper()
	if status := p.Wait(); status != 0 {
		t.Fatalf("paxosd %q ends with %v", p.Cmd.Args[1:], p.Cmd.ProcessState)
	}
}

func TestABackupGoesThroughPipesIntoARestore(t *testing.T) {
	slowCases(t, []string{"-", "/dev/stdout", "named"}, func(t *testing.T, pipe string) {
		old, h := proctest.New(t, 1).Start()[0], newHistory(t)
		h.add(old, 3, 100_000)
		fresh, source := proctest.New(t, 1), "-"
		if pipe == "named" {
			pipe = filepath.Join(t.TempDir(), "pipe")
			check(t, syscall.Mkfifo(pipe, 0o600))
			source = pipe
		}
		saving := proctest.Command(t, "backup", pipe, "--endpoints", old.URL)
		restoring := proctest.Command(t, "restore", source, "--data", fresh[0].Dir)
		var err error
		restoring.Stdin, err = saving.StdoutPipe()
		check(t, err)
		restorer := proctest.Start(t, restoring)
		awaitSuccess(t, proctest.Start(t, saving))
		awaitSuccess(t, restorer)
		h.verify(fresh.Start())
	})
}

func TestABackupAndARestoreWaitForASlowPipe(t *testing.T) {
	slow(t)
	old, h := proctest.New(t, 1).Start()[0], newHistory(t)
	h.add(old, 40, 900_000) // more than the sockets hold
	fresh := proctest.New(t, 1)
	saving := proctest.Command(t, "backup", "-", "--endpoints", old.URL)
	restoring := proctest.Command(t, "restore", "-", "--data", fresh[0].Dir)
	out, stdout, err := os.Pipe() // a StdoutPipe would close when the backup exits, with its end unread
	check(t, err)
	defer out.Close()
	saving.Stdout = stdout
	in, err := restoring.StdinPipe()
	check(t, err)
	saver, restorer := proctest.Start(t, saving), proctest.Start(t, restoring)
	check(t, stdout.Close())

	_, err = io.CopyN(in, out, 1000)
	check(t, err)
	time.Sleep(35 * time.Second)
	_, err = io.Copy(in, out)
	check(t, err)
	awaitSuccess(t, saver)
	_ = in.Close() // it is closed already if the restore has exited
	awaitSuccess(t, restorer)
	h.verifyLong(fresh.Start())
}

func TestABackupThatWaitsForAPipeHoldsUpNoSignal(t *testing.T) {
	slow(t)
	n := proctest.New(t, 1).Start()[0]
	newHistory(t).add(n, 2, 500_000)
	cmd := proctest.Command(t, "backup", "-", "--endpoints", n.URL)
	out, err := cmd.StdoutPipe()
	check(t, err)
	saving := proctest.Start(t, cmd)
	_, err = io.CopyN(io.Discard, out, 1000)
	check(t, err)

	saving.Signal(syscall.SIGTERM)
	if status := saving.Wait(); status != 1 {
		t.Errorf("after SIGTERM, the backup ends with %v", cmd.ProcessState)
	}
}

// fillDisk leaves no room on the disk of dir, until free is called.
func fillDisk(t *testing.T, dir string) (free func()) {
	t.Helper()
	ballast, err := os.CreateTemp(dir, "ballast")
	check(t, err)
	for err == nil {
		_, err = ballast.Write(make([]byte, 64<<10))
	}
	check(t, ballast.Close())
	return func() { check(t, os.Remove(ballast.Name())) }
}

func TestABackupOntoAFullDiskFailsAndKeepsTheOldFile(t *testing.T) {
	slow(t)
	disk := proctest.SmallDisk(t, "1m")
	n, h, file := proctest.New(t, 1).Start()[0], newHistory(t), filepath.Join(disk, "backup")
	h.add(n, 1, 0)
	mustRun(t, "backup", file, "--endpoints", n.URL)
	h.add(n, 3, 500_000)
	expectFileKept(t, file, []string{"--endpoints", n.URL}, file+": no space left on device")

	n.Stop()
	expectFailure(t, []string{"backup", file + "2", n.Dir}, file+"2: no space left on device")
	if left, _ := os.ReadDir(disk); len(left) != 1 {
		t.Errorf("the disk holds %v", left)
	}
}

func TestANodeOnAFullDiskCanBeBackedUpRunningOrNot(t *testing.T) {
	slow(t)
	disk := proctest.SmallDisk(t, "128m")
	c, h := proctest.New(t, 1), newHistory(t)
	n := c[0]
	n.Dir = filepath.Join(disk, n.Name)
	h.add(c.Start()[0], 5, 1000)

	free := fillDisk(t, disk)
	running := backUp(t, n)
	free()
	n.Kill()
	fillDisk(t, disk)
	stopped, _ := salvage(t, n)
	if !bytes.Equal(contentOf(t, running), contentOf(t, stopped)) {
		t.Error("the two backups differ")
	}
	h.verify(restore(t, stopped, proctest.New(t, 1)))
}
