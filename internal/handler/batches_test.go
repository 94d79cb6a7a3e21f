package handler

import (
	"testing"

	"paxosd/internal/peer"
	"paxosd/internal/replica"
	"paxosd/paxos"
)

func TestABatchIsSentWhenItIsWorthASlot(t *testing.T) {
	for _, c := range []struct {
		name                               string
		inFlight, lastBatch, waiting, each int
		want                               bool
	}{
		{"nothing waits", 0, 0, 0, 1, false},
		{"nothing is in flight", 0, 9, 1, 1, true},
		{"smaller than the one in flight", 1, 9, 8, 1, false},
		{"as large as the one in flight", 1, 9, 9, 1, true},
		{"two are in flight", 2, 9, 90, 1, false},
		{"full", int(paxos.Alpha) - 1, 9, 1, batchBytes, true},
		{"full, and no slot is free", int(paxos.Alpha), 9, 1, batchBytes, false},
	} {
		b := batches{inFlight: map[uint64]batch{0: {requests: make([]*Request, c.lastBatch)}}}
		for range c.waiting {
			b.add(&Request{Command: replica.Command{Data: make([]byte, c.each)}})
		}
		if got := b.ready(c.inFlight); got != c.want {
			t.Errorf("%s: ready is %v", c.name, got)
		}
	}
}

func TestAQueueCountsTheChosenValuesThatWaitForTheAcceptor(t *testing.T) {
	p := progress{chosen: []paxos.Entry{{Value: paxos.Value{Data: make([]byte, 1<<20)}}}}
	if size := peer.Size(paxos.Message{Body: p}); size < 1<<20 {
		t.Errorf("it counts as %d bytes", size)
	}
}
