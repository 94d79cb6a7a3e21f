package cluster

import "paxosd/paxos"

// A Mark is the highest promise and the latest vote that an acceptor is known to have made. Peers keep
// a mark of each acceptor. An acceptor replies only after a sync, so if it restarts with less than its
// mark, it has lost something that was durable.
type Mark struct {
	Promised paxos.Ballot `json:"promised"`
	// Voted and Slot name the latest vote: of the votes under the highest ballot, the one in the
	// highest slot.
	Voted paxos.Ballot `json:"voted"`
	Slot  paxos.Slot   `json:"slot"`
}

// Note raises the mark by what a message from the acceptor's node shows. It takes any kind of message.
func (m *Mark) Note(body paxos.Body) {
	switch b := body.(type) {
	case paxos.Promise:
		m.Raise(Mark{Promised: b.Ballot})
	case paxos.Accepted:
		m.Raise(Mark{b.Ballot, b.Ballot, b.Slot})
	case Heartbeat:
		m.Raise(b.Mine)
	}
}

// Raise keeps the later promise and the later vote.
func (m *Mark) Raise(other Mark) {
	if m.Promised.Less(other.Promised) {
		m.Promised = other.Promised
	}
	if m.Voted.Less(other.Voted) || m.Voted == other.Voted && m.Slot < other.Slot {
		m.Voted, m.Slot = other.Voted, other.Slot
	}
}
