package handler

import (
	"log/slog"
	"slices"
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
	former paxos.ID // see [journal.Contents]
	boot   uint64

	driver  *proposer.Driver
	world   proposer.World
	learner *learner.Learner
	reads   *learner.Reads
	replica *replica.Replica

	founding *cluster.Founding // nil once the node is in a cluster
	foundAt  time.Duration
	warnAt   time.Duration
	askAt    time.Duration
	peers    *cluster.Peers
	removed  bool // the cluster has gone on without this node

	batches  batches
	reading  []*Request // in order of their rounds
	settling []settling
	drain    drain
	far      condition // see checkLead
	spares   spares

	standing   standing
	upgrading  bool    // it has proposed the next format
	recall     *recall // nil unless one is under way
	hashes     hashes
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
	untaken []paxos.Message // after an error
}

func newProposerLearner(c Config, saved journal.Contents, rep *replica.Replica) *ProposerLearner {
	self, boot := saved.Node.ID, saved.Node.Boot
	h := &ProposerLearner{
		config: c, env: c.Env, log: c.Logger, self: self, former: saved.Former, boot: boot,
		driver: proposer.NewDriver(proposer.Config{
			Self: self, Boot: boot, First: rep.Applied + 1,
			Promised: saved.Acceptor.Promised, Leader: c.Leader, Random: c.Random,
		}),
		learner:    learner.New(rep.Applied, saved.Chosen),
		reads:      learner.NewReads(boot),
		replica:    rep,
		peers:      cluster.NewPeers(self),
		batches:    batches{env: c.Env, last: paxos.ValueID{Origin: self, Boot: boot}, inFlight: map[uint64]batch{}},
		standing:   standing{now: cluster.Starting, bar: saved.Bar, listened: boot == 1, voting: boot == 1},
		checkpoint: checkpoint{stored: rep.Applied},
	}
	h.spares = spares{boot: boot, deliver: h.sendToPeer}
	h.world = proposer.World{Reachable: h.peers.Available, Source: &h.batches}
	h.batches.time = h.clusterTime
	h.gossip.seeds = seeds(c)
	h.hashes.remember(rep.Applied, rep.Hash)
	if rep.Cluster == "" {
		h.founding = cluster.NewFounding(self, c.Address, c.Peers, rep.Base())
		if c.Restart != nil {
			h.founding.OnMissed()
		}
	}
	h.onSchedule()
	for _, m := range saved.Marks {
		if p := h.peers.Find(m.Peer); p != nil {
			p.Mark = m.Mark
		}
	}
	// A vote may be for a value that was acknowledged, so its slot must be finished.
	for _, v := range saved.Acceptor.Votes {
		h.learner.InUse(v.Slot)
	}
	if saved.Bar != (journal.Bar{}) {
		h.onBarred()
	}
	return h
}

// Handle takes all that was in the queue, does what is due, and tells by when it
// must be called again, with messages or without. Times are those of a
// [paxos.Clock]. After an error the node must stop, unless that is a [Restart].
func (h *ProposerLearner) Handle(now time.Duration, messages []paxos.Message) (wake time.Duration, err error) {
	h.clock = paxos.Clock{Now: now, Wake: now + cluster.Pulse}
	for i := range messages {
		if err := h.receive(&messages[i]); err != nil {
			h.untaken = slices.Clone(messages[i+1:])
			return 0, err
		}
	}
	if err := h.found(); err != nil {
		return 0, err
	}
	if err := h.apply(); err != nil {
		return 0, err
	}
	if err := h.tick(); err != nil {
		return 0, err
	}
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
	case receipt:
		h.onReceipt(body)
	case cluster.Hello:
		h.onHello(m, body)
	case cluster.Welcome:
		return h.onWelcome(m, body)
	default:
		if h.founding != nil || m.Cluster != h.replica.Cluster {
			return h.onStranger(m)
		}
		peer, ok := h.admit(m)
		if beat, isBeat := body.(cluster.Heartbeat); isBeat && peer != nil {
			h.onHeartbeat(m, peer, beat)
		} else if ok && h.halted() == nil {
			h.onPaxos(m, peer)
		}
	}
	return nil
}

// admit reports whether a message is for this node, and gives its sender: nil if
// that is this node's own acceptor.
func (h *ProposerLearner) admit(m *paxos.Message) (*cluster.Peer, bool) {
	_, heartbeat := m.Body.(cluster.Heartbeat)
	switch {
	case m.From == h.self:
		h.standing.mark.Note(m.Body)
		return nil, m.To == h.self
	case m.To == h.self || heartbeat && (m.To == "" || m.To.Name() == h.self.Name()):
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
	case cluster.Recalled:
		h.onRecalled(m.From, body)
	case paxos.Refusal:
		h.onRefusal(body)
	case paxos.Forward:
		if h.replica.Spent(body.Value.ID) {
			return
		}
		if peer != nil && body.Tell {
			peer.Indirect = true
		}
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
			h.checkOwn(e.Value)
		}
		h.env.Applied(e)
		h.driver.OnChosen(e)
		h.onResults(e.Value.ID, results)
		h.hashes.remember(e.Slot, h.replica.Hash)
		h.checkpoint.note(e)
		h.status.note(e, len(results))
		h.catchUp.note(h.peers, e.Value.ID.Origin)
		if e.Slot+1 == era || h.replica.Schedule.Latest().From != era {
			h.onSchedule()
		}
	}
}

func (h *ProposerLearner) tick() error {
	if h.peers.Tick(&h.clock) {
		h.onLinks()
	}
	if h.founding == nil {
		h.tickStanding()
		h.survey()
		if err := h.tickDoubt(); err != nil {
			return err
		}
		timing := h.driver.Status()
		// A snapshot must not cover up a state that the peers are about to contradict.
		if h.standing.listened && h.halted() == nil {
			h.tickCatchUp(timing)
		}
		if h.acting() {
			h.tickAdmission()
			h.tickUpgrade()
			h.tickReads(timing.Timeout)
		}
		h.driver.Tick(&h.clock, &h.world, &h.out)
		h.tickCheckpoint()
		h.tickSettling()
	}
	h.tickDrain()
	h.tickGossip()
	return nil
}

// survey tells the proposer what it needs to know of the cluster.
func (h *ProposerLearner) survey() {
	w, first := &h.world, h.learner.First()
	w.Schedule = h.replica.Schedule
	members := w.Schedule.At(first)
	seat, _ := members.Named(h.self.Name())
	lag := h.catchUp.survey(h.peers, first)

	w.Quorum = !h.removed && h.acting() && members.Quorum(h.available)
	w.Voter = seat.ID == h.self && seat.Votes() && h.standing.now == cluster.Good
	w.Fetching, w.Behind = lag > 0, lag > paxos.Alpha
	// The results of a batch that is applied within a snapshot are lost. So a node that is
	// behind makes none, unless it is seen to be following the log.
	h.batches.paused = h.catchUp.fetching || w.Behind && h.clock.Now >= h.catchUp.pagesUntil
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
	peer := h.peers.Find(m.To)
	if peer == nil {
		return
	}
	// Accepts would only take up the link of a node that catches up, or of one that
	// has taken a silent member's address.
	if _, accept := m.Body.(paxos.Accept); accept && (peer.Fetching || !peer.Audible) && h.quorumWithout(m.To.Name()) {
		return
	}
	h.env.Send(peer.Address(), m)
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
