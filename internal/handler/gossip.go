package handler

import (
	"slices"
	"time"

	"paxosd/internal/cluster"
	"paxosd/paxos"
)

type gossip struct {
	seeds []string
	due   time.Duration
	claim paxos.Ballot // the leader named in the last heartbeat
}

// onLinks has the peers told at once that a link has come or gone.
func (h *ProposerLearner) onLinks() { h.gossip.due = 0 }

// tickGossip sends heartbeats, and does the chores that need no finer clock.
func (h *ProposerLearner) tickGossip() {
	g, status := &h.gossip, h.driver.Status()
	if status.Claim == g.claim && !h.clock.Reached(g.due) {
		return
	}
	g.due, g.claim = h.clock.After(cluster.Pulse), status.Claim
	h.stale = true
	h.purge()
	if h.founding != nil {
		h.hello()
		return
	}
	h.report(h.checkpoint.idle(h.replica.Applied))
	h.world.RoundTrip = h.peers.RoundTrip(h.replica.Schedule.At(h.learner.First()))
	h.checkLead(status.Leader)

	beat := cluster.Heartbeat{Format: cluster.NewestFormat, Heartbeat: paxos.Heartbeat{
		Ballot: status.Ballot, Leader: status.Claim,
		Highest: h.learner.Highest(), Stored: h.checkpoint.stored, Hash: h.replica.Hash,
	}}
	if !h.world.Quorum && !h.removed {
		// The members may all have moved, and only the configuration know where.
		for _, address := range g.seeds {
			if !slices.ContainsFunc(h.peers.All(), func(p *cluster.Peer) bool { return p.Audible && p.Address() == address }) {
				h.sendTo(address, "", beat)
			}
		}
	}
	for _, p := range h.peers.All() {
		h.out.Send(p.ID, h.heartbeatFor(p, beat))
	}
}

// heartbeatFor fills in what is for one peer. It is heard only once its format is
// known, so a peer that counts this node as reachable has had all of this.
func (h *ProposerLearner) heartbeatFor(p *cluster.Peer, beat cluster.Heartbeat) cluster.Heartbeat {
	beat.Hears = p.Audible && p.Format != 0
	if p.Format >= 2 || h.replica.Format >= 2 {
		beat.Clock, beat.Standing, beat.Fetching = cluster.Millis(h.env.Time()), h.standing.now, h.catchUp.fetching
		beat.Differs, beat.Mine, beat.Yours = p.Differs, h.standing.mark, p.Mark
		p.Stamp(&beat, h.clock.Now, h.world.RoundTrip)
	}
	return beat
}

func (h *ProposerLearner) onHeartbeat(m *paxos.Message, peer *cluster.Peer, beat cluster.Heartbeat) {
	h.compare(peer, m.First-1, beat.Hash)
	h.checkAgreement(peer)
	h.learner.InUse(beat.Highest)
	plain := *m
	plain.Body = beat.Heartbeat
	h.driver.Receive(&h.clock, plain, &h.out)
}

// clusterTime gives the time by the members' clocks, in Unix milliseconds, or 0.
func (h *ProposerLearner) clusterTime() uint64 {
	return h.peers.Time(h.clock.Now, cluster.Millis(h.env.Time()), h.replica.Schedule.At(h.learner.First()))
}
