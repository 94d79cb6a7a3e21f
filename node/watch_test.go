package node_test

import (
	"testing"

	"paxosd/internal/testing/nodetest"
	"paxosd/node"
	"paxosd/rsm"
)

func awaitSignal(t *testing.T, changed <-chan struct{}, cause string) {
	t.Helper()
	select {
	case <-changed:
	case <-patient(t).Done():
		t.Fatalf("no signal came after %s", cause)
	}
}

func TestAWatchIsSignalledByItsOwnKeyUntilItIsStopped(t *testing.T) {
	t.Parallel()
	n := nodetest.Start(t, 1, leaderless).Nodes[0]
	const second = "entry/000000001"
	changed, _ := n.Watch(second)
	ended, stop := n.Watch(second)
	stop()
	add(t, n, "first")
	_, _ = n.Invoke(patient(t), []byte("refuse")) // it sets the key, and that is taken back
	if len(changed) != 0 {
		t.Error("it was signalled before its key changed")
	}
	add(t, n, "second")
	if len(changed) != 1 || len(ended) != 0 {
		t.Errorf("the watch has %d signals, and the one that was stopped %d", len(changed), len(ended))
	}
}

func TestAWatchIsSignalledByASnapshot(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, 3, measured(func(config *node.Config) { leaderless(config); config.CheckpointSlots = 2 }))
	c.Isolate(0)
	for _, i := range []int{1, 2} {
		c.Await(i, "cut off from n1", func(s node.Status) bool { return !s.Peers[0].Reachable })
	}
	changed, _ := c.Nodes[0].Watch("entry/000000000")
	add(t, c.Nodes[1], "missed")
	stranded := c.Nodes[0].Status().Applied
	for _, i := range []int{1, 2} {
		c.Await(i, "aware that the other is past n1", func(s node.Status) bool { return s.Peers[1].Applied > stranded })
	}
	for total(t, c, 1, "paxosd_checkpoints_total") < 20 || total(t, c, 2, "paxosd_checkpoints_total") < 20 {
		add(t, c.Nodes[1], "meanwhile")
	}

	c.Heal()
	awaitSignal(t, changed, "a snapshot")
	var got []string
	must(t, c.Nodes[0].ReadLocal(into(&got)))
	if len(got) == 0 {
		t.Error("the signal came before the snapshot could be read")
	}
	read(t, c.Nodes[0])
	if n := total(t, c, 0, "paxosd_snapshots_installed_total"); n != 1 {
		t.Errorf("n1 installed %v snapshots", n)
	}
}

func TestAWatchIsSignalledOnceItsNodeHasStopped(t *testing.T) {
	t.Parallel()
	n := nodetest.Start(t, 1, leaderless).Nodes[0]
	changed, _ := n.Watch("length")
	go n.Close()
	awaitSignal(t, changed, "Close")
	expectError(t, n.ReadLocal(func(rsm.View) error { return nil }), node.ErrStopped)
}
