package e2e

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"paxosd/internal/storage/disk"
	"paxosd/internal/testing/proctest"
)

// cloneDisk gives a stopped node the directory of another, block for block.
func cloneDisk(t *testing.T, to, from *proctest.Node, running bool) {
	to.Dir = copyOf(t, from, running)
	passForOriginal(t, to)
}

// passForOriginal hides that a directory is a copy. A log tells that by the identity of its
// file, which a copy of the whole disk keeps. So the header gets the new file's identity.
func passForOriginal(t *testing.T, n *proctest.Node) {
	const saltAt, identityAt = 16, 24
	root, err := disk.OpenDir(n.Dir)
	check(t, err)
	file, err := root.Stat("wal/paxos.wal")
	check(t, err)
	le := binary.LittleEndian
	identity, sum := le.AppendUint64(nil, file.Identity), xxhash.NewWithSeed(le.Uint64(contentOf(t, walPath(n))[saltAt:]))
	_, _ = sum.Write(identity) // documented never to fail
	overwrite(t, walPath(n), le.AppendUint64(identity, sum.Sum64()), identityAt)
}

// withClone starts three nodes, and sets up a second n3. Addresses break a tie between two
// copies, so the caller says which is to have the lower.
func withClone(t *testing.T, cloneIsLower bool, flags ...string) (c proctest.Cluster, clone *proctest.Node) {
	c, clone = proctest.New(t, 3, flags...), proctest.NewNode(t, "n3")
	if (clone.Listen < c[2].Listen) != cloneIsLower {
		for _, n := range c {
			n.Flags[1] = strings.Replace(n.Flags[1], c[2].Listen, clone.Listen, 1)
		}
		clone.Flags = c[2].Flags
		c[2], clone = clone, c[2]
	}
	clone.Flags = append(slices.Clip(c[2].Flags), "--advertise", clone.Listen)
	return c.Start(), clone
}

func isDuplicate(n *proctest.Node) bool { return n.Metric(`paxosd_standing{reason="duplicate"}`) == 1 }

func TestOfTwoClonesThatBootAtOnceOneServesAndTheOtherSaysWhyNot(t *testing.T) {
	inEachMode(t, []string{"2 rounds", "15 rounds"}, func(t *testing.T, name, mode string) {
		var rounds int
		_, err := fmt.Sscan(name, &rounds)
		check(t, err)
		c, other := withClone(t, mode == "leader", "--mode", mode)
		h, serving := newHistory(t), c[2]
		stop := h.run(persistent, append(slices.Clip(c), other))
		for round := range rounds {
			h.awaitAppends(20)
			if round%2 == 0 {
				serving.Stop()
			} else {
				serving.Kill()
			}
			cloneDisk(t, other, serving, false)
			copies := proctest.Cluster{serving, other}
			copies.Launch()
			proctest.Await(t, "one copy to give way", func() bool { return slices.ContainsFunc(copies, isDuplicate) })
			if strings.Contains(other.Log(), "is a copy") {
				t.Fatal("the clone could tell from its directory that it is one")
			}
			if isDuplicate(serving) {
				serving, other = other, serving
			}
			other.AwaitWaiting("duplicate", "another copy of this node runs at "+serving.Listen)
			serving.AwaitReady()
			serving.Get(proctest.Patient("/list?tail=0"), new(page))
			expectWithheld(t, other)
			other.Kill()
		}
		stop()
		c[2] = serving
		h.verify(c)
		expectMembers(t, c)
		h.expectVoter(c, serving)
	})
}

func TestACloneLeavesARunningOriginalInService(t *testing.T) {
	slowCases(t, []string{"lower address", "higher address"}, func(t *testing.T, address string) {
		c, clone := withClone(t, address == "lower address")
		h, original := newHistory(t), c[2]
		h.add(original, 3, 0)
		cloneDisk(t, clone, original, true)
		h.add(original, 1, 0)
		stop := h.run(gentle, c)
		h.awaitAppends(30)
		clone.Start()
		clone.AwaitWaiting("duplicate", "another copy of this node runs at "+original.Listen)
		expectWithheld(t, clone)
		h.awaitAppends(30)
		stop()
		h.expectNoFailures()
		if log := original.Log(); strings.Contains(log, "stopped serving") || strings.Contains(log, "may have forgotten") {
			t.Error("the original was put out of service")
		}
		expectMembers(t, c)
		h.expectVoter(c, original)

		// The clone lacks the original's later votes, so it can take over only by way of a doubt.
		clone.Stop()
		c.Stop()
		clone.Start()
		clone.AwaitWaiting("in doubt", "another copy")
		c[2] = clone
		c[:2].Start()
		h.expectVoter(c, clone)
	})
}
