package node

import (
	"sync"

	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/peer"
	"paxosd/paxos"
)

// These bound the peers' messages in a queue. Clients' requests have a separate bound, so that
// a flood of requests cannot crowd out the votes that those requests wait for.
const (
	maxMessages     = 16384
	maxMessageBytes = 32 << 20
)

// A queue feeds one handler, which takes all the queued messages at once.
type queue struct {
	ready chan struct{} // holds a token whenever there may be something to take

	mu                 sync.Mutex
	items              []paxos.Message
	messages, requests budget
	closed             bool
}

// A budget counts the queued items of one class, and their size.
type budget struct{ count, bytes int }

// spend counts one more item, unless a limit has been reached already. So an item of any size
// fits in an empty queue.
func (b *budget) spend(bytes, maxCount, maxBytes int) bool {
	if b.count >= maxCount || b.bytes >= maxBytes {
		return false
	}
	b.count++
	b.bytes += bytes
	return true
}

func newQueue() *queue { return &queue{ready: make(chan struct{}, 1)} }

// put adds m and never waits. It gives ErrBusy or ErrStopped if it cannot.
func (q *queue) put(m paxos.Message) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return ErrStopped
	}
	admitted := q.admit(m)
	if !admitted {
		return ErrBusy
	}
	q.items = append(q.items, m)
	if len(q.items) == 1 {
		select {
		case q.ready <- struct{}{}:
		default:
		}
	}
	return nil
}

// admit charges m to its budget, and reports whether there was room.
func (q *queue) admit(m paxos.Message) bool {
	switch body := m.Body.(type) {
	case *handler.Request:
		return body.Op == handler.Drain ||
			q.requests.spend(body.Command.Size(), handler.MaxWaiting, handler.MaxWaitingBytes)
	case handler.Checkpointed, handler.Transfer:
		return true // the handler waits for these, and at most one of each is under way
	default:
		return q.messages.spend(peer.Size(m), maxMessages, maxMessageBytes)
	}
}

// take empties the queue and returns its messages. spent is the result of the previous call,
// whose memory the queue reuses.
func (q *queue) take(spent []paxos.Message) []paxos.Message {
	clear(spent)
	q.mu.Lock()
	defer q.mu.Unlock()
	items := q.items
	q.items, q.messages, q.requests = spent[:0], budget{}, budget{}
	return items
}

// close refuses all further messages, and gives those that are left.
func (q *queue) close() []paxos.Message {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	return q.take(nil)
}

func (q *queue) depth() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.items)
}
