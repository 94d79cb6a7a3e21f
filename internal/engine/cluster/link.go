package cluster

import (
	"time"

	"paxosd/paxos"
)

const (
	// maxRoundTrip bounds a sample, so that one long pause is soon forgotten.
	maxRoundTrip = PeerTimeout

	// A peer is distant once no round trip to it has been shorter than distantTrip for
	// distantAfter. Load makes most samples longer, but seldom all of them.
	distantTrip  = 5 * time.Millisecond
	distantAfter = time.Second

	// At least minPerByte is allowed for each byte of a message, which is a second for a full batch. If
	// a large message were sent again while it is still on its way, the copy would make the messages
	// behind it late in turn.
	minPerByte = time.Microsecond
	maxPerByte = 16 * minPerByte
	// narrowFor is how long the measured time for a byte is kept after the last slow message.
	narrowFor = 2 * time.Second
)

// A Link is what this node has measured of its connection to one peer. Heartbeats give the round trip.
// That includes the time in both nodes' queues, so a node that is starved of CPU seems far away.
// Messages that take long to arrive give the time for each byte.
type Link struct {
	roundTrip time.Duration // a moving average; 0 until there is a sample
	nearUntil time.Duration // distantAfter past the last short round trip

	perByte     time.Duration // 0 unless a message has been slow to arrive
	narrowUntil time.Duration // when perByte expires

	sent    time.Duration // the peer's clock in its last heartbeat
	heardAt time.Duration // this node's clock when that heartbeat came
}

func micros(d time.Duration) uint64 { return uint64(max(d.Microseconds(), 0)) }

func duration(micros uint64) time.Duration { return time.Duration(micros) * time.Microsecond }

func (l *Link) onHeartbeat(now time.Duration, beat Heartbeat) {
	l.sent, l.heardAt = duration(beat.Sent), now
	if now >= l.narrowUntil {
		l.perByte = 0
	}
	if beat.Echo == 0 {
		return
	}
	sample := min(max(now-duration(beat.Echo), time.Microsecond), maxRoundTrip)
	if sample < distantTrip {
		l.nearUntil = now + distantAfter
	}
	if l.roundTrip == 0 {
		l.roundTrip = sample
	}
	l.roundTrip += (sample - l.roundTrip) / 4
}

// onArriving takes the speed of a slow message. Each report can at most double perByte, so that one
// stall is not taken for a link of low bandwidth.
func (l *Link) onArriving(now time.Duration, m Arriving) {
	l.perByte = min(m.PerByte, max(2*l.perByte, minPerByte), maxPerByte)
	l.narrowUntil = now + narrowFor
}

// Distant reports whether the peer is far away, and not only busy; see distantTrip.
func (l *Link) Distant() bool { return l.roundTrip != 0 && l.heardAt >= l.nearUntil }

// PerByte is how long a byte has lately taken to arrive, or 0 if no message has been slow.
func (l *Link) PerByte() time.Duration { return l.perByte }

// Stamp adds to a heartbeat the times from which the peer measures its round trip to this node, and
// this node's own round trip to a quorum.
func (p *Peer) Stamp(beat *Heartbeat, now, roundTrip time.Duration) {
	beat.Sent, beat.RoundTrip = micros(now), micros(roundTrip)
	if l := p.Link; p.Audible && l.sent != 0 {
		beat.Echo = micros(l.sent + now - l.heardAt)
	}
}

// A QuorumLink sums up the links to the nearest quorum.
type QuorumLink struct {
	RoundTrip time.Duration // 0 if no quorum has been timed
	PerByte   time.Duration // the time to allow for each byte of a message
	Distant   bool
}

// LinkToQuorum sums up the links to the nearest quorum of members.
func (ps *Peers) LinkToQuorum(members paxos.Members) QuorumLink {
	// quorum reports whether this node and the available peers whose links qualify make a quorum.
	quorum := func(qualifies func(*Link) bool) bool {
		return members.Quorum(func(id paxos.ID) bool { return id == ps.self || ps.Available(id) && qualifies(&ps.Find(id).Link) })
	}
	way := QuorumLink{PerByte: minPerByte}
	if quorum(func(*Link) bool { return false }) { // this node is a quorum alone
		way.RoundTrip = time.Microsecond
		return way
	}
	for _, p := range ps.all {
		limit := p.Link.roundTrip
		within := func(l *Link) bool { return l.roundTrip != 0 && l.roundTrip <= limit }
		if (way.RoundTrip == 0 || limit < way.RoundTrip) && quorum(within) {
			way.RoundTrip = limit
		}
	}
	if way.RoundTrip == 0 {
		return way
	}
	way.Distant = !quorum(func(l *Link) bool { return !l.Distant() })
	for !quorum(func(l *Link) bool { return l.perByte <= way.PerByte }) {
		way.PerByte *= 2
	}
	return way
}
