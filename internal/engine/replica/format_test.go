package replica

import (
	"strings"
	"testing"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

func TestTheFormatRisesOnlyUnderTheMembershipThatWasAsked(t *testing.T) {
	r := newRig(t, count)
	members := paxos.Members{{ID: "a", Weight: 1}}
	if err := r.Adopt(cluster.Charter{Founders: members}); err != nil {
		t.Fatal(err)
	}
	asked := r.Schedule.Latest()
	r.apply(r.batch(NewReconfiguration(asked, append(members, paxos.Member{ID: "old"}))))
	if got := r.apply(r.batch(NewUpgrade(asked, 2))); r.Format != 1 || !strings.HasPrefix(got, "!") {
		t.Fatalf("it gave %q, and the format is %d", got, r.Format)
	}
	r.apply(r.batch(NewUpgrade(r.Schedule.Latest(), 2), NewUpgrade(r.Schedule.Latest(), 1)))
	r.reopen()
	if r.Format != 2 {
		t.Fatalf("the format is %d", r.Format)
	}
	next := r.batch(NewUpgrade(r.Schedule.Latest(), cluster.NewestFormat+1))
	if _, err := r.Apply(paxos.Entry{Slot: r.Applied + 1, Value: next}); err == nil || !strings.Contains(err.Error(), "upgrade this node") {
		t.Errorf("a format that it does not support gave %v", err)
	}
}

// The stored sets of internal/testing/e2e have too few keys for a node to propose a Forget.
// This batch was written at format 3, and must be read for ever.
func TestABatchOfFormat3WithAForgetIsStillRead(t *testing.T) {
	millis, commands, err := ReadBatch([]byte{7, 4, 0, 0}, nil)
	if err != nil || millis != 7 || len(commands) != 1 || commands[0].Kind != Forget {
		t.Errorf("got %v at time %d, and %v", commands, millis, err)
	}
}

func TestARestoredClusterHasALogTimeOfItsOwn(t *testing.T) {
	r := newRig(t, count)
	r.apply(r.batch(invoke("key", "")))
	if err := r.Adopt(cluster.Charter{Base: r.Base(), Format: 2}); err != nil {
		t.Fatal(err)
	}
	r.reopen()
	r.now, r.keys.keep = r.now.AddDate(-1, 0, 0), 1
	// The key from the future is beyond the newest that are kept, and goes.
	r.expect(r.batch(invoke("other", ""), invoke("key", "")), "2, 3")
	if r.Millis != uint64(r.now.UnixMilli()) {
		t.Errorf("log time is %d", r.Millis)
	}
}

func TestADetachedStoreKeepsItsStateAndForgetsItsNodes(t *testing.T) {
	r := newRig(t, count)
	if err := r.Adopt(cluster.Charter{Format: 2}); err != nil {
		t.Fatal(err)
	}
	batch := r.batch(invoke("", ""))
	r.apply(batch)
	if err := Detach(r.store); err != nil {
		t.Fatal(err)
	}
	r.reopen()
	if r.Cluster != "" || r.Format != 2 {
		t.Errorf("it is in the cluster %q, of format %d", r.Cluster, r.Format)
	}
	r.expect(batch, "2")
}
