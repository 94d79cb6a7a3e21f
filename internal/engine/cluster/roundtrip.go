package cluster

import (
	"time"

	"paxosd/paxos"
)

// maxRoundTrip bounds a sample, so that one long pause is soon forgotten.
const maxRoundTrip = PeerTimeout

// A roundTripTimer times the way to a peer and back with the heartbeats that go anyway. It
// counts the time in both nodes' queues, so a node that hardly gets to run seems far.
type roundTripTimer struct {
	average time.Duration // 0 until there is a sample
	sent    time.Duration // the peer's clock in its last heartbeat
	heardAt time.Duration // this node's when that came
}

func micros(d time.Duration) uint64 { return uint64(max(d.Microseconds(), 0)) }

func duration(micros uint64) time.Duration { return time.Duration(micros) * time.Microsecond }

func (s *roundTripTimer) note(now time.Duration, beat Heartbeat) {
	s.sent, s.heardAt = duration(beat.Sent), now
	if beat.Echo == 0 {
		return
	}
	sample := min(max(now-duration(beat.Echo), time.Microsecond), maxRoundTrip)
	if s.average == 0 {
		s.average = sample
	}
	s.average += (sample - s.average) / 4
}

// Stamp adds to a heartbeat what the peer needs to time the way, and this node's own
// round trip to a quorum.
func (p *Peer) Stamp(beat *Heartbeat, now, roundTrip time.Duration) {
	beat.Sent, beat.RoundTrip = micros(now), micros(roundTrip)
	if s := p.roundTripTimer; p.Audible && s.sent != 0 {
		beat.Echo = micros(s.sent + now - s.heardAt)
	}
}

// RoundTrip gives the time in which a quorum of members answers this node, or 0 if no
// quorum has been timed.
func (ps *Peers) RoundTrip(members paxos.Members) (least time.Duration) {
	if members.Quorum(func(id paxos.ID) bool { return id == ps.self }) {
		return time.Microsecond
	}
	for _, furthest := range ps.all {
		limit := furthest.roundTripTimer.average
		if limit != 0 && (least == 0 || limit < least) && members.Quorum(func(id paxos.ID) bool {
			p := ps.Find(id)
			return id == ps.self || ps.Available(id) && p.roundTripTimer.average != 0 && p.roundTripTimer.average <= limit
		}) {
			least = limit
		}
	}
	return least
}
