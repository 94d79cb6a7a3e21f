package handler

import (
	"fmt"
	"slices"
	"time"

	"paxosd/internal/cluster"
	"paxosd/paxos"
	"paxosd/proposer"
)

// recentSlots is how many slots a [Status] tells of.
const recentSlots = 32

// Status is the one value behind every display of a node. A copy may be kept:
// its slices are replaced and never modified.
type Status struct {
	proposer.Status
	Self    paxos.ID
	Applied paxos.Slot
	Hash    uint64
	Format  uint64 // the cluster's
	LogTime uint64 // in Unix milliseconds

	Commands    uint64 // applied in this life
	Checkpoints uint64
	Snapshots   uint64 // installed
	Mismatches  uint64 // times that a peer's state was found to differ

	// These are as of the last heartbeat, or a later change of note.
	Cluster  string
	Members  paxos.Members
	Peers    []PeerStatus
	Quorum   bool
	Standing cluster.Standing
	Healing  bool // it has lost or given up its data, and is not a member again yet
	// How far this node's wall clock, and log time, are ahead of the cluster's time, in
	// milliseconds. Log time is behind it whenever nothing is written; that counts as 0.
	ClockOffset, LogTimeAhead int64
	Waiting                   error // why a write here could not succeed now; nil if it could

	recent [recentSlots]SlotStatus
}

// PeerStatus is what a node knows of another member.
type PeerStatus struct {
	ID        paxos.ID
	Address   string
	Reachable bool
	Applied   paxos.Slot
	Lag       paxos.Slot
	Format    uint64 // the newest that it supports; 0 if unknown
	Standing  cluster.Standing
}

// SlotStatus tells who won a slot.
type SlotStatus struct {
	Slot     paxos.Slot
	Origin   paxos.ID // empty for a no-op
	Commands int      // 0 also for a value that was applied in an earlier slot
}

// Recent gives the last slots that the node applied, oldest first.
func (s *Status) Recent() (slots []SlotStatus) {
	for slot := back(s.Applied, recentSlots); slot <= s.Applied; slot++ {
		if kept := s.recent[slot%recentSlots]; kept.Slot == slot {
			slots = append(slots, kept)
		}
	}
	return slots
}

func (s *Status) note(e paxos.Entry, commands int) {
	s.recent[e.Slot%recentSlots] = SlotStatus{e.Slot, e.Value.ID.Origin, commands}
	s.Commands += uint64(commands)
}

func (h *ProposerLearner) publish() {
	s, leader := &h.status, h.status.Leader
	s.Status, s.Self, s.Applied, s.Hash = h.driver.Status(), h.self, h.replica.Applied, h.replica.Hash
	if s.Format != h.replica.Format && s.Cluster != "" {
		h.log.Info("the cluster's format has risen", "format", h.replica.Format)
	}
	s.Format, s.LogTime, s.Standing = h.replica.Format, h.replica.Millis, h.standing.now
	if s.Leader != leader {
		h.stale = true
		h.log.Info("the leader has changed", "leader", s.Leader.Name())
	}
	if h.stale {
		h.stale = false
		h.refreshMembers()
		h.refreshClock()
		h.refreshWaiting()
	}
	h.env.Publish(s)
}

func (h *ProposerLearner) refreshMembers() {
	s, members := &h.status, h.replica.Schedule.Latest().Members
	if s.Members != nil && !slices.Equal(s.Members, members) {
		h.log.Info("the membership has changed", "members", cluster.Names(members))
	}
	peers := make([]PeerStatus, 0, len(members))
	for _, m := range members {
		p := h.peers.Find(m.ID)
		if p == nil {
			continue
		}
		applied := max(p.First, 1) - 1
		peers = append(peers, PeerStatus{p.ID, p.Address(), p.Reachable, applied, s.Applied - min(applied, s.Applied), p.Format, p.Standing})
		switch was := slices.ContainsFunc(s.Peers, func(old PeerStatus) bool { return old.ID == p.ID && old.Reachable }); {
		case p.Reachable && !was:
			h.log.Info("a peer is reachable", "peer", p.ID.Name())
		case was && !p.Reachable:
			h.log.Warn("a peer is unreachable", "peer", p.ID.Name())
		}
	}
	seat, named := members.Named(h.self.Name())
	s.Healing = !h.removed && seat.ID != h.self && (named && !seat.ID.Vacant() || h.former != "" || h.config.Restart != nil)
	s.Cluster, s.Members, s.Peers, s.Quorum = h.replica.Cluster, members, peers, h.world.Quorum
}

