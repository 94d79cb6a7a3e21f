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

// Handle takes all that was in the queue, applies the slots that are now chosen, does what is
// due, and then sends and replies. It returns the time by which it must be called again, with
// messages or without. Times are those of a [paxos.Clock].
//
// After an error the node must stop, unless the error is a [Restart].
func (h *ProposerLearner) Handle(now time.Duration, messages []paxos.Message) (wake time.Duration, err error) {
	h.clock = paxos.Clock{Now: now, Wake: now + cluster.HeartbeatInterval}
	if err := h.updateLife(); err != nil {
		return 0, err
	}
	for i := range messages {
		if err := h.thenUpdateLife(h.receive(&messages[i])); err != nil {
			h.untaken = slices.Clone(messages[i+1:])
			return 0, err
		}
	}
	if err := h.thenUpdateLife(h.tickFounding()); err != nil {
		return 0, err
	}
	if err := h.thenUpdateLife(h.apply()); err != nil {
		return 0, err
	}
	if err := h.tick(); err != nil {
		return 0, err
	}
	h.hearOwnAccepts()
	h.sendOutbox()
	h.publish()
	h.clients.sendReplies()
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
	case pong:
		h.onPong(body)
	case cluster.Hello:
		h.onHello(m, body)
	case cluster.Welcome:
		return h.onWelcome(m, body)
	default:
		if h.life.Is(life.Outside) || m.Cluster != h.replica.Cluster {
			return h.founding.onOtherCluster(h.clock.Now, h.view(), m, h.sendTo)
		}
		if h.life.May(life.Speak) {
			h.onOwnCluster(m)
		}
	}
	return nil
}

// onOwnCluster takes a message from a peer, or from this node's own proposer or acceptor.
func (h *ProposerLearner) onOwnCluster(m *paxos.Message) {
	if first := otherCopyOfSender(h.view(), m); first != nil {
		turnAway(m, first, h.sendTo)
		return
	}
	peer, ok := h.noteSender(m)
	if !ok {
		return
	}
	switch body := m.Body.(type) {
	case cluster.Heartbeat:
		h.onHeartbeat(m, body, peer)
	case cluster.Twin:
		h.noteEvidence(h.witnesses.onTwin(h.view(), body, h.rank(), h.sendTo))
	default:
		if h.life.May(life.Learn) {
			h.onPaxos(m, peer)
		}
	}
}

// noteSender records that the sender of m was heard, and gives that peer: nil if the sender has
// this node's own identity. It reports false for a message that is not for this node, or whose
// sender is one more than [cluster.Peers] has room for.
func (h *ProposerLearner) noteSender(m *paxos.Message) (*cluster.Peer, bool) {
	switch {
	case m.From == h.self:
		h.heartbeats.mark.Note(m.Body)
		return nil, m.To == h.self
	case m.To == h.self || showsPeerIsThere(h.view(), m):
		peer := h.peers.Heard(h.clock.Now, m)
		return peer, peer != nil
	}
	return nil, false
}

// showsPeerIsThere reports whether a message that is not for this node's identity still counts as word from its sender.
func showsPeerIsThere(v view, m *paxos.Message) bool {
	switch m.Body.(type) {
	case cluster.Heartbeat: // to a mere address, or to an earlier identity of this node
		return m.To == "" || m.To.Name() == v.self.Name()
	case cluster.Arriving: // it has the envelope of the message before it, which may be for any node that had this address
		return v.peers.Find(m.From) != nil
	}
	return false
}

// onPaxos gives a message to the learner or to a part, and then to the proposer.
func (h *ProposerLearner) onPaxos(m *paxos.Message, peer *cluster.Peer) {
	switch body := m.Body.(type) {
	case paxos.Accept:
		h.learner.OnAccept(body)
		if m.From == h.self {
			return // the proposer has made it, and needs to hear only of its rivals' Accepts
		}
	case paxos.Accepted:
		h.learner.OnAccepted(m.From, body)
	case paxos.Promise:
		h.noteEvidence(h.witnesses.checkRecall(m.From, body.Recalls.Of(h.self)))
		h.learner.OnVotes(m.From, recall.Cast(m.From, body))
	case paxos.Commit:
		h.learner.OnCommit(body)
	case paxos.Probed:
		h.learner.InUse(body.Highest)
		h.clients.reads.OnProbed(m.From, body)
	case paxos.Fetch:
		h.onFetch(m.From, body)
	case paxos.Chosen:
		h.onPage(m, body, peer)
	case paxos.Trimmed:
		h.onTrimmed(m, body)
	case recall.Answer:
		h.doubt.onAnswer(h.clock.Now, h.view(), m.From, body)
	case paxos.Refusal:
		h.doubt.onRefusal(&h.clock, body)
	case paxos.Forward:
		if h.replica.Spent(body.Value.ID) {
			return
		}
		if peer != nil && body.Tell {
			peer.Indirect = true // see [catchUp.onApplied]
		}
	}
	h.coalescer.heard(h.clock.Now, m)
	h.driver.Receive(&h.clock, *m, &h.out)
}

