package node

import (
	"time"

	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/life"
	"paxosd/internal/storage/room"
	"paxosd/paxos"
)

// env implements [handler.Env] with the real network, disk and clock. The simulator has its own.
type env struct{ *incarnation }

func (e env) Send(address string, m paxos.Message) {
	if drop := e.config.Drop; drop != nil && drop(e.addressee(address, m.To)) {
		return
	}
	e.metrics.Sent(m.Body.Kind())
	e.transport.Send(address, m)
}

// addressee gives the name of the node that a message is for, if that is known.
func (n *Node) addressee(address string, to paxos.ID) string {
	if to != "" {
		return to.Name()
	}
	for name, founder := range n.config.Peers {
		if founder == address {
			return name
		}
	}
	return ""
}

func (e env) ToAcceptor(m paxos.Message) { e.enqueue(e.acceptorQueue, m) }

func (e env) ToProposer(m paxos.Message) { e.enqueue(e.proposerQueue, m) }

// deliver puts each message from a peer in the queue of the handler that it is for, or of both.
func (n *Node) deliver(messages []paxos.Message) {
	for _, m := range messages {
		forAcceptor, forProposer := handler.Route(m.Body)
		if forProposer {
			n.enqueue(n.proposerQueue, m)
		}
		if forAcceptor {
			n.enqueue(n.acceptorQueue, m)
		}
	}
}

// enqueue drops the message if the queue is full. That is safe, since the network could have lost it too.
func (n *Node) enqueue(q *queue, m paxos.Message) {
	if err := q.put(m); err != nil {
		n.metrics.Dropped()
	}
}

func (e env) Flush() error { return e.store.Flush() }

func (e env) Checkpoint(done handler.Checkpointed) {
	e.running.Go(func() {
		if err := e.store.Flush(); err != nil {
			e.stop(err)
			return
		}
		e.ToProposer(paxos.Message{Body: done})
	})
}

func (e env) Applied(entry paxos.Entry) { e.transfers.sender.Applied(entry) }

func (e env) Publish(s *handler.Status) { e.publish(s) }

func (e env) Became(edge life.Edge) { e.log.Debug("changed state", "from", edge.From, "to", edge.To) }

func (e env) Proposed(requests int) { e.metrics.Proposed(requests) }

func (e env) Disk() room.Disk {
	d := e.reserve.Disk()
	e.statusMu.Lock()
	defer e.statusMu.Unlock()
	d.State = e.storage.Disk.State
	return d
}

func (env) Time() time.Time { return wallClock() }

// wallClock is replaced only under the build tag faults.
var wallClock = time.Now