// maxClockOffset is how far a clock may be off, in milliseconds, before that is logged.
const maxClockOffset = 2000

func (h *ProposerLearner) refreshClock() {
	s, now := &h.status, int64(h.clusterTime())
	if now == 0 {
		return
	}
	offset, ahead := int64(cluster.Millis(h.env.Time()))-now, max(int64(s.LogTime)-now, 0)
	wrong := func(millis int64) bool { return max(millis, -millis) > maxClockOffset }
	if wrong(offset) && !wrong(s.ClockOffset) {
		h.log.Warn("this node's clock is not that of the other members", "offset_seconds", offset/1000)
	}
	if wrong(ahead) && !wrong(s.LogTimeAhead) {
		h.log.Warn("log time is ahead of the members' clocks, so leases last too long", "seconds", ahead/1000)
	}
	s.ClockOffset, s.LogTimeAhead = offset, ahead
}

// readiness keeps reasons that pass in a moment, as at every start, out of the log.
type readiness struct {
	reason, logged string // "ready" is one too
	since          time.Duration
}

func (h *ProposerLearner) refreshWaiting() {
	h.status.Waiting = h.waiting()
	r, reason := &h.readiness, "ready"
	if h.status.Waiting != nil {
		reason = h.status.Waiting.Error()
	}
	if reason != r.reason {
		r.reason, r.since = reason, h.clock.Now
	}
	switch {
	case reason == r.logged:
	case h.status.Waiting == nil:
		r.logged = reason
		h.log.Info("ready", "applied", h.replica.Applied)
	case h.clock.Now-r.since >= cluster.Silence:
		r.logged = reason
		h.log.Warn("not ready", "reason", reason)
	}
}

func (h *ProposerLearner) waiting() error {
	members := h.replica.Schedule.At(h.learner.First())
	switch {
	case h.drain.begun:
		return ErrStopped
	case h.founding != nil:
		return Because(ErrNotReady, h.founding.Obstacle())
	case h.standing.now.Halted():
		return h.halted()
	case h.removed:
		return errRemoved
	case h.standing.now == cluster.InDoubt && !h.catchUp.fetching:
		return h.inDoubt()
	case h.standing.now == cluster.Stalled:
		return Because(ErrNotReady, fmt.Sprintf("the disk is stalled: a sync of the write-ahead log has taken more than %v", StallAfter))
	case h.catchUp.fetching:
		return Because(ErrNotReady, "fetching a snapshot")
	case h.catchUp.lag > paxos.PageSlots || members == nil:
		return Because(ErrNotReady, "catching up with the log")
	case h.standing.now == cluster.Starting && members.Quorum(h.peers.Available):
		return Because(ErrNotReady, "starting: waiting for the other members to say what they remember of this node")
	case !h.world.Quorum:
		return Because(ErrNoQuorum, h.peers.Census(members))
	case !members.Has(h.self) && h.admission.obstacle != nil:
		return Because(ErrNotReady, fmt.Sprintf("not a member: %v", h.admission.obstacle))
	case !members.Has(h.self):
		return Because(ErrNotReady, "waiting to be admitted as a member")
	case h.status.Follows && h.status.Leader == "":
		return Because(ErrNotReady, "waiting for a leader")
	}
	return nil
}