// hearOwnAccepts has the node receive each Accept that its proposer has just made, as it would
// a peer's. The learner needs the value, since votes do not carry it. The copy for this node's
// acceptor will not do for that: a node that is joining or leaving proposes, but is sent no copy.
func (h *ProposerLearner) hearOwnAccepts() {
	var last paxos.Slot
	for _, m := range h.out {
		if accept, ok := m.Body.(paxos.Accept); ok && accept.Slot != last {
			last = accept.Slot
			h.onPaxos(&paxos.Message{From: h.self, To: h.self, Body: m.Body}, nil)
		}
	}
}

// apply hands the chosen slots to the replica, in order, and tells the parts of each.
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
		h.agreement.record(h.view())
		h.space.onApplied(e, h.replica.Copied())
		h.env.Applied(e)
		h.driver.OnChosen(e)
		batches := bundle.Batches(e.Value)
		for _, batch := range batches {
			h.checkOwnBatch(batch)
			h.clients.onResults(batch.ID, h.replica.ResultsOf(batch.ID), h.onChangeChosen)
			h.catchUp.onApplied(h.peers.Find(batch.ID.Origin))
		}
		h.checkpoints.onApplied(e)
		h.reporter.onApplied(e)
		h.publisher.onApplied(e.Slot, batches, len(results))
		h.leadership.onApplied(e)
		if e.Slot+1 == era || h.replica.Schedule.Latest().From != era {
			h.onSchedule()
		}
	}
}

// tick does all that is due by the clock.
func (h *ProposerLearner) tick() error {
	linksChanged := h.peers.Tick(&h.clock)
	if linksChanged {
		h.heartbeats.hurry()
	}
	if !h.life.Is(life.Outside) {
		if err := h.tickInCluster(); err != nil {
			return err
		}
	}
	h.tickDrain()
	if claim := h.driver.Status().Claim; h.heartbeats.due(&h.clock, claim) {
		h.heartbeats.scheduleNext(&h.clock, claim)
		h.tickHeartbeat()
	}
	return nil
}

func (h *ProposerLearner) tickInCluster() error {
	h.checkWitnesses()
	h.checkStall()
	h.catchUp.measureLag(h.view())
	mayReopen := !h.clients.closed && !h.transfer.fetching(h.clock.Now)
	if mayReopen && h.membership.mustReopen && h.life.May(life.Learn) {
		return &Restart{}
	}
	h.tickRecall(mayReopen)
	if err := h.updateLife(); err != nil {
		return err
	}
	h.checkSpace()
	h.updateWorld()
	timing := h.driver.Status()
	if h.life.May(life.CatchUp) {
		h.tickCatchUp(timing)
	}
	if h.life.May(life.Propose) {
		h.askForSeat()
		h.raiseFormat()
		h.clients.tickReads(&h.clock, h.view(), timing.Timeout, &h.out, h.afterRead)
	}
	h.driver.Tick(&h.clock, &h.world, &h.out)
	if len(h.reporter.chosen) >= reportSlots {
		h.report()
	}
	h.tickCheckpoint()
	h.membership.answerStored(h.view(), h.checkpoints.stored, h.clients.answer)
	return nil
}

// updateWorld tells the proposer what it needs to know of the cluster.
func (h *ProposerLearner) updateWorld() {
	w, v, lag := &h.world, h.view(), h.catchUp.lag
	w.Schedule = v.Schedule
	seat, _ := v.members().Named(h.self.Name())
	w.Quorum = h.life.May(life.Propose) && v.members().Quorum(v.available)
	w.Voter = h.life.May(life.Vote) && seat.ID == h.self && seat.Votes()
	w.Bundles = v.Format >= 3
	w.Fetching, w.Behind = lag > 0, lag > paxos.Alpha
	// A snapshot holds no results, so the clients of a batch that it covers would never get theirs.
	// So a node that is behind makes no batch, unless it is seen to be getting pages of the log.
	h.clients.batches.paused = h.transfer.fetching(h.clock.Now) || w.Behind && !h.catchUp.getsPages(h.clock.Now)
	// No-ops bring a new membership into force when no client does.
	w.Fill = max(h.learner.Highest(), w.Schedule.Latest().From-1)
}

// tickHeartbeat sends the heartbeats, and does the chores that need no finer clock.
func (h *ProposerLearner) tickHeartbeat() {
	h.publisher.invalidate()
	h.clients.dropWithdrawn()
	h.membership.dropWithdrawn()
	if h.life.Is(life.Outside) {
		h.founding.sendHello(h.sendTo)
		return
	}
	h.space.measure(h.env.Disk())
	h.reportOnHeartbeat()
	toQuorum := h.peers.LinkToQuorum(h.view().members())
	h.world.RoundTrip, h.world.PerByte, h.world.Distant = toQuorum.RoundTrip, toQuorum.PerByte, toQuorum.Distant && h.replica.Format >= 3
	h.clients.setDistance(h.world.Distant, h.world.RoundTrip)
	h.peers.DropWrongClocks(h.clock.Now, h.clusterTime(), maxClockOffset)
	h.leadership.checkDistance(&h.clock, h.view(), toQuorum, h.driver, &h.out)
	if h.life.May(life.Speak) {
		h.sendHeartbeats()
	}
}

// clusterTime gives the time by the members' clocks, in Unix milliseconds, or 0 if it is not known.
func (h *ProposerLearner) clusterTime() uint64 {
	return h.peers.Time(h.clock.Now, cluster.Millis(h.env.Time()), h.view().members())
}
