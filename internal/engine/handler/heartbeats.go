package handler

import (
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/paxos"
)

// heartbeats decides when to tell the peers how this node is.
type heartbeats struct {
	nextAt  time.Duration
	hurried bool
	claim   paxos.Ballot // the leader named in the last heartbeat
	mark    cluster.Mark // of this node's own acceptor, from its replies
}

// hurry is for a change that the peers should hear of at once.
func (b *heartbeats) hurry() { b.hurried = true }

// due reports whether it is time for a heartbeat. claim names the leader; a new leader is announced at once.
func (b *heartbeats) due(clock *paxos.Clock, claim paxos.Ballot) bool {
	return claim != b.claim || b.hurried || clock.Reached(b.nextAt)
}

func (b *heartbeats) scheduleNext(clock *paxos.Clock, claim paxos.Ballot) {
	b.nextAt, b.claim, b.hurried = clock.After(cluster.HeartbeatInterval), claim, false
}

func (h *ProposerLearner) sendHeartbeats() {
	status := h.driver.Status()
	beat := cluster.Heartbeat{Format: cluster.NewestFormat, Heartbeat: paxos.Heartbeat{
		Ballot: status.Ballot, Leader: status.Claim,
		Highest: h.learner.Highest(), Stored: h.checkpoints.stored, Hash: h.replica.Hash,
	}}
	if h.replica.Format >= 3 {
		beat.Boot = h.boot
	}
	if !h.world.Quorum && !h.life.Is(life.Removed) {
		// The members may all have moved, so that only this node's flags say where they are.
		for _, address := range h.founding.seeds {
			if !slices.ContainsFunc(h.peers.All(), func(p *cluster.Peer) bool { return p.Audible && p.Address() == address }) {
				h.sendTo(address, "", beat)
			}
		}
	}
	for _, p := range h.peers.All() {
		h.out.Send(p.ID, h.heartbeatFor(p, beat))
	}
}

// heartbeatFor fills in what is for one peer, as far as that peer's format allows. Hears is
// set only once the format is known. So a peer that counts this node as reachable has had every field.
func (h *ProposerLearner) heartbeatFor(p *cluster.Peer, beat cluster.Heartbeat) cluster.Heartbeat {
	beat.Hears = p.Audible && p.Format != 0
	if p.Format >= 2 || h.replica.Format >= 2 {
		beat.Clock, beat.Standing, beat.Fetching = cluster.Millis(h.env.Time()), h.life.Standing(), h.transfer.fetching(h.clock.Now)
		beat.Differs = p.MustBeTold(h.learner.First())
		beat.Mine, beat.Yours = h.heartbeats.mark, p.Mark
		p.Stamp(&beat, h.clock.Now, h.world.RoundTrip)
	}
	if h.replica.Format >= 3 {
		beat.Heard, beat.Recall, beat.Disputed = p.Boot, h.reporter.recalls.Of(p.ID), h.life.Disputed
		beat.Room = h.space.own()
	}
	return beat
}

// onHeartbeat takes a heartbeat, which [cluster.Peers] has already noted in peer.
func (h *ProposerLearner) onHeartbeat(m *paxos.Message, beat cluster.Heartbeat, peer *cluster.Peer) {
	if beat.Standing == cluster.Superseded {
		h.noteEvidence(evidence{life.Superseded, m.From.Name() + " has heard an older cluster of the same founders"})
	}
	h.learner.InUse(beat.Highest)
	plain := *m
	plain.Body = beat.Heartbeat
	h.driver.Receive(&h.clock, plain, &h.out)

	// A heartbeat that was sent to an address, and not to this node's identity, has no more to say.
	if peer == nil || m.To != h.self {
		return
	}
	v := h.view()
	h.noteEvidence(h.witnesses.checkRecall(peer.ID, peer.Recall))
	h.space.onHeartbeat(v, peer, m.First)
	news := h.agreement.compare(v, peer, cluster.Digest{First: m.First, Hash: beat.Hash})
	if news {
		h.noteDispute()
		h.heartbeats.hurry()
	}
	h.noteEvidence(contradiction(v))
}
