package handler

import "paxosd/paxos"

// sender empties the outbox at the end of each Handle.
type sender struct {
	*shared

	coalescer coalescer
}

func newSender(shared *shared) *sender {
	s := &sender{shared: shared}
	s.coalescer = coalescer{boot: s.boot, deliver: s.sendToPeer}
	return s
}

func (s *sender) onMessage(m *paxos.Message) { s.coalescer.heard(s.clock.Now, m) }

func (s *sender) onMembership() { s.coalescer.restart(s.members()) }

func (s *sender) flush() {
	for _, m := range s.out {
		s.seal(&m)
		if m.To != s.self {
			s.coalescer.send(s.clock.Now, m)
		} else if forAcceptor, _ := Route(m.Body); forAcceptor {
			s.env.ToAcceptor(m)
		}
		if accept, ok := m.Body.(paxos.Accept); ok {
			s.learner.OnAccept(accept)
		}
	}
	clear(s.out)
	s.out = s.out[:0]
	s.coalescer.tick(&s.clock)
}

func (s *sender) sendToPeer(m paxos.Message) {
	peer := s.peers.Find(m.To)
	if peer == nil {
		return
	}
	// Accepts would only take up the link of a node that catches up, or of one that
	// has taken a silent member's address.
	if _, accept := m.Body.(paxos.Accept); accept && (peer.Fetching || !peer.Audible) && s.quorumWithout(m.To.Name()) {
		return
	}
	s.env.Send(peer.Address(), m)
}
