package proposer

import (
	"time"

	"paxosd/paxos"
)

// lingerShare is the part of a round for which requests gather while several nodes have
// values to propose. Without it, requests that arrive together would take several of the
// α slots, which those nodes share.
const lingerShare = 16

// linger times the requests that are in no batch yet.
type linger struct {
	waiting     bool
	since       time.Duration
	sharedUntil time.Duration // other nodes have forwarded values lately
}

func (l *linger) note(now time.Duration, waiting bool) {
	if !l.waiting {
		l.since = now
	}
	l.waiting = waiting
}

// takeBatch makes a value of the waiting requests, if it is time to.
func (d *Driver) takeBatch(clock *paxos.Clock, w *World) bool {
	// On a local network nothing lingers: a timer would take longer than the round.
	wait := (d.timer.round() / lingerShare).Truncate(time.Millisecond)
	shared := !d.p.Active() || clock.Now < d.linger.sharedUntil
	if !d.linger.waiting || shared && !clock.Reached(d.linger.since+wait) {
		return false
	}
	own := 0
	for _, h := range d.held {
		if h.value.ID.Origin == d.self {
			own++
		}
	}
	value, ok := w.Source.Next(own)
	if ok {
		d.hold(value)
	}
	d.linger.waiting = w.Source.Waiting()
	return ok
}
