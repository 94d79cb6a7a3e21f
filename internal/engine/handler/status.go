package handler

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/internal/logonce"
	"paxosd/paxos"
	"paxosd/proposer"
)

const (
	// recentSlots is how many slots a [Status] tells of.
	recentSlots = 32
	// maxClockOffset is how far a clock may be off, in milliseconds, before it counts as wrong.
	maxClockOffset = 2000
)

// Status is the one value behind every display of a node. A copy may be kept:
// its slices are replaced and never modified.
type Status struct {
	proposer.Status
	Self    paxos.ID
	Applied paxos.Slot
	Hash    uint64
	Format  uint64 // the cluster's
	LogTime uint64 // in Unix milliseconds

	Standing    cluster.Standing
	Disputed    bool // the node's state differs from a peer's, and no quorum is known to share it
	Withheld    bool // its state must go to no peer and no reader
	Placeholder bool // it is new, and has yet to fetch the cluster's state

	Commands    uint64 // applied in this incarnation
	Checkpoints uint64
	Snapshots   uint64 // installed
	Mismatches  uint64 // times that a peer's state was found to differ

	// These are renewed only with each heartbeat, when the leader changes, and when the node drains.
	Cluster string
	Members paxos.Members
	Peers   []PeerStatus
	Quorum  bool
	Healing bool // the node has lost or given up its data, and is not a member again yet
	// How far this node's wall clock, and log time, are ahead of the cluster's time, in
	// milliseconds. Log time falls behind whenever nothing is written; that counts as 0.
	ClockOffset, LogTimeAhead int64
	Waiting                   error // why this node cannot serve now; nil if it can
	NoSpace                   error // why a write that grows the state would be refused; nil if it would not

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
	Origin   paxos.ID // of its first batch; empty for a no-op
	Commands int      // 0 also for a value that was applied in an earlier slot
}

// Recent gives the last slots that the node applied, oldest first.
func (s *Status) Recent() (slots []SlotStatus) {
	for slot := firstOfLast(s.Applied, recentSlots); slot <= s.Applied; slot++ {
		if kept := s.recent[slot%recentSlots]; kept.Slot == slot {
			slots = append(slots, kept)
		}
	}
	return slots
}

// publisher keeps the [Status], and logs what changes in it.
type publisher struct {
	log *slog.Logger

	status    Status
	stale     bool
	readiness logonce.State[string]
	noSpace   logonce.State[bool]
}

// invalidate has the next publish renew the whole status, and not only the counters.
func (p *publisher) invalidate() { p.stale = true }

func (p *publisher) onApplied(slot paxos.Slot, batches []paxos.Value, commands int) {
	status := SlotStatus{Slot: slot, Commands: commands}
	if len(batches) > 0 {
		status.Origin = batches[0].ID.Origin
	}
	p.status.recent[slot%recentSlots] = status
	p.status.Commands += uint64(commands)
}

// setMembers renews what the status says of the members. healed says that these handlers
// were opened after the node set its damage aside.
func (p *publisher) setMembers(v view, healed bool) {
	s, members := &p.status, v.latestMembers()
	if s.Members != nil && !slices.Equal(s.Members, members) {
		p.log.Info("the membership has changed", "members", cluster.Names(members))
	}
	peers := make([]PeerStatus, 0, len(members))
	for _, m := range members {
		peer := v.peers.Find(m.ID)
		if peer == nil {
			continue
		}
		applied := max(peer.First, 1) - 1
		peers = append(peers, PeerStatus{peer.ID, peer.Address(), peer.Reachable, applied, s.Applied - min(applied, s.Applied), peer.Format, peer.Standing})
		switch was := slices.ContainsFunc(s.Peers, func(old PeerStatus) bool { return old.ID == peer.ID && old.Reachable }); {
		case peer.Reachable && !was:
			p.log.Info("a peer is reachable", "peer", peer.ID.Name())
		case was && !peer.Reachable:
			p.log.Warn("a peer is unreachable", "peer", peer.ID.Name())
		}
	}
	seat, named := members.Named(v.self.Name())
	s.Healing = !v.life.Is(life.Removed) && seat.ID != v.self && (named && !seat.ID.Vacant() || healed)
	s.Cluster, s.Members, s.Peers, s.Quorum = v.Cluster, members, peers, v.quorum
}

// setClock takes the cluster's time and this node's own, in Unix milliseconds.
func (p *publisher) setClock(clusterTime, ownTime int64) {
	if clusterTime == 0 {
		return
	}
	s := &p.status
	offset, ahead := ownTime-clusterTime, max(int64(s.LogTime)-clusterTime, 0)
	wrong := func(millis int64) bool { return max(millis, -millis) > maxClockOffset }
	if wrong(offset) && !wrong(s.ClockOffset) {
		p.log.Warn("this node's clock is not that of the other members", "offset_seconds", offset/1000)
	}
	if wrong(ahead) && !wrong(s.LogTimeAhead) {
		p.log.Warn("log time is ahead of the members' clocks, so leases last too long", "seconds", ahead/1000)
	}
	s.ClockOffset, s.LogTimeAhead = offset, ahead
}

