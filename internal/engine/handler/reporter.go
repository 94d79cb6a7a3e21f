package handler

import (
	"slices"
	"time"

	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/life"
	"paxosd/paxos"
)

const (
	// reportSlots is how many chosen slots may gather before the acceptor is told of them.
	reportSlots = 64
	// pingEvery is how often the acceptor must show that its disk works.
	pingEvery = time.Second
	// StallAfter is how long a disk may take before its node is not ready.
	StallAfter = 2 * time.Second
)

// A progress message is all that the proposer-learner tells its own acceptor, besides the messages of Paxos.
// Its envelope brings the cluster and the first unapplied slot. It may be lost, since a queue can be full.
type progress struct {
	chosen []paxos.Entry // for the log, so that they need not be fetched again after a crash
	trim   paxos.Slot    // the acceptor may forget through this slot, for the store is durable that far
	idle   bool          // no vote is likely to come soon, so chosen slots should get a sync of their own
	format uint64
	gone   []paxos.ID // former members that have no slot after trim; the acceptor may forget their recalls

	learners []listener // the members that may need this acceptor's votes; empty on a local network

	marks      []journal.PeerMark // this node's marks of the other members' acceptors, to be stored
	remembered []journal.PeerMark // each peer's mark of this acceptor, to be checked against the log
	peersHeard bool               // the wait for what they remember is over
	ban        journal.VoteBan
	disputedAt paxos.Slot
	ping       bool // asks for a pong, once the disk has shown that it works
}

// A listener is a member's learner, this node's included.
type listener struct {
	id      paxos.ID
	address string
	distant bool // from this node
}

// pong is all that the acceptor tells its own proposer-learner, besides the messages of Paxos.
type pong struct {
	voting  bool
	ban     journal.VoteBan
	recalls paxos.Recalls
}

func (progress) Kind() string { return "progress" }

func (pong) Kind() string { return "pong" }

// Size lets a queue bound what waits for an acceptor whose disk is slow.
func (p progress) Size() (bytes int) {
	for _, e := range p.chosen {
		bytes += voteOverhead + len(e.Value.Data)
	}
	return bytes
}

// reporter gathers what goes into the next [progress], and times the acceptor's [pong].
type reporter struct {
	chosen             []paxos.Entry // those that the acceptor has not been told of
	trim               paxos.Slot
	appliedAtHeartbeat paxos.Slot

	pinging bool
	pingAt  time.Duration // when the unanswered ping was sent, or else when the next is due
	recalls paxos.Recalls // those that the acceptor knows of
}

func (r *reporter) onApplied(e paxos.Entry) { r.chosen = append(r.chosen, e) }

// onSnapshot drops the slots that the store now holds durably.
func (r *reporter) onSnapshot() { r.chosen = nil }

func (r *reporter) allowTrim(through paxos.Slot) { r.trim = max(r.trim, through) }

func (r *reporter) onPong(now time.Duration, p pong) {
	r.pinging, r.pingAt, r.recalls = false, now+pingEvery, p.recalls
}

func (r *reporter) stalled(now time.Duration) bool { return r.pinging && now-r.pingAt >= StallAfter }

// take gives a progress with all that has gathered. It has a ping if one is due, or if pingNow.
func (r *reporter) take(now time.Duration, v view, pingNow bool) progress {
	if !r.pinging && (now >= r.pingAt || pingNow) {
		r.pinging, r.pingAt = true, now
	}
	p := progress{chosen: r.chosen, trim: r.trim, format: v.Format, ping: r.pinging}
	r.chosen = nil
	if r.trim+1 >= v.Schedule.Latest().From && !slices.Contains(v.Retired, v.self) {
		p.gone = v.Retired
	}
	members := v.latestMembers()
	for _, peer := range v.peers.All() {
		// A peer whose state differs has another history, so the votes that it remembers do not count here.
		if peer.Testified && !peer.Disagrees() {
			p.remembered = append(p.remembered, journal.PeerMark{Peer: peer.ID, Mark: peer.Remembers})
		}
		if members.Has(peer.ID) {
			p.marks = append(p.marks, journal.PeerMark{Peer: peer.ID, Mark: peer.Mark})
		}
	}
	return p
}

// listeners gives the learners that the acceptor can reach, or nil if none of them is distant.
func listeners(v view) []listener {
	all, anyDistant := []listener{{id: v.self}}, false
	for _, m := range v.members() {
		if p := v.peers.Find(m.ID); p != nil && p.Reachable && !p.Fetching {
			all = append(all, listener{p.ID, p.Address(), p.Link.Distant()})
			anyDistant = anyDistant || p.Link.Distant()
		}
	}
	if !anyDistant {
		return nil
	}
	return all
}

// report sends a [progress] to this node's acceptor.
func (h *ProposerLearner) report() { h.sendProgress(false) }

// reportOnHeartbeat also says whether the node has been idle since the last heartbeat.
func (h *ProposerLearner) reportOnHeartbeat() {
	h.sendProgress(h.replica.Applied == h.reporter.appliedAtHeartbeat)
	h.reporter.appliedAtHeartbeat = h.replica.Applied
}

func (h *ProposerLearner) sendProgress(idle bool) {
	v := h.view()
	// A starting node that has heard its peers needs only a pong before it may vote, so it pings at once.
	pingNow := h.life.PeersHeard && h.life.Is(life.Checking)
	p := h.reporter.take(h.clock.Now, v, pingNow)
	p.idle, p.disputedAt = idle, h.agreement.disputedAt
	p.peersHeard = h.life.PeersHeard && h.life.May(life.Speak)
	p.ban.Standing, p.ban.Reason = h.life.Stored()
	if h.world.Voter && v.Format >= 3 {
		p.learners = listeners(v)
	}
	m := paxos.Message{To: h.self, Body: p}
	h.seal(&m)
	h.env.ToAcceptor(m)
}
