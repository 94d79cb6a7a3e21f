package proposer

import (
	"time"

	"paxosd/paxos"
)

const (
	firstRound = 5 * time.Millisecond // assumed until one is measured
	minRound   = 200 * time.Microsecond
	maxRound   = 250 * time.Millisecond
	minTimeout = 50 * time.Millisecond
)

// pace measures how long a round takes: from a Prepare to its quorum of
// promises, or from an Accept to its value being chosen. Every wait in this
// package is a multiple of that, so it fits a loopback as well as an ocean.
type pace struct {
	round time.Duration // a moving average

	ballot paxos.Ballot // of the round being timed; zero if none is
	slot   paxos.Slot   // of that round; 0 for phase 1
	start  time.Duration
}

// timeout is how long silence lasts before a message counts as lost.
func (p *pace) timeout() time.Duration { return max(minTimeout, 3*p.round) }

// begin times a round, unless one of the same ballot is being timed already.
func (p *pace) begin(now time.Duration, b paxos.Ballot, slot paxos.Slot) {
	if p.ballot != b {
		p.ballot, p.slot, p.start = b, slot, now
	}
}

// check takes a sample if the round being timed has ended.
func (p *pace) check(now time.Duration, t *term, first paxos.Slot) {
	if t == nil || t.ballot != p.ballot || !t.won || first <= p.slot {
		return
	}
	p.set(p.round + (now-p.start-p.round)/4)
	p.ballot = paxos.Ballot{}
}

// timedOut drops the sample, which would now measure the loss and not the
// round, and allows for rounds having become slower than the timeout.
func (p *pace) timedOut() {
	p.set(p.round + p.round/8)
	p.ballot = paxos.Ballot{}
}

func (p *pace) set(round time.Duration) { p.round = min(max(round, minRound), maxRound) }
