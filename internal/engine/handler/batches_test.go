package handler

import (
	"slices"
	"testing"

	"paxosd/internal/engine/peer"
	"paxosd/internal/engine/replica"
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
		b := batches{maxInFlight: 1, inFlight: map[uint64]batch{0: {requests: make([]*Request, c.lastBatch)}}}
		for range c.waiting {
			b.add(&Request{Command: replica.Command{Data: make([]byte, c.each)}})
		}
		if got := b.ready(c.inFlight); got != c.want {
			t.Errorf("%s: ready is %v", c.name, got)
		}
	}
}

func TestAtADistanceABatchWaitsOnlyForAFreeSlot(t *testing.T) {
	b := waitingWrites(100)
	b.distant = true
	if !b.ready(int(paxos.Alpha)-1) || b.ready(int(paxos.Alpha)) {
		t.Error("α is not its limit")
	}
}

func TestAQueueCountsTheChosenValuesThatWaitForTheAcceptor(t *testing.T) {
	p := progress{chosen: []paxos.Entry{{Value: paxos.Value{Data: make([]byte, 1<<20)}}}}
	if size := peer.Size(paxos.Message{Body: p}); size < 1<<20 {
		t.Errorf("it counts as %d bytes", size)
	}
}

// waitingWrites gives the batches of a node's second incarnation, with writes of these sizes.
func waitingWrites(sizes ...int) *batches {
	b := &batches{maxInFlight: 1 << 30, proposed: func(int) {}, time: func() uint64 { return 1 }, last: paxos.ValueID{Origin: "n1#x", Boot: 2}, inFlight: map[uint64]batch{}}
	room := make([]byte, slices.Max(sizes))
	for _, size := range sizes {
		b.add(&Request{Command: replica.Command{Data: room[replica.Command{}.Size():size]}})
	}
	return b
}

func TestTheBytesThatWaitAreBoundedAndFreedWithTheirRequests(t *testing.T) {
	b := waitingWrites(slices.Repeat([]int{batchBytes}, MaxWaitingBytes/batchBytes)...)
	if !b.full() {
		t.Fatal("it takes more")
	}
	b.waiting[0].Withdraw()
	b.drop((*Request).withdrawn)
	if b.full() || b.bytes != MaxWaitingBytes-batchBytes {
		t.Fatalf("%d bytes wait after one was withdrawn", b.bytes)
	}
	b.clear()
	if b.bytes != 0 {
		t.Errorf("%d bytes wait after all were given up", b.bytes)
	}
}

func TestABatchEndsWhenItIsFullAndIsNeverEmpty(t *testing.T) {
	b := waitingWrites(batchBytes/2, batchBytes/2, batchBytes, 100)
	for _, want := range []int{2, 1, 0} {
		v, _ := b.Next(pipeline)
		if got := len(b.finish(v.ID)); got != want {
			t.Fatalf("a batch has %d requests, want %d", got, want)
		}
	}
	b.waiting[0].Withdraw()
	if _, ok := b.Next(0); ok {
		t.Error("it made a batch of a request that was withdrawn")
	}
	if _, ok := waitingWrites(batchBytes).Next(pipeline); !ok {
		t.Error("a batch that is just full waits")
	}
}

func TestOnlyTheBatchThatWasSentAnswersItsRequests(t *testing.T) {
	b := waitingWrites(100)
	sent, _ := b.Next(0)
	earlier, unmade := sent, sent
	earlier.ID.Boot--
	unmade.ID.Seq++
	if !b.made(earlier) || b.finish(earlier.ID) != nil || b.made(unmade) {
		t.Error("it takes a batch of an earlier or a lost life for this one")
	}
	if len(b.finish(sent.ID)) != 1 || !b.made(sent) {
		t.Error("it does not know its batch, which may be chosen again")
	}
}
