package proposer

import (
	"maps"
	"math/rand/v2"
	"time"

	"paxosd/paxos"
)

const (
	// patience is how many round times the holder of the highest ballot gets to
	// send its first Accept. It doubles with each bid lost in a row.
	patience     = 3
	maxDoublings = 4
	// maxPatience bounds that, or after a bad spell, when rounds seem long and
	// every node has lost bids, a holder that died would stall all for long.
	maxPatience = 6 * maxRound
	// queueing is how many round times each rival that has waited longer gets
	// to make its bid.
	queueing = 2
)

// turns is the leaderless policy. It ends duels by having proposers take turns:
// each lets the holder of the highest ballot propose once, and then the one
// whose last turn is longest ago bids first. Nobody coordinates this. Each node
// works it out from the Prepares and Accepts that its acceptor is sent anyway.
//
// The next in line need not wait to bid. It asks for its Prepare to be put off
// until the holder has proposed, and so its phase 1 runs with that phase 2.
type turns struct {
	self   paxos.ID
	random *rand.Rand

	holder paxos.Ballot  // the highest ballot seen
	served bool          // the holder has proposed something
	since  time.Duration // when it bid, or once served, when it first proposed
	jitter float64       // in [1, 1.5), drawn anew for each holder
	next   paxos.Ballot  // a bid that is put off until the holder is served; zero if none is

	rivals map[paxos.ID]rival // those that bid lately
	turn   paxos.Ballot       // this proposer's last ballot that got past phase 1
	losses int                // its bids since then
}

type rival struct {
	round uint64       // of its last bid
	turn  paxos.Ballot // its last ballot that got past phase 1
}

// sawBid notes that a ballot exists.
func (t *turns) sawBid(now time.Duration, b paxos.Ballot) {
	if r := t.rivals[b.Member]; b.Member != t.self && r.round < b.Round {
		r.round = b.Round
		t.rivals[b.Member] = r
	}
	if !t.holder.Less(b) {
		return
	}
	t.holder, t.served, t.since = b, false, now
	t.jitter = 1 + t.random.Float64()/2
	if !b.Less(t.next) {
		t.next = paxos.Ballot{}
	}

	// A rival that let two cycles of turns go by has nothing to propose.
	cycles := uint64(2 * (len(t.rivals) + 1))
	maps.DeleteFunc(t.rivals, func(_ paxos.ID, r rival) bool { return r.round+cycles < b.Round })
}

// putOff reports whether a bid has to wait for the ballot after, and if so notes it.
func (t *turns) putOff(bid, after paxos.Ballot) bool {
	if t.served || after != t.holder {
		return false
	}
	if t.next.Less(bid) {
		t.next = bid
	}
	return true
}

// inLine reports whether this proposer's bid is put off.
func (t *turns) inLine() bool { return t.next.Member == t.self }

// sawTurn notes that a ballot got past phase 1.
func (t *turns) sawTurn(now time.Duration, b paxos.Ballot) {
	t.sawBid(now, b)
	if b == t.holder && !t.served {
		t.served, t.since = true, now
	}
	if b.Member == t.self {
		t.turn, t.losses = b, 0
	} else if r, ok := t.rivals[b.Member]; ok && r.turn.Less(b) {
		r.turn = b
		t.rivals[b.Member] = r
	}
}

// isNext reports whether this proposer may bid now, to come after the holder.
func (t *turns) isNext(present func(paxos.ID) bool) bool {
	return !t.served && t.holder.Member != t.self && t.next == paxos.Ballot{} && t.ahead(present) == 0
}

// due gives the time from which this proposer may outbid the holder.
func (t *turns) due(pace *pace, present func(paxos.ID) bool) time.Duration {
	wait, since := time.Duration(0), t.since
	if !t.served {
		wait, since = min(pace.round*patience<<min(t.losses, maxDoublings), maxPatience), since+pace.transfer()
	}
	wait += time.Duration(t.ahead(present)) * queueing * pace.round
	return since + time.Duration(t.jitter*float64(wait))
}

// ahead counts the rivals that have waited longer, if they are present: one that
// is gone would stay ahead for ever.
func (t *turns) ahead(present func(paxos.ID) bool) (n int) {
	for id, r := range t.rivals {
		if id != t.holder.Member && (r.turn.Less(t.turn) || r.turn == t.turn && id < t.self) && present(id) {
			n++
		}
	}
	return n
}

// bid gives the rounds to skip. A proposer that keeps losing bids higher, so
// that ties do not always go to the same name.
func (t *turns) bid() (skip uint64) {
	t.losses++
	return uint64(min(t.losses-1, maxDoublings))
}
