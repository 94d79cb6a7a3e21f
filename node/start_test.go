package node_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"paxosd/internal/testing/nodetest"
	"paxosd/node"
)

func expectRefusal(t *testing.T, config node.Config, reason string) {
	t.Helper()
	n, err := node.Start(config)
	if err == nil {
		must(t, n.Close())
	}
	if err == nil || !strings.Contains(err.Error(), reason) {
		t.Errorf("the start gave %v, want a refusal with %q", err, reason)
	}
}

func TestAWrongConfigIsRefusedBeforeAnythingIsCreated(t *testing.T) {
	for reason, spoil := range map[string]func(*node.Config){
		"not a node name":        func(c *node.Config) { c.Name = "n#1" },
		"needs a state machine":  func(c *node.Config) { c.Machine = nil },
		"not HOST:PORT":          func(c *node.Config) { c.Address = "127.0.0.1" },
		"names no host":          func(c *node.Config) { c.Address = "0.0.0.0:7701" },
		"must include this node": func(c *node.Config) { c.Peers = map[string]string{"n2": "127.0.0.1:2"} },
		"the same address":       func(c *node.Config) { c.Peers = map[string]string{"n1": "127.0.0.1:1", "n2": "127.0.0.1:1"} },
		"not both":               func(c *node.Config) { c.Peers, c.Join = map[string]string{"n1": "127.0.0.1:1"}, "127.0.0.1:2" },
		"only a node that joins": func(c *node.Config) { c.NonVoter = true },
		"set a Secret":           func(c *node.Config) { c.Listen = ":0" },
	} {
		config := node.Config{Name: "n1", Dir: filepath.Join(t.TempDir(), "data"), Machine: logMachine, Address: "127.0.0.1:1"}
		spoil(&config)
		expectRefusal(t, config, reason)
		if _, err := os.Stat(config.Dir); err == nil {
			t.Errorf("%s: the directory was made", reason)
		}
	}
}

func TestHalfADataDirectoryIsRefused(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 1, leaderless)
	config, old, aside := c.Configs[0], t.TempDir(), filepath.Join(t.TempDir(), "part")
	expectRefusal(t, config, "locked")
	add(t, c.Nodes[0], "a")
	c.Stop(0)
	must(t, os.CopyFS(old, os.DirFS(config.Dir)))
	c.Restart(0)
	want := append([]string{"a"}, numbers(100)...)
	add(t, c.Nodes[0], want[1:]...)
	c.Stop(0)

	for _, tc := range []struct{ part, from, reason string }{
		{"wal", "", "write-ahead log is missing"},
		{"state", "", "state is missing"},
		{"wal", old, "older copy"},
		{"state", old, "the state ends at slot 1"},
	} {
		path := filepath.Join(config.Dir, tc.part)
		must(t, os.Rename(path, aside))
		if tc.from != "" {
			must(t, os.CopyFS(path, os.DirFS(filepath.Join(tc.from, tc.part))))
		}
		expectRefusal(t, config, tc.reason)
		must(t, os.RemoveAll(path))
		must(t, os.Rename(aside, path))
	}
	config.Name, config.Peers = "n2", nil
	expectRefusal(t, config, "belongs to node n1, not n2")

	c.Restart(0)
	expect(t, c.Nodes[0], want...)
}

func TestABackupFoundsANewClusterThatOthersCanJoin(t *testing.T) {
	t.Parallel()
	old := nodetest.Start(t, 2, leaderless)
	_, err := old.Nodes[0].InvokeOnce(patient(t), "key", []byte("a"))
	must(t, err)
	old.Stop(1)
	old.Await(0, "without a quorum", noQuorum)
	var backup bytes.Buffer
	must(t, old.Nodes[0].Backup(patient(t), &backup))

	c := nodetest.New(t, 2, leaderless)
	damaged := bytes.Clone(backup.Bytes())
	damaged[len(damaged)/2] ^= 1
	if node.Restore(c.Configs[0].Dir, bytes.NewReader(damaged)) == nil {
		t.Fatal("a damaged backup was restored")
	}
	must(t, node.Restore(c.Configs[0].Dir, bytes.NewReader(backup.Bytes())))
	expectError(t, node.Restore(c.Configs[0].Dir, bytes.NewReader(backup.Bytes())), node.ErrInvalid)
	c.Restart(0)
	c.Restart(1)
	c.Await(0, "explaining", waitingFor("not restored from the same backup"))

	c.Wipe(1)
	must(t, node.Restore(c.Configs[1].Dir, &backup))
	c.Restart(1)
	c.AwaitReady(c.Join(0, false))
	_, err = c.Nodes[2].InvokeOnce(patient(t), "key", []byte("a"))
	must(t, err)
	add(t, c.Nodes[2], "b")
	expect(t, c.Nodes[1], "a", "b")
	if c.Nodes[0].Status().Cluster == old.Nodes[0].Status().Cluster {
		t.Error("the new cluster has the old one's identity")
	}
}
