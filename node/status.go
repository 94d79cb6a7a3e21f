package node

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/metrics"
)

// Status is what a node knows of itself and its cluster.
type Status struct {
	Name    string
	Cluster string // the same on all members; empty until the node is in one
	Mode    Mode
	// Leader and LeaderAddress are empty when there is no leader, as in leaderless mode.
	Leader, LeaderAddress string
	Ballot                string // the highest seen, for people to read
	Applied               uint64 // the last slot applied
	Format                int    // of what the cluster stores and sends; it rises once all members support the next
	Members               []Member
	Peers                 []Peer // the other members

	// Waiting is nil if a command given to this node could succeed now, NoSpace aside. If not, it
	// says why, and is ErrNotReady, ErrNoQuorum or ErrStopped.
	Waiting error
	// NoSpace is nil, or the [ErrNoSpace] that a command of [AnyGrowth] would get now.
	NoSpace error

	Recent []Slot // the last few applied, oldest first
	// These two count from 0 when the node starts, and again when it recovers from a doubt, damage or a full disk.
	Commands  uint64 // applied
	Conflicts uint64 // ballots and slots lost to other proposers
}

// A Member is a seat in the cluster. A quorum is more than half of the weight, and
// with weight 0 a member has all the data but no vote.
type Member struct {
	Name, Address string
	Weight        int
	Vacant        bool // no node has joined under this name yet, so it counts for nothing
}

// A Peer is another member, as this node last heard from it.
type Peer struct {
	Name, Address string
	Reachable     bool // messages flow both ways
	Applied       uint64
	Lag           uint64 // the slots by which it is behind this node
	Format        int    // the newest that the peer supports; 0 until it has been heard from
	// Standing is empty, or says why the peer counts towards no quorum: "starting", "stalled",
	// "in_doubt", "contradicted" or "superseded".
	Standing string
	// Trouble is empty, or says why messages do not get through, in one direction or the other.
	Trouble string
}

// A Slot tells which node's batch was chosen.
type Slot struct {
	Slot     uint64
	Origin   string // the node that made the slot's first batch; empty for a no-op
	Commands int
}

// Status gives what the node knows now. It never waits for the cluster or the disk.
func (n *Node) Status() Status {
	now := n.sample()
	s := Status{
		Name: n.config.Name, Cluster: now.Cluster, Mode: n.config.Mode,
		Leader: now.Leader.Name(), Ballot: now.Ballot.String(), Applied: uint64(now.Applied),
		Format: int(now.Format), Waiting: n.withLinkTroubles(now.Waiting), NoSpace: now.NoSpace, Commands: now.Commands,
		Conflicts: now.PrepareConflicts + now.AcceptConflicts + now.SlotConflicts,
	}
	for _, m := range now.Members {
		s.Members = append(s.Members, Member{m.ID.Name(), m.Address, m.Weight, m.ID.Vacant()})
		if m.ID == now.Leader {
			s.LeaderAddress = m.Address
		}
	}
	for _, p := range now.Peers {
		peer := Peer{
			Name: p.ID.Name(), Address: p.Address, Reachable: p.Reachable,
			Applied: uint64(p.Applied), Lag: uint64(p.Lag), Format: int(p.Format), Standing: string(p.Standing),
		}
		if !p.Reachable {
			peer.Trouble = n.transport.Trouble(p.Address)
		}
		s.Peers = append(s.Peers, peer)
	}
	for _, slot := range now.Recent() {
		s.Recent = append(s.Recent, Slot{uint64(slot.Slot), slot.Origin.Name(), slot.Commands})
	}
	return s
}

// withLinkTroubles adds what is wrong with the links to peers, if that could be why the node is waiting.
func (n *Node) withLinkTroubles(waiting error) error {
	if errors.Is(waiting, ErrNotReady) || errors.Is(waiting, ErrNoQuorum) {
		if troubles := n.transport.Troubles(); troubles != nil {
			return fmt.Errorf("%w (%s)", waiting, strings.Join(troubles, "; "))
		}
	}
	return waiting
}

// Leader gives the name of the leader, or "" if there is none. It costs far less
// than Status.
func (n *Node) Leader() string {
	n.statusMu.Lock()
	defer n.statusMu.Unlock()
	return n.status.Leader.Name()
}

// Time estimates the log time that a command would see if it were made now: the median of the
// members' clocks, or the log's own time if that is later.
func (n *Node) Time() time.Time {
	now := int64(cluster.Millis(wallClock()))
	n.statusMu.Lock()
	defer n.statusMu.Unlock()
	return time.UnixMilli(max(now-n.status.ClockOffset, int64(n.status.LogTime))).UTC()
}

func (n *Node) format() uint64 {
	n.statusMu.Lock()
	defer n.statusMu.Unlock()
	return n.status.Format
}

// Changed gives a channel that is closed when the next slot is applied, when [Node.ReadLocal] starts
// or ceases to be refused, or when the node stops. To miss nothing, call Changed before reading.
func (n *Node) Changed() <-chan struct{} {
	n.statusMu.Lock()
	defer n.statusMu.Unlock()
	if n.stopped {
		return n.ctx.Done()
	}
	if n.changed == nil {
		n.changed = make(chan struct{})
	}
	return n.changed
}

var errStateStalled = handler.Because(ErrNotReady,
	fmt.Sprintf("the disk is stalled, or the state machine is: applying the log has taken more than %v", handler.StallAfter))

// sample gives the status that the proposer-learner last published, and adds what only the node knows.
func (n *Node) sample() metrics.Sample {
	proposer, acceptor := n.proposerQueue.depth(), n.acceptorQueue.depth()
	n.statusMu.Lock()
	defer n.statusMu.Unlock()
	s := metrics.Sample{Status: n.status, ProposerQueue: proposer, AcceptorQueue: acceptor, Storage: n.storage}
	if progress := n.transfers.Progress(); progress != "" && errors.Is(s.Waiting, ErrNotReady) {
		s.Waiting = fmt.Errorf("%w: %s", s.Waiting, progress)
	}
	if s.SetAside > 0 && errors.Is(s.Waiting, handler.ErrNoRoomForSnapshot) {
		s.Waiting = fmt.Errorf("%w; to free space, remove %s", s.Waiting, filepath.Join(n.config.Dir, damagedDir))
	}
	// A proposer-learner that is stuck in Handle cannot publish that it is stalled.
	if since := time.Duration(n.busySince.Load()); s.Waiting == nil && since != 0 && time.Since(n.started)-since > handler.StallAfter {
		s.Standing, s.Waiting = cluster.Stalled, errStateStalled
	}
	return s
}

// publish stores the proposer-learner's status, and wakes those who wait for what has changed.
func (n *Node) publish(s *handler.Status) {
	n.statusMu.Lock()
	defer n.statusMu.Unlock()
	if s.Applied != n.status.Applied {
		n.signalChanged()
	}
	if unreadable := s.Withheld || s.Placeholder; unreadable != n.unreadable.Load() {
		n.unreadable.Store(unreadable)
		n.signalChanged()
		n.watches.wakeAll()
	}
	n.status = *s
}

func (n *Node) markStopped() {
	n.statusMu.Lock()
	defer n.statusMu.Unlock()
	n.stopped, n.status.Waiting, n.status.Leader = true, ErrStopped, ""
	n.signalChanged()
}

// signalChanged closes the channel of [Node.Changed]. The caller holds statusMu.
func (n *Node) signalChanged() {
	if n.changed != nil {
		close(n.changed)
		n.changed = nil
	}
}
