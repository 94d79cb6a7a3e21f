package cluster

import (
	"time"

	"paxosd/paxos"
)

// lowerAfter is how long a peer's clock must read lower before that is believed.
const lowerAfter = 2 * PeerTimeout

// Millis gives a wall clock's reading in Unix milliseconds. It is never 0, which
// stands for no reading.
func Millis(t time.Time) uint64 { return uint64(max(t.UnixMilli(), 1)) }

// A wallClock follows a peer's wall clock by this node's monotonic one, so a reading
// stays good while the peer is silent, whatever this node's own wall clock does.
//
// A reading that was held up on its way is too low, and none is too high. So a
// higher one counts at once, and lower ones only when they persist.
type wallClock struct {
	known  bool
	offset int64 // in milliseconds, from the monotonic clock

	lowSince time.Duration // 0 unless the latest readings were lower
	low      int64         // the highest offset among those
}

func (c *wallClock) note(now time.Duration, millis uint64) {
	switch offset := int64(millis) - now.Milliseconds(); {
	case !c.known || offset >= c.offset:
		*c = wallClock{known: true, offset: offset}
	case c.lowSince == 0:
		c.lowSince, c.low = now, offset
	case now-c.lowSince < lowerAfter:
		c.low = max(c.low, offset)
	default:
		*c = wallClock{known: true, offset: max(c.low, offset)}
	}
}

// Time gives the cluster's time: the latest that the clocks of a quorum have reached,
// or 0 if none has been heard. That is the median, so a minority that is wrong moves
// it no further than to another right clock. own is this node's reading.
func (ps *Peers) Time(now time.Duration, own uint64, members paxos.Members) (millis uint64) {
	read := func(id paxos.ID) uint64 {
		switch p := ps.Find(id); {
		case id == ps.self || p != nil && p.Format == 1: // such a peer does not tell
			return own
		case p != nil && p.clock.known:
			return uint64(max(p.clock.offset+now.Milliseconds(), 1))
		}
		return 0
	}
	for _, m := range members {
		if t := read(m.ID); t > millis && members.Quorum(func(id paxos.ID) bool { return read(id) >= t }) {
			millis = t
		}
	}
	return millis
}

// DropWrongClocks forgets the reading of each silent peer that is more than slack from the
// cluster's time. That clock may have been put right, and must not add to the next that is wrong.
func (ps *Peers) DropWrongClocks(now time.Duration, clusterTime uint64, slack int64) {
	for _, p := range ps.all {
		if off := p.clock.offset + now.Milliseconds() - int64(clusterTime); !p.Audible && clusterTime != 0 && max(off, -off) > slack {
			p.clock = wallClock{}
		}
	}
}
