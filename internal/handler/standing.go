package handler

import (
	"fmt"
	"slices"
	"time"

	"paxosd/internal/cluster"
	"paxosd/internal/journal"
	"paxosd/paxos"
)

const (
	// pingEvery is how often the acceptor must show that its disk works.
	pingEvery = time.Second
	// StallAfter is how long a disk may take before its node is not ready.
	StallAfter = 2 * time.Second
)

// standing is what the proposer-learner knows of whether its node may vote.
type standing struct {
	now   cluster.Standing
	since time.Duration
	bar   journal.Bar

	mark     cluster.Mark  // of this node's acceptor
	heardAt  time.Duration // when the first peer became reachable
	listened bool
	voting   bool // the acceptor has weighed the testimony, and found nothing

	leaving, returning condition // for a new identity, and to the former one

	pinging bool
	pingAt  time.Duration // of the ping that is unanswered, or else of the next
}

// raiseBar keeps this node from voting. The acceptor stores the bar.
func (h *ProposerLearner) raiseBar(to cluster.Standing, reason string) {
	if !raise(&h.standing.bar, journal.Bar{Standing: to, Reason: reason}) {
		return
	}
	h.onBarred()
	h.report(false)
}

func (h *ProposerLearner) onBarred() {
	if bar := h.standing.bar; bar.Standing.Halted() {
		h.log.Error("this node has stopped serving, and keeps its data as it is", "reason", bar.Reason)
		h.giveUp(h.halted())
	} else {
		h.log.Warn("this node may have forgotten a promise or a vote, and does not vote", "reason", bar.Reason)
	}
}

// halted gives the answer to every request, if the node serves nothing.
func (h *ProposerLearner) halted() error {
	if bar := h.standing.bar; bar.Standing.Halted() {
		return Because(ErrNotReady, fmt.Sprintf("%s: %s", bar.Standing, bar.Reason))
	}
	return nil
}

func (h *ProposerLearner) onReceipt(r receipt) {
	s := &h.standing
	s.voting, s.pinging, s.pingAt = r.voting, false, h.clock.Now+pingEvery
	if raise(&s.bar, r.bar) {
		h.onBarred()
	}
}

// ping reports whether the acceptor is to be asked for a receipt now.
func (s *standing) ping(now time.Duration) bool {
	if !s.pinging && (now >= s.pingAt || s.listened && s.now == cluster.Starting) {
		s.pinging, s.pingAt = true, now
	}
	return s.pinging
}

func (h *ProposerLearner) tickStanding() {
	s := &h.standing
	if !s.listened && h.listened() {
		s.listened = true
		h.report(false)
	}
	was := s.now
	switch {
	case s.bar.Standing != cluster.Good:
		s.now = s.bar.Standing
	case !s.voting:
		s.now = cluster.Starting
	case s.pinging && h.clock.Now-s.pingAt >= StallAfter:
		s.now = cluster.Stalled
	default:
		s.now = cluster.Good
	}
	if s.now != was {
		s.since, h.gossip.due = h.clock.Now, 0
	}
}

// listened reports whether the voters have had their chance to say what they remember
// of this node. One that is down delays a start by [cluster.Silence].
func (h *ProposerLearner) listened() bool {
	s := &h.standing
	if s.heardAt == 0 && slices.ContainsFunc(h.peers.All(), func(p *cluster.Peer) bool { return p.Reachable }) {
		s.heardAt = h.clock.Now
	}
	members := h.replica.Schedule.Latest().Members
	if s.heardAt == 0 && members.Quorum(func(id paxos.ID) bool { return id == h.self }) {
		s.heardAt = h.clock.Now // it may be needed though it hears nobody
	}
	return s.heardAt != 0 && h.clock.Reached(s.heardAt+cluster.Silence) ||
		!slices.ContainsFunc(members, func(m paxos.Member) bool {
			p := h.peers.Find(m.ID)
			return m.Votes() && p != nil && !p.Reachable
		})
}

// available reports whether a node could be part of a quorum now.
func (h *ProposerLearner) available(id paxos.ID) bool {
	return h.peers.Available(id) && (id != h.self || h.standing.now == cluster.Good)
}

// acting reports whether this node may make values, ballots and probes. They bear its
// boot count, which it may have used before if it has forgotten.
func (h *ProposerLearner) acting() bool {
	return h.standing.now == cluster.Good || h.standing.now == cluster.Stalled
}

// quorumWithout reports whether the others could go on if the named node were gone.
func (h *ProposerLearner) quorumWithout(name string) bool {
	return !slices.ContainsFunc(h.replica.Schedule.Since(h.learner.First()), func(e paxos.Era) bool {
		return !e.Members.Quorum(func(id paxos.ID) bool { return id.Name() != name && h.available(id) })
	})
}

// checkOwn takes a value of this node's that was chosen. One that it has not made
// comes from a life that its directory does not remember.
func (h *ProposerLearner) checkOwn(v paxos.Value) {
	if !h.batches.made(v) {
		h.raiseBar(cluster.InDoubt, fmt.Sprintf("the cluster's log holds its batch %v, which it does not remember", v.ID))
		h.giveUp(Because(ErrNotReady, "this node's data directory is an old copy"))
	}
}
