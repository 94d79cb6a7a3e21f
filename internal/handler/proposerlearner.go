package handler

import (
	"fmt"
	"log/slog"
	"time"

	"paxosd/internal/cluster"
	"paxosd/internal/journal"
	"paxosd/internal/replica"
	"paxosd/learner"
	"paxosd/paxos"
	"paxosd/proposer"
)

// ProposerLearner is the handler of the proposer and the learner, and of all that
// hangs on them: clients, the replica, gossip. It is not safe for concurrent use.
type ProposerLearner struct {
	config Config
	env    Env
	log    *slog.Logger
	self   paxos.ID
	boot   uint64

	driver  *proposer.Driver
	world   proposer.World
	learner *learner.Learner
	reads   *learner.Reads
	replica *replica.Replica

	founding *cluster.Founding // nil once the node is in a cluster
	foundAt  time.Duration
	warnAt   time.Duration
	peers    *cluster.Peers
	removed  bool // the cluster has gone on without this node

	batches  batches
	reading  []*Request // in order of their rounds
	settling []settling
	drain    drain
	stalls   stalls
	spares   spares

	gossip     gossip
	admission  admission
	catchUp    catchUp
	checkpoint checkpoint

	status    Status
	readiness readiness
	stale     bool // the status needs more than its counters renewed

	// For one call of Handle.
	clock   paxos.Clock
	out     paxos.Outbox
	answers []answer
}

func newProposerLearner(c Config, saved journal.Contents, rep *replica.Replica) *ProposerLearner {
	self, boot := saved.Node.ID, saved.Node.Boot
	h := &ProposerLearner{
		config: c, env: c.Env, log: c.Logger, self: self, boot: boot,
		driver: proposer.NewDriver(proposer.Config{
			Self: self, Boot: boot, First: rep.Applied + 1,
			Promised: saved.Acceptor.Promised, Leader: c.Leader, Random: c.Random,
		}),
		learner:    learner.New(rep.Applied, saved.Chosen),
		reads:      learner.NewReads(boot),
		replica:    rep,
		peers:      cluster.NewPeers(self),
		batches:    batches{env: c.Env, last: paxos.ValueID{Origin: self, Boot: boot}, inFlight: map[uint64][]*Request{}},
		checkpoint: checkpoint{stored: rep.Applied},
	}
	h.spares = spares{boot: boot, deliver: h.sendToPeer}
	h.world = proposer.World{Reachable: h.peers.Reachable, Source: &h.batches}
	h.gossip.seeds = seeds(c)
	h.gossip.remember(rep.Applied, rep.Hash)
	if rep.Cluster == "" {
		h.founding = cluster.NewFounding(self, c.Address, c.Peers, rep.Base())
	}
	h.onSchedule()
	return h
}

// Handle takes all that was in the queue, does what is due, and tells by when it
// must be called again, with messages or without. Times are those of a
// [paxos.Clock]. After an error the node must stop.
func (h *ProposerLearner) Handle(now time.Duration, messages []paxos.Message) (wake time.Duration, err error) {
	h.stalls.note(h.clock, now)
	h.clock = paxos.Clock{Now: now, Wake: now + cluster.Pulse}
	for i := range messages {
		if err := h.receive(&messages[i]); err != nil {
			return 0, err
		}
	}
	if err := h.found(); err != nil {
		return 0, err
	}
	if err := h.apply(); err != nil {
		return 0, err
	}
	h.tick()
	h.send()
	h.publish()
	for _, a := range h.answers {
		a.request.Reply(a.result, a.err)
	}
	clear(h.answers)
	h.answers = h.answers[:0]
	return h.clock.Wake, nil
}

func (h *ProposerLearner) receive(m *paxos.Message) error {
	switch body := m.Body.(type) {
	case *Request:
		h.onRequest(body)
	case Checkpointed:
		h.onCheckpointed(body)
	case Transfer:
		return h.onTransfer(body)
	case cluster.Hello:
		h.onHello(m, body)
	case cluster.Welcome:
		return h.onWelcome(m, body)
	default:
		if h.founding != nil || m.Cluster != h.replica.Cluster {
			return h.onStranger(m)
		}
		if peer, ok := h.admit(m); ok {
			h.onPaxos(m, peer)
		}
	}
	return nil
}

// admit reports whether a message is for this node, and gives its sender: nil if
// that is this node's own acceptor.
func (h *ProposerLearner) admit(m *paxos.Message) (*cluster.Peer, bool) {
	_, heartbeat := m.Body.(paxos.Heartbeat)
	switch {
	case m.From == h.self:
		return nil, m.To == h.self
	case m.To == h.self || m.To == "" && heartbeat:
		peer := h.peers.Heard(h.clock.Now, m)
		return peer, peer != nil
	}
	return nil, false
}

