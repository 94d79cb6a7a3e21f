package e2e

import (
	"bytes"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// someBackup gives a backup with entries of a size, and the history of those.
func someBackup(t *testing.T, padding int) (file string, h *history) {
	n, h := proctest.New(t, 1).Start()[0], newHistory(t)
	h.add(n, 4, padding)
	file = backUp(t, n)
	n.Kill()
	return file, h
}

// expectUnfinished checks that n does not serve its directory, however often it is started.
func expectUnfinished(t *testing.T, n *proctest.Node) {
	t.Helper()
	for range 2 {
		n.Start()
		proctest.Await(t, "a refusal", func() bool { return n.Exited() || strings.Contains(n.Log(), "entered the cluster") })
		if !n.Exited() {
			t.Fatal("the node has founded a cluster")
		}
		expectExit(t, n, n.Dir, "restore", "failed or was interrupted")
	}
}

func TestADamagedBackupIsRefusedAndLeavesTheDirectoryFitForAGoodOne(t *testing.T) {
	slow(t)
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

func TestADirectoryIsRefusedUntilItsRestoreHasSucceeded(t *testing.T) {
	interrupt := func(signal syscall.Signal) func(t *testing.T, file, dir string) {
		return func(t *testing.T, file, dir string) {
			cmd := proctest.Command(t, "restore", "-", "--data", dir)
			in, err := cmd.StdinPipe()
			check(t, err)
			restoring := proctest.Start(t, cmd)
			// Half is more than a pipe holds, so the restore has begun when this returns.
			content := contentOf(t, file)
			_, err = in.Write(content[:len(content)/2])
			check(t, err)
			restoring.Signal(signal)
			if status := restoring.Wait(); status == 0 {
				t.Fatal("the restore has succeeded")
			}
		}
	}
	cases := map[string]func(t *testing.T, file, dir string){
		"SIGKILL": interrupt(syscall.SIGKILL),
		"SIGTERM": interrupt(syscall.SIGTERM),
		"half a file": func(t *testing.T, file, dir string) {
			content := contentOf(t, file)
			check(t, os.WriteFile(file+".half", content[:len(content)/2], 0o600))
			expectFailure(t, []string{"restore", file + ".half", "--data", dir}, "cut short")
		},
		"no file": func(t *testing.T, file, dir string) {
			expectFailure(t, []string{"restore", file + ".typo", "--data", dir}, "no such file")
		},
		"what an earlier release leaves": func(t *testing.T, _, dir string) {
			check(t, os.MkdirAll(filepath.Join(dir, "state.restoring", "staging"), 0o700))
		},
	}
	slowCases(t, slices.Sorted(maps.Keys(cases)), func(t *testing.T, name string) {
		file, h := someBackup(t, 100_000)
		fresh := proctest.New(t, 1)
		cases[name](t, file, fresh[0].Dir)
		expectUnfinished(t, fresh[0])
		h.verify(restore(t, file, fresh))
	})
}

func TestARestoreOntoAFullDiskFailsAndGivesTheRoomBack(t *testing.T) {
	slowCases(t, []string{"no room", "too little"}, func(t *testing.T, name string) {
		disk := proctest.SmallDisk(t, "128m")
		file, h := someBackup(t, 900_000)
		fresh, spare := proctest.New(t, 1), filepath.Join(disk, "spare")
		fresh[0].Dir = filepath.Join(disk, "n1")
		check(t, os.WriteFile(spare, make([]byte, 1<<20), 0o600))
		free := fillDisk(t, disk)
		if name == "too little" {
			check(t, os.Remove(spare))
		}
		expectFailure(t, []string{"restore", file, "--data", fresh[0].Dir}, "no space left on device", "restore again")
		if name == "too little" {
			check(t, os.WriteFile(spare, make([]byte, 900<<10), 0o600))
		}
		free()
		expectUnfinished(t, fresh[0])
		h.verify(restore(t, file, fresh))
	})
}

func TestARestoreWorksWhereverANodeWouldStartEmpty(t *testing.T) {
	mkdirs := func(t *testing.T, dir string, names ...string) {
		for _, name := range names {
			check(t, os.MkdirAll(filepath.Join(dir, name), 0o700))
		}
	}
	cases := map[string]func(t *testing.T, dir string){
		"empty parts": func(t *testing.T, dir string) {
			mkdirs(t, dir, "lost+found", "wal/lost+found", "state/lost+found", "spool", "damaged/wal-1")
		},
		"links to other disks": func(t *testing.T, dir string) {
			mkdirs(t, dir, ".")
			check(t, os.Symlink(t.TempDir(), filepath.Join(dir, "wal")))
			check(t, os.Symlink(t.TempDir(), filepath.Join(dir, "state")))
		},
		"a volume for the state": func(t *testing.T, dir string) {
			mkdirs(t, dir, ".")
			check(t, os.Symlink(proctest.SmallDisk(t, "128m"), filepath.Join(dir, "state")))
		},
		"a node of another name that waited for its founders": func(t *testing.T, dir string) {
			waiting := proctest.New(t, 2)[1]
			waiting.Dir = dir
			waiting.Start()
			waiting.AwaitWaiting("founders")
			waiting.Stop()
		},
	}
	slowCases(t, slices.Sorted(maps.Keys(cases)), func(t *testing.T, name string) {
		fresh := proctest.New(t, 1)
		cases[name](t, fresh[0].Dir)
		file, h := someBackup(t, 0)
		h.verify(restore(t, file, fresh))
	})
}

func TestARestoreTouchesNoDirectoryThatWasInACluster(t *testing.T) {
	slowCases(t, []string{"whole", "wal", "state"}, func(t *testing.T, missing string) {
		c, h := proctest.New(t, 1).Start(), newHistory(t)
		n := c[0]
		file := backUp(t, n)
		h.add(n, 3, 0)
		n.Stop()
		check(t, os.RemoveAll(filepath.Join(n.Dir, missing)))
		before := filesIn(t, n.Dir)
		expectFailure(t, []string{"restore", file, "--data", n.Dir}, "in use already")
		if !maps.Equal(filesIn(t, n.Dir), before) {
			t.Error("the directory has changed")
		}
	})
}

func TestARestoreWarnsOfEntriesPastTheirAgeAndCanKeepThem(t *testing.T) {
	slow(t)
	// Entries that a node with a slow clock has dated are old at once.
	old := proctest.New(t, 1).Of(proctest.Faulty)[0]
	old.SetClock(-int64(100 * time.Hour / time.Second))
	proctest.Cluster{old}.Start()
	for _, name := range []string{"short", "long", "unbounded"} {
		old.Must(appendSeries(name, 0, 3))
	}
	old.Must(retain("long", `{"max_age":"9000h"}`))
	old.Must(retain("short", `{"max_age":"9h","max_entries":7}`))
	file := backUp(t, old)

	warned := proctest.New(t, 1)
	output, status := paxosd(t, "restore", file, "--data", warned[0].Dir)
	advice := regexp.MustCompile(`warning: .*: 3 of 3 in 'short' \(max_age 9h\)\. To keep them, .* --max-age (\w+)`).FindStringSubmatch(output)
	if status != 0 || advice == nil {
		t.Fatalf("the restore exits with status %d: %s", status, output)
	}
	awaitLocally(t, warned.Start()[0], "/lists/short", seriesPage(3, 3))

	kept := proctest.New(t, 2)
	for _, n := range kept {
		if output, status := paxosd(t, "restore", file, "--data", n.Dir, "--max-age", advice[1]); status != 0 || strings.Contains(output, "warning") {
			t.Fatalf("with the advice, the restore exits with status %d: %s", status, output)
		}
	}
	n := kept.Start()[0]
	// Once this list has been tidied, so would the others have been.
	n.Must(retain("probe", `{"max_entries":1}`))
	n.Must(appendSeries("probe", 0, 2))
	awaitLocally(t, n, "/lists/probe", seriesPage(1, 2))
	expectReply(t, n, get("/lists/short"), http.StatusOK, seriesPage(0, 3))
	expectReply(t, n, get("/lists/short/retention"), http.StatusOK, `{"max_entries":7,"max_age":"`+advice[1])
	expectReply(t, n, get("/lists/long/retention"), http.StatusOK, `{"max_age":"9000h`)
	expectReply(t, n, get("/lists/unbounded/retention"), http.StatusOK, `{}`)
}
