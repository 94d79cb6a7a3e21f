package handler

import (
	"slices"
	"time"

	"paxosd/internal/engine/bundle"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/internal/engine/recall"
	"paxosd/paxos"
)

// ProposerLearner is the handler of the proposer and the learner, and of all that hangs on
// them. It routes each message to a part, and gives the parts their turns in a fixed order.
// It is not safe for concurrent use.
type ProposerLearner struct {
	*shared

	// Each part uses only parts that stand above it; see [newProposerLearner].
	sender      *sender      // delivers the outbox
	witnesses   *witnesses   // hears from the peers that this node has forgotten, or runs twice
	agreement   *agreement   // compares its state with theirs
	doubt       *doubt       // gets the vote back
	reporter    *reporter    // tells the acceptor how far the node has come
	checkpoints *checkpoints // bounds the log
	space       *space       // knows how much room the members have
	clients     *clients     // holds requests until they are answered
	membership  *membership  // proposes changes, and follows those that are chosen
	founding    *founding    // brings a new node into a cluster
	transfers   *transfers   // fetches a snapshot
	catchUp     *catchUp     // fetches pages of the log, and serves them
	admission   *admission   // makes this node a member
	upgrade     *upgrade     // raises the cluster's format
	leadership  *leadership  // hands over the lead
	drain       *drain       // prepares a stop
	heartbeats  *heartbeats  // tells the peers how this node is
	publisher   *publisher   // tells the operator

	untaken []paxos.Message // after an error
}

// Handle takes all that was in the queue, does what is due, and tells by when it
// must be called again, with messages or without. Times are those of a
// [paxos.Clock]. After an error the node must stop, unless that is a [Restart].
func (h *ProposerLearner) Handle(now time.Duration, messages []paxos.Message) (wake time.Duration, err error) {
	h.clock = paxos.Clock{Now: now, Wake: now + cluster.HeartbeatInterval}
	if err := h.step(); err != nil {
		return 0, err
	}
	for i := range messages {
		if err := h.then(h.receive(&messages[i])); err != nil {
			h.untaken = slices.Clone(messages[i+1:])
			return 0, err
		}
	}
	if err := h.then(h.founding.tick()); err != nil {
		return 0, err
	}
	if err := h.then(h.apply()); err != nil {
		return 0, err
	}
	if err := h.tick(); err != nil {
		return 0, err
	}
	h.sender.flush()
	h.publisher.publish()
	h.clients.sendReplies()
	return h.clock.Wake, nil
}

// then lets the node's life follow what has just been found, unless that ended in an error.
func (h *ProposerLearner) then(err error) error {
	if err != nil {
		return err
	}
	return h.step()
}

func (h *ProposerLearner) receive(m *paxos.Message) error {
	switch body := m.Body.(type) {
	case *Request:
		if body.Op == Drain {
			h.drain.onRequest(body)
			h.publisher.invalidate()
		} else {
			h.clients.onRequest(body)
		}
	case Checkpointed:
		h.checkpoints.onCheckpointed(body)
	case Transfer:
		return h.transfers.onStep(body)
	case pong:
		h.reporter.onPong(body)
	case cluster.Hello:
		h.founding.onHello(m, body)
	case cluster.Welcome:
		return h.founding.onWelcome(m, body)
	default:
		if h.life.Is(life.Outside) || m.Cluster != h.replica.Cluster {
			return h.founding.onOtherCluster(m)
		}
		if h.life.May(life.Speak) && !h.witnesses.turnAway(m) {
			h.onPeer(m)
		}
	}
	return nil
}

func (h *ProposerLearner) onPeer(m *paxos.Message) {
	peer, ok := h.identify(m)
	if !ok {
		return
	}
	switch body := m.Body.(type) {
	case cluster.Heartbeat:
		h.heartbeats.onHeartbeat(m, body)
		if peer != nil && m.To == h.self { // one to a mere address does not say how its sender stands
			h.witnesses.onRecall(peer.ID, peer.Recall)
			h.space.onHeartbeat(peer, m.First)
			h.agreement.onHeartbeat(peer, cluster.Digest{First: m.First, Hash: body.Hash})
		}
	case cluster.Twin:
		h.witnesses.onTwin(body)
	default:
		if h.life.May(life.Learn) {
			h.onPaxos(m, peer)
		}
	}
}

