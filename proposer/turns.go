package proposer

import (
	"math/rand/v2"
	"time"

	"paxosd/paxos"
)

const (
	// backoffRounds is how many round times a node gives the holder of the highest ballot to send its
	// first Accept. The wait doubles with each bid that the node has lost in a row, up to maxDoublings
	// times.
	backoffRounds = 3
	maxDoublings  = 4
	// maxBackoff bounds the doubled wait. After a bad spell, rounds seem long and every node has lost
	// bids, and without the bound a holder that died then would stall the cluster for a long time.
	maxBackoff = 6 * maxRound

	// turnRounds is how many round times pass from the holder's first Accept to the next bid. That
	// leaves the holder time for a second round of Accepts.
	turnRounds = 4.0 / 3
	// servedRounds replaces turnRounds on a local network, for a node whose forwarded values the holder
	// is getting chosen. Each change of ballot costs every node a sync, and such a node has no need to
	// hurry.
	servedRounds = 12
	// maxServedTurn bounds that longer turn. Without it, where rounds are slow, a holder that died
	// would stall the cluster for a long time.
	maxServedTurn = 30 * time.Millisecond

	// patienceRounds is how many round times a node at a distance gives the holder to get its first
	// forwarded value chosen, before it bids.
	patienceRounds = 2
)

// turns is the leaderless policy. Two proposers can outbid each other for ever, as the paper's section
// 2.4 shows, so here they take turns. Each lets the holder, the node with the highest ballot, propose
// for a while. Then they bid one round time apart, in the order of their IDs, starting after the
// holder. Nobody coordinates this. Each node works it out from the Prepares and Accepts that its
// acceptor is sent anyway.
type turns struct {
	self   paxos.ID
	random *rand.Rand

	holder paxos.Ballot  // the highest ballot seen
	won    bool          // that ballot has got past phase 1
	served bool          // a value of this node has been chosen since that ballot was first seen
	since  time.Duration // when that ballot was first seen or, once it has won, when it won
	jitter float64       // in [1, 1.5), drawn anew for each holder
	losses int           // this proposer's bids since it last won
}

// sawBid notes that a ballot exists.
func (t *turns) sawBid(now time.Duration, b paxos.Ballot) {
	if t.holder.Less(b) {
		t.holder, t.won, t.served = b, false, false
		t.since, t.jitter = now, 1+t.random.Float64()/2
	}
}

// sawWin notes that a ballot has got past phase 1. sawBid must have been given the ballot before.
func (t *turns) sawWin(now time.Duration, b paxos.Ballot) {
	if b == t.holder && !t.won {
		t.won, t.since = true, now
	}
	if b.Member == t.self {
		t.losses = 0
	}
}

// rival gives the holder if it is a reachable peer, and otherwise "".
func (t *turns) rival(w *World) paxos.ID {
	if id := t.holder.Member; id != "" && id != t.self && w.Reachable(id) {
		return id
	}
	return ""
}

// due gives the time from which this proposer may outbid the holder.
func (t *turns) due(timer *timer, w *World, first paxos.Slot) time.Duration {
	if t.holder.Member == "" || t.holder.Member == t.self {
		return 0
	}
	round := timer.round()
	wait := time.Duration(turnRounds * float64(round))
	switch {
	case !t.won:
		wait = min(round*backoffRounds<<min(t.losses, maxDoublings), maxBackoff)
	case t.served && !w.Distant && t.rival(w) != "":
		wait = max(wait, min(round*servedRounds, maxServedTurn))
	}
	return t.since + time.Duration(t.ahead(w, first))*round + t.allow(wait, timer.transferTime(), w)
}

// allow gives how long to wait for the holder: wait with jitter, plus the transfer time of the holder's
// messages. An unreachable holder has no messages on their way, and gets no transfer time.
func (t *turns) allow(wait, transfer time.Duration, w *World) time.Duration {
	if t.rival(w) == "" {
		transfer = 0
	}
	return time.Duration(t.jitter*float64(wait)) + transfer
}

// ahead counts the reachable members that come after the holder and before this node.
func (t *turns) ahead(w *World, first paxos.Slot) (n int) {
	holder := t.holder.Member
	for _, m := range w.Schedule.At(first) {
		between := holder < m.ID && m.ID < t.self
		if t.self < holder { // the order wraps around
			between = holder < m.ID || m.ID < t.self
		}
		if between && w.Reachable(m.ID) {
			n++
		}
	}
	return n
}

// bid counts a bid as lost until sawWin says otherwise, and gives the rounds that its ballot should
// skip. A proposer that keeps losing bids higher, so that ties do not always go to the same name.
func (t *turns) bid() (skip uint64) {
	t.losses++
	return uint64(min(t.losses-1, maxDoublings))
}
