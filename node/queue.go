package node

import (
	"sync"

	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/peer"
	"paxosd/paxos"
)

// A queue has room for peers' messages and, apart from that, for clients'
// requests, so that a flood of requests cannot crowd out the votes they wait for.
const (
	maxMessages     = 16384
	maxMessageBytes = 32 << 20
)

// A queue feeds one handler, which takes all that is in it at once.
type queue struct {
	ready chan struct{} // holds a token whenever there may be something to take

	mu                 sync.Mutex
	items              []paxos.Message
	messages, requests budget
	closed             bool
}

type budget struct{ count, bytes int }

// spend admits one more item unless a limit is reached, so any one item fits.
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

func (q *queue) admit(m paxos.Message) bool {
	switch body := m.Body.(type) {
	case *handler.Request:
		return body.Op == handler.Drain ||
			q.requests.spend(body.Command.Size(), handler.MaxWaiting, handler.MaxWaitingBytes)
	case handler.Checkpointed, handler.Transfer:
		return true // there is one of each at most, and the handler waits for it
	default:
		return q.messages.spend(peer.Size(m), maxMessages, maxMessageBytes)
	}
}

// take empties the queue, and uses spent, the last result, for what comes next.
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
