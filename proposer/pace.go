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

	// perByte is the time allowed for each byte of a message: a second for a full
	// batch. To send a large one again while it is still on its way would take
	// the link from those behind it, and make them late in turn.
	perByte = time.Microsecond
)

// pace measures how long a round takes: from a Prepare to its quorum of
// promises, or from an Accept to its value being chosen. Every wait in this
// package is a multiple of that, so it fits a loopback as well as an ocean.
type pace struct {
	average  time.Duration // a moving one
	least    time.Duration // the round trip to a quorum, for a node that times no rounds
	measured bool          // it is no longer a guess
	bulk     int           // about the bytes in the largest of the last few messages

	ballot paxos.Ballot // of the round being timed; zero if none is
	slot   paxos.Slot   // of that round; 0 for phase 1
	start  time.Duration
}

func (p *pace) round() time.Duration { return max(p.average, min(p.least, maxRound)) }

// silence is how long a small message may go unanswered before it counts as lost.
func (p *pace) silence() time.Duration { return max(minTimeout, 3*p.round()) }

// timeout is the same for messages as large as those of late.
func (p *pace) timeout() time.Duration { return p.silence() + p.transfer() }

// transfer is how long the messages of late may take to cross a slow link.
func (p *pace) transfer() time.Duration { return time.Duration(p.bulk) * perByte }

// carry notes the bytes of values in a message that was sent or received.
func (p *pace) carry(bytes int) { p.bulk = max(bytes, p.bulk/2) }

func (p *pace) received(body paxos.Body) {
	switch m := body.(type) {
	case paxos.Accept:
		p.carry(len(m.Value.Data))
	case paxos.Promise:
		for _, vote := range m.Votes {
			p.bulk = max(p.bulk, len(vote.Value.Data))
		}
	case paxos.Chosen:
		bytes := 0
		for _, e := range m.Entries {
			bytes += len(e.Value.Data)
		}
		p.carry(bytes)
	}
}

// begin times a round, unless one of the same ballot is being timed already.
func (p *pace) begin(now time.Duration, b paxos.Ballot, slot paxos.Slot) {
	if p.ballot != b {
		p.ballot, p.slot, p.start = b, slot, now
	}
}

// check takes a sample if the round being timed has ended. b has won phase 1.
func (p *pace) check(now time.Duration, b paxos.Ballot, first paxos.Slot) {
	if b != p.ballot || first <= p.slot {
		return
	}
	if sample := now - p.start; p.measured {
		p.set(p.average + (sample-p.average)/4)
	} else {
		p.set(sample)
	}
	p.ballot, p.measured = paxos.Ballot{}, true
}

// timedOut drops the sample, which would now measure the loss and not the
// round, and allows for rounds having become slower than the timeout. The first
// sample is kept: on a slow network, every round would outlast the first guess.
func (p *pace) timedOut() {
	if p.set(p.average + p.average/8); p.measured {
		p.ballot = paxos.Ballot{}
	}
}

func (p *pace) set(round time.Duration) { p.average = min(max(round, minRound), maxRound) }
