package handler

import (
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// ProposerLearner is the handler of the proposer and the learner, and of all that hangs on
// them. It routes each message to a part, and gives the parts their turns in a fixed order.
// It is not safe for concurrent use.
type ProposerLearner struct {
	*shared

	// Each part uses only parts that stand above it; see [newProposerLearner].
	standing    *standing    // whether this node may vote, propose and serve
	sender      *sender      // delivers the outbox
	reporter    *reporter    // tells the acceptor how far the node has come
	checkpoints *checkpoints // bounds the log
	clients     *clients     // holds requests until they are answered
	selfCheck   *selfCheck   // takes the vote from a node that has forgotten, or differs
	membership  *membership  // proposes changes, and follows those that are chosen
	founding    *founding    // brings a new node into a cluster
	transfers   *transfers   // fetches a snapshot
	catchUp     *catchUp     // fetches pages of the log, and serves them
	admission   *admission   // makes this node a member
	upgrade     *upgrade     // raises the cluster's format
	doubt       *doubt       // gets the vote back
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
	for i := range messages {
		if err := h.receive(&messages[i]); err != nil {
			h.untaken = slices.Clone(messages[i+1:])
			return 0, err
		}
	}
	if err := h.founding.tick(); err != nil {
		return 0, err
	}
	if err := h.apply(); err != nil {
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
		h.selfCheck.onPong(body)
	case cluster.Hello:
		h.founding.onHello(m, body)
	case cluster.Welcome:
		return h.founding.onWelcome(m, body)
	default:
		if !h.founding.done() || m.Cluster != h.replica.Cluster {
			return h.founding.onOtherCluster(m)
		}
		peer, ok := h.identify(m)
		if beat, isBeat := body.(cluster.Heartbeat); isBeat && peer != nil {
			h.heartbeats.onHeartbeat(m, peer, beat)
		} else if ok && h.standing.halted() == nil {
			h.onPaxos(m, peer)
		}
	}
	return nil
}

// identify reports whether a message is for this node, and gives its sender: nil if
// that is this node's own acceptor.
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
		h.learner.OnVotes(m.From, body.Votes)
	case paxos.Commit:
		h.learner.OnCommit(body)
	case paxos.Probed:
		h.learner.InUse(body.Highest)
		h.clients.onProbed(m.From, body)
	case paxos.Prepare:
		h.catchUp.onPrepare(m.From, body)
	case paxos.Fetch:
		h.catchUp.sendLog(m.From, body.From)
	case paxos.Chosen:
		h.catchUp.onChosen(m, body)
	case paxos.Trimmed:
		h.transfers.onTrimmed(m, body)
	case cluster.Recalled:
		h.doubt.onRecalled(m.From, body)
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
		h.selfCheck.onApplied(e)
		h.env.Applied(e)
		h.driver.OnChosen(e)
		h.clients.onResults(e.Value.ID, results, h.membership.onChosen)
		h.checkpoints.onApplied(e)
		h.reporter.onApplied(e)
		h.publisher.onApplied(e, len(results))
		h.catchUp.onApplied(e)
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
	if h.founding.done() {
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
	if h.standing.endWaitForPeers() {
		h.reporter.report()
	}
	h.standing.update()
	h.catchUp.measureLag()
	h.updateWorld()
	if err := h.doubt.tick(); err != nil {
		return err
	}
	timing := h.driver.Status()
	if h.standing.mayCatchUp() {
		h.catchUp.tick(timing)
	}
	if h.standing.mayPropose() {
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
	w.Quorum, w.Voter = h.standing.hasQuorum(), h.standing.isVoter()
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
	if !h.founding.done() {
		h.founding.sendHello()
		return
	}
	h.reporter.reportOnHeartbeat()
	h.world.RoundTrip = h.peers.RoundTrip(h.members())
	h.leadership.checkDistance()
	h.heartbeats.send()
}
