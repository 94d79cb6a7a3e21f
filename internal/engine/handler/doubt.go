package handler

import (
	"math/rand/v2"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/internal/engine/recall"
	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

const (
	// recallResend is how long a recall waits for an answer before it asks again.
	recallResend = 2 * cluster.HeartbeatInterval
	// recallTimeout ends an attempt that hears nothing new. A recall is safe while the nodes that lose
	// data during one attempt are no quorum, so an attempt must not last for ever.
	recallTimeout = 10 * time.Second
	// recallLead is how many rounds a recall bids ahead, to outrun proposers that take turns. Below
	// format 3, promises do not list recalls, so only this lead outbids a promise that was lost.
	recallLead = 1 << 16
)

// doubt runs a [recall.Recall] against the clock, for a node that may have forgotten a promise or a vote.
type doubt struct {
	random *rand.Rand

	listenUntil time.Duration
	attempt     *recall.Recall // nil before the first attempt
	name        paxos.Recall   // of that attempt, or else of the latest recall in the log
	askAt       time.Duration
	expiresAt   time.Duration // 0 before the first attempt
	retryAt     time.Duration // 0 unless the attempt is outbid
}

// canRecall reports whether an attempt may run now. lag is how far this node is behind its peers.
func (d *doubt) canRecall(clock *paxos.Clock, v view, lag paxos.Slot) bool {
	// An old copy of a directory has an old membership, perhaps of this node alone. So the node first
	// listens for members that it does not know of. It must then catch up with its peers: fully, or to
	// within a page if the other voters are a sound quorum.
	if d.listenUntil == 0 {
		d.listenUntil = clock.After(cluster.PeerTimeout)
	}
	quorum := v.quorumWithout(v.self.Name())
	informed := clock.Reached(d.listenUntil) && (lag == 0 || quorum && lag <= paxos.PageSlots)
	// An attempt outbids the proposers, so it begins only if enough voters are there to finish it.
	answerable := quorum && (v.Format >= 3 || !v.life.Is(life.Member)) || len(d.absent(v)) == 0
	return informed && answerable && v.life.May(life.CatchUp)
}

// answered reports whether the attempt has all the answers that it needs.
func (d *doubt) answered(v view) bool {
	return d.attempt != nil && len(d.attempt.Missing(v.first(), v.Schedule)) == 0
}

// tick begins an attempt or repeats its questions, if either is due. highest is the highest ballot seen.
func (d *doubt) tick(clock *paxos.Clock, v view, highest paxos.Ballot, out *paxos.Outbox) {
	if clock.Reached(d.expiresAt) || d.name.Less(lowestRecall(v)) || d.retryAt != 0 && clock.Reached(d.retryAt) && d.couldEnd(v) {
		d.begin(clock.Now, v, highest)
	}
	if clock.Reached(d.askAt) {
		d.ask(clock, v, out)
	}
}

// couldEnd reports whether a new attempt could be answered by each membership that the last attempt
// has learned of. Without this check, two nodes in doubt would keep outbidding each other. They would
// also outbid the proposers, which could otherwise finish those memberships' slots.
func (d *doubt) couldEnd(v view) bool {
	return !slices.ContainsFunc(d.attempt.Memberships(v.first(), v.Schedule), func(members paxos.Members) bool {
		return !members.Quorum(v.available) && slices.ContainsFunc(members, func(m paxos.Member) bool {
			p := v.peers.Find(m.ID)
			return m.Votes() && p != nil && !p.Reachable
		})
	})
}

// lowestRecall gives the lowest name that an attempt may have: it must be of the latest membership,
// and below no recall of this node that a peer remembers.
func lowestRecall(v view) paxos.Recall {
	lowest := paxos.Recall{Era: recallEra(*v.Meta)}
	for _, p := range v.peers.All() {
		if lowest.Less(p.Recall) {
			lowest = p.Recall
		}
	}
	return lowest
}

// recallEra gives the era of a recall that begins now. Below format 3, recalls have no era.
func recallEra(stored replica.Meta) paxos.Slot {
	if stored.Format < 3 {
		return 0
	}
	return stored.Schedule.Latest().From
}

func (d *doubt) begin(now time.Duration, v view, highest paxos.Ballot) {
	lowest := lowestRecall(v)
	round := max(highest.Round, d.name.Ballot.Round, lowest.Ballot.Round)
	for _, p := range v.peers.All() {
		round = max(round, p.Remembers.Promised.Round)
	}
	d.name = paxos.Recall{Era: max(d.name.Era, lowest.Era), Ballot: paxos.Ballot{Round: round + recallLead, Member: v.self, Boot: v.boot}}
	d.attempt, d.askAt, d.retryAt, d.expiresAt = recall.New(d.name), 0, 0, now+recallTimeout
	d.attempt.BelowFormat3 = v.Format < 3
}

func (d *doubt) ask(clock *paxos.Clock, v view, out *paxos.Outbox) {
	v.peers.Introduce(slices.Concat(d.attempt.Memberships(v.first(), v.Schedule)...))
	var asks paxos.Outbox
	d.attempt.Ask(v.first(), v.Schedule, &asks)
	for _, m := range asks {
		// A peer of format 1 knows no recall. A peer of format 2 that is starting would answer
		// before it has checked its own log.
		if p := v.peers.Find(m.To); m.To == v.self || p.Format >= 2 && p.Standing != cluster.Starting {
			*out = append(*out, m)
		}
	}
	d.askAt = clock.After(recallResend)
}

func (d *doubt) onAnswer(now time.Duration, v view, from paxos.ID, m recall.Answer) {
	switch {
	case now >= d.expiresAt:
		return
	case d.attempt.BelowFormat3:
		m.Sound, m.Recalls = v.available(from), nil
	case len(m.Recalls) == 0: // the sender's log has yet to reach format 3
		return
	}
	news := d.attempt.OnAnswer(from, m)
	if !news {
		return
	}
	d.expiresAt = now + recallTimeout
	// The others are asked once this node's own acceptor has answered, and each page is asked for at once.
	if from == v.self || m.Until != 0 {
		d.askAt = 0
	}
}

// onRefusal has an attempt that was outbid begin again after a random wait, so that two
// nodes in doubt do not bid in step.
func (d *doubt) onRefusal(clock *paxos.Clock, m paxos.Refusal) {
	if d.retryAt == 0 && d.name.Ballot.Less(m.Promised) {
		d.retryAt = clock.After(1 + time.Duration(d.random.Int64N(int64(cluster.PeerTimeout))))
	}
}

// absent names the voters that a recall needs, and cannot ask now.
func (d *doubt) absent(v view) (names []string) {
	attempt := d.attempt
	if attempt == nil {
		attempt = recall.New(paxos.Recall{})
	}
	for _, id := range attempt.Missing(v.first(), v.Schedule) {
		if p := v.peers.Find(id); p != nil && (!p.Reachable || p.Format < 2) {
			names = append(names, id.Name())
		}
	}
	return names
}
