package cluster

import "paxosd/paxos"

// A Mark is how far an acceptor has been heard to come. It replies only after a
// sync, so one that comes back with less has lost something that was durable.
type Mark struct {
	Promised paxos.Ballot `json:"promised"`
	// Its latest vote: of those under the highest ballot, the one in the highest slot.
	Voted paxos.Ballot `json:"voted"`
	Slot  paxos.Slot   `json:"slot"`
}

// Note takes any message from the acceptor's node.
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