// identify reports whether a message is for this node, and gives its sender: nil if
// that has this node's own identity.
func (h *ProposerLearner) identify(m *paxos.Message) (*cluster.Peer, bool) {
	_, heartbeat := m.Body.(cluster.Heartbeat)
	switch {
	case m.From == h.self:
		h.heartbeats.onOwnAcceptor(m.Body)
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
		h.witnesses.onRecall(m.From, body.Recalls.Of(h.self))
		h.learner.OnVotes(m.From, recall.Cast(m.From, body))
	case paxos.Commit:
		h.learner.OnCommit(body)
	case paxos.Probed:
		h.learner.InUse(body.Highest)
		h.clients.onProbed(m.From, body)
	case paxos.Fetch:
		h.catchUp.sendLog(m.From, body.From)
	case paxos.Chosen:
		if !suspect(peer) {
			h.catchUp.onChosen(m, body)
		}
	case paxos.Trimmed:
		h.transfers.onTrimmed(m, body)
	case recall.Answer:
		h.doubt.onAnswer(m.From, body)
	case paxos.Refusal:
		h.doubt.onRefusal(body)
	case paxos.Forward:
		if h.replica.Spent(body.Value.ID) {
			return
		}
		if peer != nil && body.Tell {
			peer.Indirect = true
		}
	}
	h.sender.onMessage(m)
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
		h.agreement.onApplied()
		h.space.onApplied(e)
		h.env.Applied(e)
		h.driver.OnChosen(e)
		batches := bundle.Batches(e.Value)
		for _, batch := range batches {
			h.clients.checkOwn(batch)
			h.clients.onResults(batch.ID, h.replica.ResultsOf(batch.ID), h.membership.onChosen)
			h.catchUp.onApplied(batch.ID.Origin)
		}
		h.checkpoints.onApplied(e)
		h.reporter.onApplied(e)
		h.publisher.onApplied(e.Slot, batches, len(results))
		h.leadership.onApplied(e)
		if e.Slot+1 == era || h.replica.Schedule.Latest().From != era {
			h.membership.onSchedule()
		}
	}
}

func (h *ProposerLearner) tick() error {
	if h.peers.Tick(&h.clock) {
		h.heartbeatNow = true
	}
	if !h.life.Is(life.Outside) {
		if err := h.tickInCluster(); err != nil {
			return err
		}
	}
	h.drain.tick()
	if h.heartbeats.due() {
		h.tickHeartbeat()
	}
	return nil
}

func (h *ProposerLearner) tickInCluster() error {
	if h.witnesses.endWait() {
		h.reporter.report()
	}
	h.reporter.checkStall()
	h.catchUp.measureLag()
	free := !h.clients.closed() && !h.transfers.fetching()
	if free && h.membership.misplaced && h.life.May(life.Learn) {
		return &Restart{}
	}
	h.doubt.tick(free, h.catchUp.lag())
	if err := h.step(); err != nil {
		return err
	}
	h.clients.checkSpace()
	h.updateWorld()
	timing := h.driver.Status()
	if h.life.May(life.CatchUp) {
		h.catchUp.tick(timing)
	}
	if h.life.May(life.Propose) {
		h.admission.tick()
		h.upgrade.tick()
		h.clients.tickReads(timing.Timeout, h.membership.propose)
	}
	h.driver.Tick(&h.clock, &h.world, &h.out)
	h.reporter.tick()
	h.checkpoints.tick()
	h.membership.tick()
	return nil
}

// updateWorld tells the proposer what it needs to know of the cluster.
func (h *ProposerLearner) updateWorld() {
	w, lag := &h.world, h.catchUp.lag()
	w.Schedule = h.replica.Schedule
	seat, _ := h.members().Named(h.self.Name())
	w.Quorum = h.life.May(life.Propose) && h.members().Quorum(h.available)
	w.Voter = h.life.May(life.Vote) && seat.ID == h.self && seat.Votes()
	w.Bundles = h.replica.Format >= 3
	w.Fetching, w.Behind = lag > 0, lag > paxos.Alpha
	// The results of a batch that is applied within a snapshot are lost. So a node that is
	// behind makes none, unless it is seen to be following the log.
	h.clients.pauseWrites(h.transfers.fetching() || w.Behind && !h.catchUp.getsPages())
	// No-ops bring a new membership into force when no client does.
	w.Fill = max(h.learner.Highest(), w.Schedule.Latest().From-1)
}

// tickHeartbeat sends the heartbeats, and does the chores that need no finer clock.
func (h *ProposerLearner) tickHeartbeat() {
	h.publisher.invalidate()
	h.clients.purge()
	h.membership.purge()
	if h.life.Is(life.Outside) {
		h.founding.sendHello()
		return
	}
	h.space.measure()
	h.reporter.reportOnHeartbeat()
	way := h.peers.WayTo(h.members())
	h.world.RoundTrip, h.world.PerByte, h.world.Distant = way.RoundTrip, way.PerByte, way.Distant && h.replica.Format >= 3
	h.clients.setDistance(h.world.Distant, h.world.RoundTrip)
	h.peers.DropWrongClocks(h.clock.Now, h.clusterTime(), maxClockOffset)
	h.leadership.checkDistance()
	if h.life.May(life.Speak) {
		h.heartbeats.send()
	}
}
