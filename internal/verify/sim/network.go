package sim

import (
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/paxos"
)

// A packet is a message on its way.
type packet struct {
	world   *world
	to      *host
	message paxos.Message
	event   int  // the index of its Event
	wrong   bool // its sender had a wrong state
}

func (w *world) delay() time.Duration { return w.Plan.Delay - w.Plan.Jitter + w.upTo(2*w.Plan.Jitter) }

func (w *world) loss(from, to *host) float64 {
	if from.spared && to.spared {
		return 0
	}
	return w.Plan.Loss
}

func (w *world) transmit(from *host, address string, m *paxos.Message) {
	if _, heartbeat := m.Body.(cluster.Heartbeat); w.clients.active && heartbeat {
		w.Heartbeats++
	} else if w.clients.active {
		w.Messages++
	}
	if w.Plan.Upgrade > 0 {
		m = w.asFormat2(*m)
	}
	to := w.addresses[address]
	switch {
	case to == nil:
		w.noteMessage(from, to, m, Unheard)
	case from.cut[to.index]:
		from.droppedAt[to.index] = max(from.droppedAt[to.index], w.now)
		w.paths[messageCut]++
		w.noteMessage(from, to, m, Cut)
	case w.chance(w.loss(from, to)):
		from.droppedAt[to.index] = max(from.droppedAt[to.index], w.now)
		w.paths[messageLost]++
		w.noteMessage(from, to, m, Lost)
	default:
		rough := !from.spared || !to.spared
		w.launch(from, to, m, rough)
		if rough && w.chance(w.Plan.Repeats) {
			w.paths[messageRepeated]++
			w.launch(from, to, m, rough)
		}
	}
}

// asFormat2 rewrites m to say that its sender supports only format 2. So the cluster is founded with format 2, and
// stays there until the plan's upgrade.
func (w *world) asFormat2(m paxos.Message) *paxos.Message {
	switch body := m.Body.(type) {
	case cluster.Hello:
		body.Format = 2
		m.Body = body
	case cluster.Heartbeat:
		if w.now < w.Plan.Upgrade {
			body.Format = 2
			m.Body = body
		}
	}
	return &m
}

func (w *world) launch(from, to *host, m *paxos.Message, rough bool) {
	delay := w.delay() + from.distance + to.distance
	if rough && w.chance(w.Plan.Stragglers) {
		w.paths[messageHeldUp]++
		delay += w.spread(5*time.Millisecond, 3*time.Second)
		from.droppedAt[to.index] = max(from.droppedAt[to.index], w.now+delay)
	}
	var p *packet
	if n := len(w.packets); n > 0 {
		p, w.packets = w.packets[n-1], w.packets[:n-1]
	} else {
		p = &packet{world: w}
	}
	p.to, p.message, p.event, p.wrong = to, *m, len(w.Events), from.store.wrong
	w.noteMessage(from, to, m, InFlight)
	w.set(w.now+delay, p)
}

func (p *packet) fire() {
	w, fate := p.world, Unheard
	if to := p.to.process; to != nil {
		fate = Delivered
		to.hear(&p.message)
		if p.wrong && !slices.Contains(to.metWrong, p.message.From) {
			to.metWrong = append(to.metWrong, p.message.From)
		}
		forAcceptor, forProposer := handler.Route(p.message.Body)
		if forProposer {
			to.proposer.put(p.message)
		}
		if forAcceptor {
			to.acceptor.put(p.message)
		}
	}
	if w.recording {
		w.Events[p.event].Fate, w.Events[p.event].Arrived = fate, w.now
	}
	w.packets = append(w.packets, p)
}

// partition replaces all cuts. Links between spared hosts stay whole.
func (w *world) partition(cut func(from, to *host) bool) {
	for _, from := range w.hosts {
		for _, to := range w.hosts {
			from.cut[to.index] = from != to && (!from.spared || !to.spared) && cut(from, to)
		}
	}
	w.notePartition()
}

func (w *world) heal() { w.partition(func(_, _ *host) bool { return false }) }
