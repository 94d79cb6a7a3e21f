package proposer

import "paxosd/paxos"

const (
	// maxPending bounds the values that a leader holds. A follower whose
	// Forward is dropped sends it again.
	maxPending = 4 * int(paxos.Alpha)
	// forwardTimeouts is how many timeouts a forwarded value gets to be chosen.
	// It has further to go than an Accept, and the leader resends for it.
	forwardTimeouts = 4
)

// follow is what a node does in leader mode while it does not lead: it starts
// no ballot, and keeps only its own values. It gives the peer to forward them to.
func (d *Driver) follow() paxos.ID {
	p := d.p
	if p.term != nil {
		p.term.over = true
	}
	p.pending.drop(func(id paxos.ValueID) bool { return id.Origin != p.self })
	return d.election.via
}

// forward sends this node's own values to a peer, until it learns that they are chosen.
func (d *Driver) forward(clock *paxos.Clock, w *World, via paxos.ID, out *paxos.Outbox) {
	p := d.p
	for w.Quorum {
		value, ok := w.Source.Next(p.pending.from(p.self))
		if !ok {
			break
		}
		p.Submit(value)
		d.pace.carry(len(value.Data))
	}
	timeout := forwardTimeouts * d.pace.timeout()
	for i := range p.pending {
		v := &p.pending[i]
		if v.value.ID.Origin == p.self && (v.forwardedTo != via || clock.Reached(v.forwardAgain)) {
			out.Send(via, paxos.Forward{Value: v.value})
			v.forwardedTo, v.forwardAgain = via, clock.After(timeout)
		}
	}
}

func (d *Driver) onForward(m paxos.Forward, out *paxos.Outbox) {
	switch e := d.election; {
	case m.Value.IsNoop():
	case d.proposes():
		if len(d.p.pending) < maxPending {
			d.p.Submit(m.Value)
		}
	case !m.Relayed && e.direct() != paxos.Ballot{}:
		out.Send(e.via, paxos.Forward{Value: m.Value, Relayed: true})
	}
}
