package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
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

func mustRun(t testing.TB, args ...string) {
	t.Helper()
	if output, status := paxosd(t, args...); status != 0 {
		t.Fatalf("paxosd %q exits with status %d: %s", args, status, output)
	}
}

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
	t.Parallel()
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

func TestADamagedBackupIsRefusedAndLeavesTheDirectoryFitForAGoodOne(t *testing.T) {
	t.Parallel()
	old, h := proctest.New(t, 1).Start(), newHistory(t)
	values := h.add(old[0], 10, 100)
	file := backUp(t, old[0])
	good, err := os.ReadFile(file)
	check(t, err)
	flipped := func(at int) []byte { b := bytes.Clone(good); b[at] ^= 1; return b }

	fresh, bad := proctest.New(t, 1), filepath.Join(t.TempDir(), "bad")
	for damage, content := range map[string][]byte{
		"nothing in it":         nil,
		"a bit of the header":   flipped(9),
		"a bit of a value":      flipped(bytes.Index(good, []byte(values[5]))),
		"a bit of the checksum": flipped(len(good) - 1),
		"half of it cut off":    good[:len(good)/2],
		"its last byte cut off": good[:len(good)-1],
		"a byte added":          append(bytes.Clone(good), '\n'),
	} {
		check(t, os.WriteFile(bad, content, 0o600))
		if output, status := paxosd(t, "restore", bad, "--data", fresh[0].Dir); status != 1 || !strings.Contains(output, "not an intact") {
			t.Errorf("restoring a backup with %s exits with status %d: %s", damage, status, output)
		}
	}
	h.verify(restore(t, file, fresh))
}
