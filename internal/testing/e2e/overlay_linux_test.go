package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

// bake gives the node an image as its data directory. An image that is built in place holds the
// very files that the node wrote, so until a container changes one, it passes for the original.
func bake(t *testing.T, n *proctest.Node, fileSystem string) proctest.Image {
	image := proctest.NewImage(t, fileSystem)
	n.Dir = image.Dir
	return image
}

func TestADirectoryInAnImageStarts(t *testing.T) {
	slowCases(t, []string{"stopped", "killed", "copied in", "restored", "trusted", "of the first release"}, func(t *testing.T, how string) {
		c, h := proctest.New(t, 1), newHistory(t)
		n := c[0]
		image := proctest.NewImage(t, "tmpfs")
		if how != "copied in" && how != "restored" {
			n.Dir = image.Dir
		}
		if how == "of the first release" {
			n.Build = proctest.FirstReleased
		}
		h.add(c.Start()[0], 3, 1000)
		if how == "restored" {
			mustRun(t, "restore", backUp(t, n), "--data", image.Dir)
		}
		if how == "killed" {
			n.Kill()
		} else {
			n.Stop()
		}
		if how == "copied in" {
			check(t, os.CopyFS(image.Dir, os.DirFS(n.Dir)))
		}

		n.Dir, n.Build = image.Container(), proctest.Checkout
		if how == "trusted" {
			mustRun(t, "trust", "--data", n.Dir)
		}
		h.verify(c.Start())
		if doubted := strings.Contains(n.Log(), "is a copy"); doubted != (how != "restored" && how != "trusted") {
			t.Errorf("whether it takes its directory for a copy: %v", doubted)
		}
		n.Kill()
		h.verify(c.Start())
		if strings.Contains(n.Log(), "is a copy") {
			t.Error("it is in doubt again, though its container is the same")
		}
	})
}

func TestAnImageThatComesBackAgainAndAgainIsAnOldCopyEachTime(t *testing.T) {
	slowCases(t, []string{"tmpfs", "ramfs"}, func(t *testing.T, fileSystem string) {
		c, h := proctest.New(t, 3), newHistory(t)
		n1, n2, n3 := c[0], c[1], c[2]
		image := bake(t, n2, fileSystem)
		h.add(c.Start()[1], 1, 0)
		n2.Stop()
		n2.Dir = image.Container()
		n2.Start()
		h.verify(c)

		for _, firstStartFails := range []bool{false, true} {
			// Only n1 and the container know of this entry. The container goes, and n1 is down.
			n3.Stop()
			h.add(n1, 1, 0)
			c[:2].Kill()
			n2.Dir = image.Container()
			if firstStartFails {
				if output, status := paxosd(t, "serve", "--id", "other", "--data", n2.Dir, "--listen", n2.Listen); status != 1 || !strings.Contains(output, "n2") {
					t.Fatalf("under another name, serve exits with %d: %s", status, output)
				}
			}
			c[1:].Launch()
			var verdict proctest.Reply
			proctest.Await(t, "n2 to be in doubt, or to serve", func() bool {
				verdict = n2.Send(t.Context(), request{Path: "/readyz"})
				return verdict.OK() || bytes.Contains(verdict.Body, []byte("in doubt"))
			})
			if !bytes.Contains(verdict.Body, []byte("is a copy")) {
				t.Fatalf("n2 does not know that it is a copy: %v", verdict)
			}
			n2.AwaitWaiting("in doubt", "waiting for n1")
			h.expectNoService(n2)
			n1.Start()
			h.verify(c)
		}
		h.expectVoter(c, n2)
	})
}

func TestANodeWhoseImageIsDamagedHeals(t *testing.T) {
	aside := map[string]string{"log": "wal-1", "table": "state-1 wal-1"}
	slowCases(t, []string{"log", "table"}, func(t *testing.T, part string) {
		c, h := proctest.New(t, 3), newHistory(t)
		n := c[2]
		image := bake(t, n, "tmpfs")
		values := h.add(c.Start()[2], 5, 1000)
		n.Stop()
		files, folder := tables(t, n), "state-1"
		if part == "log" {
			files, folder = []string{walPath(n)}, "wal-1"
		}
		flip(t, values[1], files...)

		n.Dir = image.Container()
		n.Start()
		proctest.Await(t, "an attempt to set the damage aside", func() bool { return strings.Contains(n.Log(), " aside") })
		if strings.Contains(n.Log(), "cannot set") {
			t.Fatal("it cannot set the damage aside")
		}
		h.expectVoter(c, n)
		if got := setAside(n); got != aside[part] {
			t.Errorf("it has set aside %q", got)
		}
		for _, file := range files {
			if !bytes.Equal(contentOf(t, filepath.Join(n.Dir, "damaged", folder, filepath.Base(file))), contentOf(t, file)) {
				t.Errorf("%s was not set aside as it was", file)
			}
		}
	})
}

func TestFilesThatAreTakenAwayInAContainerAreMissed(t *testing.T) {
	slowCases(t, []string{"wal/paxos.wal", "state/LOCK"}, func(t *testing.T, file string) {
		c, h := proctest.New(t, 1), newHistory(t)
		n := c[0]
		image := bake(t, n, "tmpfs")
		c.Start().Stop()
		n.Dir = image.Container()
		h.add(c.Start()[0], 1, 0)
		path := filepath.Join(n.Dir, file)
		check(t, os.WriteFile(path+".new", contentOf(t, path), 0o600))
		check(t, os.Rename(path+".new", path))
		if reply := h.try(n, op{value: h.newValue(0)}, proctest.Patience); reply.OK() {
			t.Error("an append was acknowledged")
		}
		expectExit(t, n, "replaced")
	})
}
