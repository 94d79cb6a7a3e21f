package cluster

import (
	"time"

	"paxosd/paxos"
)

// lowerAfter is how long a peer's clock must keep reading lower than expected before this node believes
// that it was set back.
const lowerAfter = 2 * PeerTimeout

// Millis gives a wall clock's reading in Unix milliseconds. It is never 0, which
// stands for no reading.
func Millis(t time.Time) uint64 { return uint64(max(t.UnixMilli(), 1)) }

// A wallClock tracks a peer's wall clock as an offset from this node's monotonic clock. So a reading
// stays good while the peer is silent, whatever this node's own wall clock does.
//
// A delay on the network makes a reading too low, and never too high. So a higher reading counts at
// once, and lower readings count only when they persist for lowerAfter.
type wallClock struct {
	known  bool
	offset int64 // in milliseconds, from the monotonic clock

	lowSince time.Duration // since when the readings have been lower; 0 if the latest was not
	low      int64         // the highest offset among those lower readings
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

// Time gives the cluster's time: the latest time that the clocks of a quorum have all reached, or 0 if
// no quorum has been heard. That is the median, so a minority of wrong clocks can move it no further
// than to the reading of another right clock. own is this node's reading.
func (ps *Peers) Time(now time.Duration, own uint64, members paxos.Members) (millis uint64) {
	read := func(id paxos.ID) uint64 {
		switch p := ps.Find(id); {
		case id == ps.self || p != nil && p.Format == 1: // a peer of format 1 sends no reading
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

// DropWrongClocks forgets the reading of each silent peer that is more than slack milliseconds from the
// cluster's time. That peer's clock may have been put right since. If its old reading stayed, it could
// make a majority with the next clock that goes wrong.
func (ps *Peers) DropWrongClocks(now time.Duration, clusterTime uint64, slack int64) {
	for _, p := range ps.all {
		if off := p.clock.offset + now.Milliseconds() - int64(clusterTime); !p.Audible && clusterTime != 0 && max(off, -off) > slack {
			p.clock = wallClock{}
		}
	}
}
