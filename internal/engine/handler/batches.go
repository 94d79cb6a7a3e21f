package handler

import (
	"bytes"
	"maps"
	"slices"

	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

const (
	// A batch ends with the request that takes it past this size.
	batchBytes = 1 << 20
	// pipeline is how many batches that are not full may be in flight on a local network.
	// More would only split the same requests over more messages and syncs.
	pipeline = 2

	// MaxWaiting and MaxWaitingBytes bound the requests that are in no batch yet.
	MaxWaiting      = 8192
	MaxWaitingBytes = 16 << 20
)

// batches turns the writes that wait at this node into values, and remembers the
// requests in each value. It is the proposer's [proposer.Source].
type batches struct {
	time     func() uint64      // the cluster's
	proposed func(requests int) // see [Env]
	last     paxos.ValueID      // of the latest value made

	waiting  []*Request
	bytes    int
	paused   bool             // no batch is made for now
	distant  bool             // the quorum is distant, so the proposer decides when a batch is due
	inFlight map[uint64]batch // by sequence number

	bytesInFlight, maxInFlight int64 // the batch that crosses the maximum is still made whole
}

type batch struct {
	data     []byte
	requests []*Request
}

func (b *batches) full() bool { return len(b.waiting) >= MaxWaiting || b.bytes >= MaxWaitingBytes }

func (b *batches) add(r *Request) {
	b.waiting = append(b.waiting, r)
	b.bytes += r.Command.Size()
}

func (b *batches) Waiting() bool { return len(b.waiting) > 0 }

// ready reports whether the waiting requests are worth a slot, with its messages and syncs.
// While they are fewer than those in the batch in flight, they gather until that batch is chosen.
func (b *batches) ready(inFlight int) bool {
	switch {
	case !b.Waiting() || b.paused || inFlight >= int(paxos.Alpha) || inFlight > 0 && b.bytesInFlight >= b.maxInFlight:
		return false
	case inFlight == 0 || b.distant || b.bytes >= batchBytes:
		return true
	}
	return inFlight < pipeline && len(b.waiting) >= len(b.inFlight[b.last.Seq].requests)
}

func (b *batches) Next(inFlight int) (paxos.Value, bool) {
	if !b.ready(inFlight) {
		return paxos.Value{}, false
	}
	requests := make([]*Request, 0, len(b.waiting))
	n, size := 0, 0
	for ; n < len(b.waiting) && size < batchBytes; n++ {
		r := b.waiting[n]
		b.bytes -= r.Command.Size()
		if r.take() {
			requests = append(requests, r)
			size += r.Command.Size()
		}
	}
	b.waiting = slices.Delete(b.waiting, 0, n)
	if len(requests) == 0 {
		return paxos.Value{}, false
	}

	data := replica.NewBatch(b.time(), size)
	for _, r := range requests {
		data = r.Command.AppendTo(data)
	}
	b.last.Seq++
	b.inFlight[b.last.Seq] = batch{data, requests}
	b.bytesInFlight += int64(len(data))
	b.proposed(len(requests))
	return paxos.Value{ID: b.last, Data: data}, true
}

// made reports whether this node can have made a value that bears its identity. If that
// value is in flight and v has data, the data must match too.
func (b *batches) made(v paxos.Value) bool {
	if v.ID.Boot != b.last.Boot {
		return v.ID.Boot < b.last.Boot
	}
	sent, inFlight := b.inFlight[v.ID.Seq]
	return v.ID.Seq <= b.last.Seq && (!inFlight || v.Data == nil || bytes.Equal(v.Data, sent.data))
}

// finish forgets a value and gives its requests, if this incarnation of this node has made it.
func (b *batches) finish(id paxos.ValueID) []*Request {
	if id.Origin != b.last.Origin || id.Boot != b.last.Boot {
		return nil
	}
	finished := b.inFlight[id.Seq]
	delete(b.inFlight, id.Seq)
	b.bytesInFlight -= int64(len(finished.data))
	return finished.requests
}

// abandon forgets the values in flight that match, and gives their requests.
func (b *batches) abandon(match func(paxos.ValueID) bool) (requests []*Request) {
	id := b.last
	for _, id.Seq = range slices.Sorted(maps.Keys(b.inFlight)) {
		if match(id) {
			requests = append(requests, b.finish(id)...)
		}
	}
	return requests
}

// clear forgets the requests that are in no batch, and gives them.
func (b *batches) clear() []*Request {
	requests := b.waiting
	b.waiting, b.bytes = nil, 0
	return requests
}

// drop forgets the waiting requests that match.
func (b *batches) drop(match func(*Request) bool) {
	b.waiting = slices.DeleteFunc(b.waiting, func(r *Request) bool {
		gone := match(r)
		if gone {
			b.bytes -= r.Command.Size()
		}
		return gone
	})
}
