package handler

import (
	"fmt"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/paxos"
)

const (
	// pingEvery is how often the acceptor must show that its disk works.
	pingEvery = time.Second
	// StallAfter is how long a disk may take before its node is not ready.
	StallAfter = 2 * time.Second
)

// standing works out whether this node may vote, propose and serve, and so which quorums
// it can count on.
type standing struct {
	*shared

	value     cluster.Standing // as of the last update
	changedAt time.Duration
	ban       journal.VoteBan
	retired   bool // the cluster has gone on without this node

	heardAt    time.Duration // when the first peer became reachable
	peersHeard bool          // the wait for what the peers remember is over
	voting     bool          // the acceptor has checked that, and lacks nothing

	pinging bool
	pingAt  time.Duration // of the ping that is unanswered, or else of the next
}

func newStanding(s *shared, ban journal.VoteBan) *standing {
	// Nobody can remember anything of a node that starts for the first time.
	return &standing{shared: s, value: cluster.Starting, ban: ban, peersHeard: s.boot == 1, voting: s.boot == 1}
}

func (s *standing) current() cluster.Standing { return s.value }

func (s *standing) since() time.Duration { return s.changedAt }

func (s *standing) reason() string { return s.ban.Reason }

func (s *standing) removed() bool { return s.retired }

// halted gives the answer to every request, if the node serves nothing.
func (s *standing) halted() error {
	if s.ban.Standing.Halted() {
		return Because(ErrNotReady, fmt.Sprintf("%s: %s", s.ban.Standing, s.ban.Reason))
	}
	return nil
}

// mayPropose reports whether this node may make values, ballots and probes. They bear its
// boot count, which it may have used before if it has forgotten.
func (s *standing) mayPropose() bool { return s.value == cluster.Good || s.value == cluster.Stalled }

// mayCatchUp is false until the peers are heard: a snapshot must not cover up a state that
// they are about to contradict.
func (s *standing) mayCatchUp() bool { return s.peersHeard && s.halted() == nil }

func (s *standing) isVoter() bool {
	seat, _ := s.members().Named(s.self.Name())
	return seat.ID == s.self && seat.Votes() && s.value == cluster.Good
}

// available reports whether a node could be part of a quorum now.
func (s *standing) available(id paxos.ID) bool {
	return s.peers.Available(id) && (id != s.self || s.value == cluster.Good)
}

// hasQuorum reports whether this node could get a value chosen now.
func (s *standing) hasQuorum() bool {
	return !s.retired && s.mayPropose() && s.members().Quorum(s.available)
}

// quorumWithout reports whether the others could go on if the named node were gone.
func (s *standing) quorumWithout(name string) bool {
	return !slices.ContainsFunc(s.eras(), func(e paxos.Era) bool {
		return !e.Members.Quorum(func(id paxos.ID) bool { return id.Name() != name && s.available(id) })
	})
}

// raiseBan sets a ban, and reports whether it is new.
func (s *standing) raiseBan(to journal.VoteBan) bool { return raiseBan(&s.ban, to) }

func (s *standing) onRemoved() { s.retired = true }

// tell adds the standing to a report for the acceptor, and a ping if one is due.
func (s *standing) tell(p *progress) {
	if !s.pinging && (s.clock.Now >= s.pingAt || s.peersHeard && s.value == cluster.Starting) {
		s.pinging, s.pingAt = true, s.clock.Now
	}
	p.peersHeard, p.ban, p.ping = s.peersHeard, s.ban, s.pinging
}

func (s *standing) onPong(voting bool) {
	s.voting, s.pinging, s.pingAt = voting, false, s.clock.Now+pingEvery
}

func (s *standing) update() {
	was := s.value
	switch {
	case s.ban.Standing != cluster.Good:
		s.value = s.ban.Standing
	case !s.voting:
		s.value = cluster.Starting
	case s.pinging && s.clock.Now-s.pingAt >= StallAfter:
		s.value = cluster.Stalled
	default:
		s.value = cluster.Good
	}
	if s.value != was {
		s.changedAt, s.heartbeatNow = s.clock.Now, true
	}
}

// endWaitForPeers reports true once, when the voters have had their chance to say what they
// remember of this node. One that is down delays a start by [cluster.PeerTimeout].
func (s *standing) endWaitForPeers() bool {
	if s.peersHeard {
		return false
	}
	if s.heardAt == 0 && slices.ContainsFunc(s.peers.All(), func(p *cluster.Peer) bool { return p.Reachable }) {
		s.heardAt = s.clock.Now
	}
	members := s.latestMembers()
	if s.heardAt == 0 && members.Quorum(func(id paxos.ID) bool { return id == s.self }) {
		s.heardAt = s.clock.Now // it may be needed though it hears nobody
	}
	s.peersHeard = s.heardAt != 0 && s.clock.Reached(s.heardAt+cluster.PeerTimeout) ||
		!slices.ContainsFunc(members, func(m paxos.Member) bool {
			p := s.peers.Find(m.ID)
			return m.Votes() && p != nil && !p.Reachable
		})
	return s.peersHeard
}
