package peer

import (
	"sync"

	"paxosd/internal/engine/recall"
	"paxosd/paxos"
)

// The first two bound one outbox. A link takes all of an outbox's messages at once, and the
// outbox then fills again, so one peer can hold twice as much memory.
const (
	maxQueuedMessages = 4096
	maxQueuedBytes    = 24 << 20
	maxOutboxes       = 256
)

// An outbox holds the messages that wait for one address.
type outbox struct {
	wake chan struct{} // holds a token if messages may wait
	used bool          // since reapWhenIdle last checked; guarded by Transport.mu

	trouble trouble

	mu    sync.Mutex
	queue []paxos.Message
	bytes int
}

func newOutbox() *outbox { return &outbox{wake: make(chan struct{}, 1)} }

func (o *outbox) put(m paxos.Message) {
	size := Size(m)
	o.mu.Lock()
	if len(o.queue) < maxQueuedMessages && o.bytes+size <= maxQueuedBytes {
		o.queue = append(o.queue, m)
		o.bytes += size
	}
	o.mu.Unlock()
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

// take empties the outbox and returns its messages. The outbox reuses the memory of spare.
func (o *outbox) take(spare []paxos.Message) []paxos.Message {
	o.mu.Lock()
	defer o.mu.Unlock()
	taken := o.queue
	o.queue, o.bytes = spare[:0], 0
	return taken
}

// Size estimates the memory that m holds, in bytes.
func Size(m paxos.Message) int {
	const overhead = 256 // an envelope, or a vote without its data
	size := overhead
	switch body := m.Body.(type) {
	case interface{ Size() int }:
		size += body.Size()
	case recall.Answer:
		return Size(paxos.Message{Body: body.Promise})
	case paxos.Accept:
		size += len(body.Value.Data)
	case paxos.Forward:
		size += len(body.Value.Data)
	case paxos.Promise:
		for _, vote := range body.Votes {
			size += overhead + len(vote.Value.Data)
		}
	case paxos.Chosen:
		for _, entry := range body.Entries {
			size += overhead + len(entry.Value.Data)
		}
	}
	return size
}
