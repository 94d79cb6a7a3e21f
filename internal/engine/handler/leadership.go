package handler

import (
	"cmp"
	"log/slog"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
	"paxosd/proposer"
)

const (
	// A leader is too far from a quorum if another voter's round trip to a quorum is less than half
	// the leader's, and also shorter by farMargin. Load alone makes round trips differ by less than that.
	farMargin = 20 * time.Millisecond

	// steadyAfter is how long something must hold before a node acts on it. Any sooner, a
	// peer that has failed at the same moment might still count as reachable.
	steadyAfter = 2 * cluster.PeerTimeout
)

// leadership decides when a leader should hand over, and to whom.
type leadership struct {
	log *slog.Logger

	far          condition
	largestBatch int // in bytes, since the last check
}

func (l *leadership) onApplied(e paxos.Entry) {
	l.largestBatch = max(l.largestBatch, len(e.Value.Data))
}

// checkDistance hands the lead over when this node has been too far from a quorum for some
// time. Such a leader is heard too often to be replaced, and yet holds up every write.
func (l *leadership) checkDistance(clock *paxos.Clock, v view, toQuorum cluster.QuorumLink, driver *proposer.Driver, out *paxos.Outbox) {
	// A leader's heartbeats wait behind its own batches. If that wait counted, each leader
	// in turn would seem far on narrow links.
	own := toQuorum.RoundTrip - time.Duration(l.largestBatch)*toQuorum.PerByte
	nearest := v.peers.Find(successor(v))
	l.largestBatch = 0
	far := driver.Status().Leader == v.self && nearest != nil && nearest.RoundTrip != 0 && own > max(2*nearest.RoundTrip, nearest.RoundTrip+farMargin)
	if l.far.steady(clock, far) {
		l.log.Warn("this node is too slow to lead, or too far from the others", "round_trip", own.Round(time.Millisecond), "successor", nearest.ID.Name())
		driver.HandOver(nearest.ID, out)
		l.far = condition{}
	}
}

// successor picks the available voter that is nearest to a quorum. Of two voters that are about
// as near, it takes the voter that has applied more.
func successor(v view) paxos.ID {
	var best *cluster.Peer
	for _, m := range v.latestMembers() {
		p := v.peers.Find(m.ID)
		if !m.Votes() || p == nil || !v.peers.Available(m.ID) {
			continue
		}
		if best == nil || cmp.Or(cmp.Compare(p.RoundTrip/farMargin, best.RoundTrip/farMargin), cmp.Compare(best.First, p.First)) < 0 {
			best = p
		}
	}
	if best == nil {
		return ""
	}
	return best.ID
}

// A condition remembers since when something has been true.
type condition struct{ since time.Duration }

// steady reports whether holds has been true for steadyAfter, without a break.
func (c *condition) steady(clock *paxos.Clock, holds bool) bool {
	if !holds {
		c.since = 0
		return false
	}
	c.since = cmp.Or(c.since, clock.Now)
	return clock.Reached(c.since + steadyAfter)
}
