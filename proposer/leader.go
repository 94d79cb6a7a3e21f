package proposer

import (
	"maps"
	"math/rand/v2"
	"time"

	"paxosd/paxos"
)

// A node without a leader waits a random time in this range before it claims the lead, so that the
// first claim is usually heard before a second is made. The node also waits for two round trips to its
// quorum, so that a distant node tends to claim last.
const (
	minTakeover = 20 * time.Millisecond
	maxTakeover = 150 * time.Millisecond
)

// election is the leader policy. It only decides who bids and where values go.
// Two nodes that both believe they lead simply take turns, as leaderless ones do.
//
// A claim to lead has the form of a ballot, and the highest claim wins. Each
// heartbeat names the leader that its sender is or hears directly. A node that
// learns of a leader from anyone does not challenge it, and if it cannot reach
// that leader it forwards through the peer that can.
type election struct {
	self   paxos.ID
	random *rand.Rand

	reports map[paxos.ID]paxos.Ballot // the leader that each peer last named
	round   uint64                    // the round of the highest claim ever heard

	leader     paxos.Ballot  // the claim in force; zero if there is none
	via        paxos.ID      // where to forward values: the leader itself, or a peer that hears it
	takeoverAt time.Duration // when this node will claim the lead; 0 unless it is waiting to
	invited    bool          // the leader has handed over to this node
	resigned   bool
}

func (e *election) leading() bool { return e.leader.Member == e.self }

// follows reports whether this node leaves all ballots to a leader. A node without a vote cannot claim
// the lead, so while it reaches a quorum and finds no leader it bids for itself: the voters may all be
// in leaderless mode.
func (e *election) follows(w *World) bool {
	return !e.leading() && (w.Voter || !w.Quorum || e.leader != paxos.Ballot{})
}

// direct gives the claim that this node names in its heartbeats: the leader's, unless this node knows
// of it only through a peer.
func (e *election) direct() paxos.Ballot {
	if e.via != e.leader.Member {
		return paxos.Ballot{}
	}
	return e.leader
}

func (e *election) onHeartbeat(from paxos.ID, leader paxos.Ballot) {
	e.reports[from] = leader
	e.round = max(e.round, leader.Round)
}

func (e *election) onHandover(m paxos.Handover) {
	e.invited = !m.Claim.Less(e.leader)
	e.round = max(e.round, m.Claim.Round)
}

// tick decides who leads. An eligible node keeps the lead while it hears no higher claim, takes it when
// invited, and claims it after a wait if there is no leader. Otherwise the best claim leads.
func (e *election) tick(clock *paxos.Clock, w *World) {
	eligible := w.Quorum && w.Voter && !e.resigned
	best, via := e.best(w)
	switch {
	case eligible && e.leading() && best.Less(e.leader):
	case eligible && e.invited:
		e.claim()
	case eligible && best == paxos.Ballot{} && !w.Behind:
		if e.takeoverAt == 0 {
			e.takeoverAt = clock.Now + minTakeover + time.Duration(e.random.Int64N(int64(maxTakeover-minTakeover))) + 2*min(w.RoundTrip, maxRound)
		}
		e.leader, e.via = best, via
		if clock.Reached(e.takeoverAt) {
			e.claim()
		}
	default:
		e.leader, e.via, e.takeoverAt = best, via, 0
	}
	e.invited = false
}

func (e *election) claim() {
	e.round++
	e.leader, e.via, e.takeoverAt = paxos.Ballot{Round: e.round, Member: e.self}, e.self, 0
}

// best finds the highest claim among the reports of reachable peers, and the peer that reported it. A
// peer's report of another node's claim counts only while that other node is unreachable.
func (e *election) best(w *World) (best paxos.Ballot, via paxos.ID) {
	maps.DeleteFunc(e.reports, func(peer paxos.ID, _ paxos.Ballot) bool { return !w.Reachable(peer) })
	for peer, claim := range e.reports {
		if claim == (paxos.Ballot{}) || claim.Member != peer && w.Reachable(claim.Member) {
			continue
		}
		if best.Less(claim) || best == claim && peer < via {
			best, via = claim, peer
		}
	}
	return best, via
}

// invite asks successor to take the lead, if this node has it.
func (e *election) invite(successor paxos.ID, out *paxos.Outbox) {
	if e.leading() && successor != "" {
		out.Send(successor, paxos.Handover{Claim: e.leader})
	}
}