// setWaiting logs a reason only once it has lasted. Every start has reasons that pass in a moment.
func (p *publisher) setWaiting(now time.Duration, reason error) {
	p.status.Waiting = reason
	if reason == nil {
		if p.readiness.Settled("ready", now, 0) {
			p.log.Info("ready", "applied", p.status.Applied)
		}
		return
	}
	cause := reason
	if errors.Is(reason, ErrNoRoomForSnapshot) {
		cause = ErrNoRoomForSnapshot // without the figures, which keep changing
	}
	if p.readiness.Settled(cause.Error(), now, cluster.PeerTimeout) {
		p.log.Warn("not ready", "reason", reason.Error())
	}
}

// setNoSpace logs a change only once it has lasted. Near the limit, each compaction can make a change.
func (p *publisher) setNoSpace(now time.Duration, refusal error) {
	p.status.NoSpace = refusal
	switch changed := p.noSpace.Settled(refusal != nil, now, cluster.PeerTimeout); {
	case changed && refusal != nil:
		p.log.Warn("refusing writes that would grow the state", "reason", refusal)
	case changed:
		p.log.Info("there is room on disk again")
	}
}

// publish brings the status up to date, and shows it to the [Env].
func (h *ProposerLearner) publish() {
	p, v := &h.publisher, h.view()
	s, leader := &p.status, p.status.Leader
	s.Status, s.Self, s.Applied, s.Hash = h.driver.Status(), h.self, v.Applied, v.Hash
	if s.Format != v.Format && s.Cluster != "" {
		h.log.Info("the cluster's format has risen", "format", v.Format)
	}
	s.Format, s.LogTime, s.Standing = v.Format, v.Millis, h.life.Standing()
	s.Disputed, s.Withheld, s.Placeholder = h.life.Disputed, !h.life.May(life.Share), h.placeholder()
	s.Checkpoints, s.Snapshots, s.Mismatches = h.checkpoints.finished, h.transfer.installed, h.agreement.mismatches
	if s.Leader != leader {
		p.stale = true
		h.log.Info("the leader has changed", "leader", s.Leader.Name())
	}
	if p.stale {
		p.stale = false
		p.setMembers(v, h.config.Restart != nil && h.config.Restart.Replaces != "")
		p.setClock(int64(h.clusterTime()), int64(cluster.Millis(h.env.Time())))
		p.setWaiting(h.clock.Now, h.whyNotReady())
		p.setNoSpace(h.clock.Now, h.space.refusal(v))
	}
	h.env.Publish(s)
}

// placeholder reports whether this node may have yet to receive the cluster's state. It has received the
// state if it is a member, since a node catches up before it is admitted; if it has served a request; or
// if it was restored from a backup.
func (h *ProposerLearner) placeholder() bool {
	if h.life.Is(life.Outside) {
		return h.replica.Applied == 0
	}
	return h.life.Is(life.Joining) && !h.clients.served
}

// whyNotReady says why this node cannot serve now, or gives nil. A lack of room does not count, since trims and reads go on.
func (h *ProposerLearner) whyNotReady() error {
	now, v := h.clock.Now, h.view()
	members := v.members()
	switch {
	case h.clients.closed:
		return ErrStopped
	case h.life.Is(life.Outside):
		return Because(ErrNotReady, h.founding.pending.Obstacle())
	case !h.life.May(life.Queue):
		return h.obstacle()
	case !h.life.PeersHeard && twinAddress(v) != "":
		return Because(ErrNotReady, "starting: a peer hears another copy of this node at "+twinAddress(v))
	case h.life.Standing() == cluster.InDoubt && !h.life.Disputed && len(h.doubt.absent(v)) > 0:
		return Because(ErrNotReady, h.life.Obstacle()+"; waiting for "+strings.Join(h.doubt.absent(v), ", "))
	case h.life.Obstacle() != "" && !h.transfer.fetching(now):
		return h.obstacle()
	case h.life.Standing() == cluster.Stalled:
		return Because(ErrNotReady, fmt.Sprintf("the disk is stalled: a sync of the write-ahead log has taken more than %v", StallAfter))
	case h.transfer.lacksRoom(now):
		return h.transfer.shortage(h.space.disk)
	case h.transfer.fetching(now):
		return Because(ErrNotReady, "fetching a snapshot")
	case h.catchUp.lag > paxos.PageSlots || members == nil:
		return Because(ErrNotReady, "catching up with the log")
	case h.life.Is(life.Checking) && members.Quorum(h.peers.Available):
		return Because(ErrNotReady, "starting: waiting for the other members to say what they remember of this node")
	case !h.world.Quorum:
		return Because(ErrNoQuorum, h.peers.DescribeVoters(members))
	case h.life.Is(life.Joining) && h.admission.obstacle != nil:
		return Because(ErrNotReady, fmt.Sprintf("not a member: %v", h.admission.obstacle))
	case h.life.Is(life.Joining):
		return Because(ErrNotReady, "waiting to be admitted as a member")
	case h.publisher.status.Follows && h.publisher.status.Leader == "":
		return Because(ErrNotReady, "waiting for a leader")
	}
	return nil
}
