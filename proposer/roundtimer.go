package proposer

import (
	"cmp"
	"time"

	"paxosd/paxos"
)

const (
	firstRound = 5 * time.Millisecond // assumed until a round has been measured
	minRound   = 200 * time.Microsecond
	maxRound   = 250 * time.Millisecond
	minTimeout = 50 * time.Millisecond

	// defaultPerByte is for a caller that does not measure its links, and leaves [World.PerByte] at 0.
	defaultPerByte = time.Microsecond
)

// timer measures how long a round takes: from a Prepare to its quorum of promises, or from an Accept to
// its value being chosen. The waits between proposers are multiples of that time, so they suit a local
// network and a wide one alike.
type timer struct {
	average     time.Duration // a moving average of the round times
	minimum     time.Duration // [World.RoundTrip]; it corrects the average of a node that times no rounds of its own
	perByte     time.Duration // [World.PerByte]
	measured    bool          // average comes from a sample, and is no longer firstRound
	recentBytes int           // about the size of the values in the largest of the last few messages

	ballot paxos.Ballot // of the round being timed; zero if none is
	slot   paxos.Slot   // of that round; 0 for phase 1
	start  time.Duration
}

func (t *timer) round() time.Duration { return max(t.average, min(t.minimum, maxRound)) }

// smallTimeout is how long a small message may go unanswered before it counts as lost.
func (t *timer) smallTimeout() time.Duration { return max(minTimeout, 3*t.round()) }

// timeout is smallTimeout for a message as large as the recent ones.
func (t *timer) timeout() time.Duration { return t.smallTimeout() + t.transferTime() }

// transferTime is how long a message as large as the recent ones may take to cross the link.
func (t *timer) transferTime() time.Duration {
	return time.Duration(t.recentBytes) * cmp.Or(t.perByte, defaultPerByte)
}

// noteBytes notes the bytes of values in a message that was sent or received.
func (t *timer) noteBytes(bytes int) { t.recentBytes = max(bytes, t.recentBytes/2) }

func (t *timer) received(body paxos.Body) {
	switch m := body.(type) {
	case paxos.Accept:
		t.noteBytes(len(m.Value.Data))
	case paxos.Promise:
		for _, vote := range m.Votes {
			t.recentBytes = max(t.recentBytes, len(vote.Value.Data))
		}
	case paxos.Chosen:
		bytes := 0
		for _, e := range m.Entries {
			bytes += len(e.Value.Data)
		}
		t.noteBytes(bytes)
	}
}

// begin starts to time a round, unless a round of the same ballot is being timed already.
func (t *timer) begin(now time.Duration, b paxos.Ballot, slot paxos.Slot) {
	if t.ballot != b {
		t.ballot, t.slot, t.start = b, slot, now
	}
}

// check takes a sample if the round being timed has ended. The caller's ballot b must have won phase 1,
// and first is the first unchosen slot.
func (t *timer) check(now time.Duration, b paxos.Ballot, first paxos.Slot) {
	if b != t.ballot || first <= t.slot {
		return
	}
	if sample := now - t.start; t.measured {
		t.set(t.average + (sample-t.average)/4)
	} else {
		t.set(sample)
	}
	t.ballot, t.measured = paxos.Ballot{}, true
}

// overheard takes as a sample the time from a rival's Prepare to its first Accept. Without such
// samples, a node whose estimate is too high would always be the last to bid, and so never time a round
// of its own. A sample above the average is ignored, since it may only mean that the rival is far away.
func (t *timer) overheard(round time.Duration) {
	t.set(t.average + min(round-t.average, 0)/4)
}

// timedOut raises the average, in case rounds have become slower than the timeout. It also stops timing
// the current round, which would now measure a lost message. The very first round is timed to its end
// all the same: on a slow network every round would outlast the first guess, and none would ever be
// measured.
func (t *timer) timedOut() {
	t.set(t.average + t.average/8)
	if t.measured {
		t.ballot = paxos.Ballot{}
	}
}

func (t *timer) set(round time.Duration) { t.average = min(max(round, minRound), maxRound) }