func (h *ProposerLearner) onPaxos(m *paxos.Message, peer *cluster.Peer) {
	switch body := m.Body.(type) {
	case paxos.Accept:
		h.learner.OnAccept(body)
	case paxos.Accepted:
		h.learner.OnAccepted(m.From, body)
	case paxos.Promise:
		h.learner.OnVotes(m.From, body.Votes)
	case paxos.Commit:
		h.learner.OnCommit(body)
	case paxos.Probed:
		h.learner.InUse(body.Highest)
		h.reads.OnProbed(m.From, body)
	case paxos.Prepare:
		h.onRival(m.From, body)
	case paxos.Fetch:
		h.sendLog(m.From, body.From)
	case paxos.Chosen:
		h.onChosen(m, body)
	case paxos.Trimmed:
		h.onTrimmed(m, body)
	case paxos.Heartbeat:
		h.learner.InUse(body.Highest)
		h.compare(peer, m.First-1, body.Hash)
	case paxos.Forward:
		if h.replica.Spent(body.Value.ID) {
			return
		}
		h.onForward(peer, body)
	}
	h.spares.heard(h.clock.Now, m)
	h.driver.Receive(&h.clock, *m, &h.out)
}

// apply hands the chosen slots to the replica, in order.
func (h *ProposerLearner) apply() error {
	for {
		e, ok := h.learner.Next(h.replica.Schedule)
		if !ok {
			return nil
		}
		era := h.replica.Schedule.Latest().From
		results, err := h.replica.Apply(e)
		if err != nil {
			return err
		}
		if e.Value.ID.Origin == h.self {
			if err := h.checkOwn(e.Value.ID); err != nil {
				return err
			}
		}
		h.env.Applied(e)
		h.driver.OnChosen(e)
		h.onResults(e.Value.ID, results)
		h.gossip.remember(e.Slot, h.replica.Hash)
		h.checkpoint.note(e)
		h.status.note(e, len(results))
		h.catchUp.note(h.peers, e.Value.ID.Origin)
		if e.Slot+1 == era || h.replica.Schedule.Latest().From != era {
			h.onSchedule()
		}
	}
}

// checkOwn refuses a value of this node's that it has not made yet. Only a
// directory that was put back from a copy can meet one.
func (h *ProposerLearner) checkOwn(id paxos.ValueID) error {
	if last := h.batches.last; id.Boot > last.Boot || id.Boot == last.Boot && id.Seq > last.Seq {
		return fmt.Errorf("the log holds %v, which this data directory does not remember, so it is an old copy. %s", id, startEmpty)
	}
	return nil
}

func (h *ProposerLearner) tick() {
	if h.peers.Tick(&h.clock) {
		h.onLinks()
	}
	if h.founding == nil {
		h.survey()
		timing := h.driver.Status()
		h.tickCatchUp(timing)
		h.tickAdmission()
		h.tickReads(timing.Timeout)
		h.driver.Tick(&h.clock, &h.world, &h.out)
		h.tickCheckpoint()
		h.tickSettling()
		h.tickStalls()
	}
	h.tickDrain()
	h.tickGossip()
}

// survey tells the proposer what it needs to know of the cluster.
func (h *ProposerLearner) survey() {
	w, first := &h.world, h.learner.First()
	w.Schedule = h.replica.Schedule
	members := w.Schedule.At(first)
	seat, _ := members.Named(h.self.Name())
	lag := h.catchUp.survey(h.peers, first)

	w.Quorum = !h.removed && members.Quorum(w.Reachable)
	w.Voter = seat.ID == h.self && seat.Votes()
	w.Fetching, w.Behind = lag > 0, lag > paxos.Alpha
	// No-ops bring a new membership into force when no client does.
	w.Fill = max(h.learner.Highest(), w.Schedule.Latest().From-1)
}

func (h *ProposerLearner) send() {
	for _, m := range h.out {
		h.seal(&m)
		if m.To != h.self {
			h.spares.send(h.clock.Now, m)
		} else if forAcceptor, _ := Route(m.Body); forAcceptor {
			h.env.ToAcceptor(m)
		}
		if accept, ok := m.Body.(paxos.Accept); ok {
			h.learner.OnAccept(accept)
		}
	}
	clear(h.out)
	h.out = h.out[:0]
	h.spares.tick(&h.clock)
}

func (h *ProposerLearner) sendToPeer(m paxos.Message) {
	if peer := h.peers.Find(m.To); peer != nil {
		h.env.Send(peer.Address(), m)
	}
}

// seal fills in the envelope.
func (h *ProposerLearner) seal(m *paxos.Message) {
	m.Cluster, m.From, m.Address, m.First = h.replica.Cluster, h.self, h.config.Address, h.learner.First()
}

// sendTo is for a node of which only the address is sure.
func (h *ProposerLearner) sendTo(address string, to paxos.ID, body paxos.Body) {
	m := paxos.Message{To: to, Body: body}
	h.seal(&m)
	h.env.Send(address, m)
}

// Stop answers the requests that the handler holds, and those in messages. The
// handler is of no more use after it.
func (h *ProposerLearner) Stop(messages []paxos.Message) {
	for _, m := range messages {
		switch body := m.Body.(type) {
		case *Request:
			h.answer(body, nil, ErrStopped)
		case Transfer:
			body.Discard()
		}
	}
	h.giveUp(ErrStopped)
	h.fail(h.drain.requests, nil)
	for _, s := range h.settling {
		h.answer(s.request, nil, Because(ErrUnknown, ErrStopped.Error()))
	}
	for _, a := range h.answers {
		a.request.Reply(a.result, a.err)
	}
}
