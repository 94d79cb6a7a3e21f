package proposer

import (
	"math/rand/v2"
	"slices"
	"time"

	"paxosd/paxos"
)

// Config sets up a [Driver].
type Config struct {
	Self     paxos.ID
	Boot     uint64
	First    paxos.Slot   // the first slot not known to be chosen
	Promised paxos.Ballot // the highest ballot that this node remembers
	Leader   bool         // elect a leader; otherwise all nodes take turns
	Random   *rand.Rand
}

// World is what the node knows that bears on when to propose.
type World struct {
	Schedule  paxos.Schedule
	Reachable func(paxos.ID) bool // messages flow both ways; always true for this node itself
	Quorum    bool                // a quorum is reachable
	Voter     bool                // this node counts towards a quorum
	Behind    bool                // this node has too much to catch up on to start a ballot
	Fill      paxos.Slot          // slots through this one must be chosen, if only as no-ops
	Fetching  bool                // a peer knows the value of the first unchosen slot, so that slot needs no ballot
	Source    Source

	// RoundTrip is the time to the nearest quorum and back; 0 if it is not known.
	RoundTrip time.Duration
	// PerByte is the time to allow for each byte of a message; 0 for a microsecond.
	PerByte time.Duration
	// Distant says that a round's time goes mostly on the wire. The driver then sends more messages in
	// order to save round trips.
	Distant bool
	// Bundles lets several values share a slot, in an encoding that only paxosd's replicas read.
	Bundles bool
}

// A Source makes values from the requests that wait at this node. It is asked only when a value can be
// sent at once. So a value is a batch of the requests that arrived while the last round ran, and a
// request that is in no batch yet has had no effect.
type Source interface {
	// Waiting reports whether any request waits.
	Waiting() bool
	// Next makes a value. inFlight is how many of this node's values are not chosen yet, and Next
	// returns false if those are enough for now.
	Next(inFlight int) (paxos.Value, bool)
}

// A Driver runs a [Proposer] against the clock. It is not safe for concurrent use.
type Driver struct {
	self     paxos.ID
	first    paxos.Slot
	p        rules
	timer    timer
	turns    turns
	election *election // nil when leaderless

	// As of the last Tick.
	follows   bool // this node leaves all ballots to a leader
	proposing bool // the highest ballot is past phase 1 and its proposer is reachable, so values may be in flight

	held     []heldValue
	pace     pace
	resendAt time.Duration // 0 while nothing awaits an answer
	stallAt  time.Duration // since when the first unchosen slot has been in use without being chosen; 0 if it is not
	commit   commit
}

// NewDriver makes a driver with nothing to propose.
func NewDriver(c Config) *Driver {
	d := &Driver{
		self: c.Self, first: c.First, follows: c.Leader,
		p:     New(c.Self, c.Boot, c.First),
		timer: timer{average: firstRound},
		turns: turns{self: c.Self, random: c.Random, jitter: 1},
	}
	d.p.Observe(c.Promised)
	if c.Leader {
		d.election = &election{self: c.Self, random: c.Random, reports: map[paxos.ID]paxos.Ballot{}}
	}
	return d
}

// Receive takes a message for this node, and ignores the kinds that a proposer has no use for. Give it
// the Prepares and Accepts of other proposers too: they tell whose turn it is.
func (d *Driver) Receive(clock *paxos.Clock, m paxos.Message, _ *paxos.Outbox) {
	d.timer.received(m.Body)
	switch body := m.Body.(type) {
	case paxos.Promise:
		d.p.OnPromise(m.From, body)
	case paxos.Refusal:
		d.observe(clock, body.Promised)
	case paxos.Prepare:
		d.observe(clock, body.Ballot)
	case paxos.Accept:
		if body.Ballot == d.turns.holder && !d.turns.won {
			d.timer.overheard(clock.Now - d.turns.since)
		}
		d.observe(clock, body.Ballot)
		d.turns.sawWin(clock.Now, body.Ballot)
	case paxos.Heartbeat:
		d.observe(clock, body.Ballot)
		if d.election != nil {
			d.election.onHeartbeat(m.From, body.Leader)
		}
	case paxos.Handover:
		if d.election != nil {
			d.election.onHandover(body)
		}
	case paxos.Forward:
		d.onForward(body.Value)
	}
}

func (d *Driver) observe(clock *paxos.Clock, b paxos.Ballot) {
	d.p.Observe(b)
	d.turns.sawBid(clock.Now, b)
}

// OnChosen takes the outcome of the first unchosen slot.
func (d *Driver) OnChosen(e paxos.Entry) {
	d.p.OnChosen(e)
	batches := contents(e.Value)
	own := func(b paxos.Value) bool { return b.ID.Origin == d.self }
	d.turns.served = d.turns.served || slices.ContainsFunc(batches, own)
	d.commit.awaited = d.commit.awaited || len(batches) != 1 || !own(batches[0])
	// A value is settled once it is chosen, or once a value from a later incarnation of its origin is.
	// In the second case it can have no effect any more, and no peer would take it.
	settled := func(id paxos.ValueID) bool {
		return slices.ContainsFunc(batches, func(b paxos.Value) bool {
			return id == b.ID || id.Origin == b.ID.Origin && id.Boot < b.ID.Boot
		})
	}
	d.p.withdraw(settled)
	d.moveOn(e.Slot, settled)
}

// Skip moves past the slots through applied, whose outcome came in a snapshot.
// The values for which chosen is true are proposed no more.
func (d *Driver) Skip(applied paxos.Slot, chosen func(paxos.ValueID) bool) {
	d.p.Skip(applied)
	d.p.withdraw(chosen)
	d.moveOn(applied, chosen)
}

// moveOn drops the held values that are chosen, and restarts the waits for the slot after past.
func (d *Driver) moveOn(past paxos.Slot, chosen func(paxos.ValueID) bool) {
	d.held = slices.DeleteFunc(d.held, func(h heldValue) bool { return chosen(h.value.ID) })
	d.first, d.resendAt, d.stallAt = past+1, 0, 0
}

// Tick sends whatever is due. Call it after each batch of messages and chosen
// slots, and when the clock's wake time comes.
func (d *Driver) Tick(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	d.timer.minimum, d.timer.perByte = w.RoundTrip, w.PerByte
	d.p.allowBundles(w.Bundles)
	if d.election != nil {
		d.election.tick(clock, w)
		d.follows = d.election.follows(w)
	}
	switch stalled := d.stalled(clock, w); {
	case d.follows:
		d.p.retire()
	case d.p.Active() || !w.Quorum || w.Behind:
	case (stalled || d.wantsTurn(clock, w)) && clock.Reached(d.turns.due(&d.timer, w, d.first)):
		d.bid(clock, w, out)
	}
	if d.p.Active() {
		d.propose(clock, w, out)
	} else if w.Quorum {
		d.forward(clock, w, out)
	}
	d.announce(clock, w, out)
	d.proposing = d.turns.won && w.Reachable(d.turns.holder.Member)
}

// wantsTurn reports whether this node has a value to bid for. A value that was forwarded to it is no
// reason to bid while some proposer is handling that value. Otherwise a node without clients would keep
// taking turns from the node that has them.
//
// At a distance, phase 1 takes longer than to forward a value to the holder of the highest ballot. So a
// node forwards first. It bids once the holder has got one of its values chosen, or has failed to for
// patienceRounds.
func (d *Driver) wantsTurn(clock *paxos.Clock, w *World) bool {
	unattended := d.election != nil && d.election.leading() || d.proposer(w) == ""
	atOnce := unattended || !w.Distant || d.turns.served
	return atOnce && w.Source.Waiting() || slices.ContainsFunc(d.held, func(h heldValue) bool {
		if h.value.ID.Origin == d.self {
			return atOnce || h.dueAt != 0 && clock.Reached(h.sentAt+patienceRounds*d.timer.round())
		}
		return unattended || h.overdue(clock)
	})
}

// stalled reports whether a slot that is in use has stayed unchosen for so long that its proposer seems
// gone.
func (d *Driver) stalled(clock *paxos.Clock, w *World) bool {
	if w.Fill < d.first || w.Fetching {
		d.stallAt = 0
		return false
	}
	if d.stallAt == 0 {
		d.stallAt = max(clock.Now, 1)
	}
	// The wait is longer than that proposer's own timeout, so that its resend comes first.
	return clock.Reached(d.stallAt + d.turns.allow(2*d.timer.smallTimeout(), 2*d.timer.transferTime(), w))
}

// bid starts a new ballot. It first sends any Commit that the old ballot owes, since the new term would
// forget it.
func (d *Driver) bid(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	d.p.Announce(w.Schedule, out)
	d.p.Bid(d.turns.bid())
	d.turns.sawBid(clock.Now, d.p.highestBallot())
	d.timer.begin(clock.Now, d.turns.holder, 0)
	d.resendAt = 0
}

// propose does all that this node's ballot allows.
func (d *Driver) propose(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	ballot, sent := d.turns.holder, len(*out)
	won := d.p.hasRoom(w.Schedule)
	if !d.turns.won {
		// The proposer must know the held values before it adopts the votes that phase 1 reports.
		// Otherwise a held value that is among those votes would be proposed in a second slot.
		d.submit()
	}
	d.p.Advance(w.Schedule, 0, out)
	d.fillSlots(clock, w, out)
	d.p.Advance(w.Schedule, w.Fill, out)

	if won {
		d.timer.check(clock.Now, ballot, d.first)
	}
	if won && !d.turns.won {
		d.turns.sawWin(clock.Now, ballot)
		d.resendAt = 0
	}
	var last paxos.Slot
	for _, m := range (*out)[sent:] {
		if accept, ok := m.Body.(paxos.Accept); ok && accept.Slot > last {
			last = accept.Slot
			d.timer.noteBytes(len(accept.Value.Data))
		}
	}
	if last != 0 {
		d.timer.begin(clock.Now, ballot, last)
	}
	d.resend(clock, w, out)
}

// resend repeats the unanswered Prepares and Accepts after each timeout.
func (d *Driver) resend(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	switch {
	case !d.p.awaitsAnswers(w.Schedule) || !w.Quorum:
		d.resendAt = 0
	case d.resendAt == 0:
		d.resendAt = clock.After(d.timer.timeout())
	case clock.Reached(d.resendAt):
		d.p.Resend(w.Schedule, out)
		d.timer.timedOut()
		d.resendAt = clock.After(d.timer.timeout())
	}
}

// Resign makes this node give up the lead for good. If it leads, it hands over
// to successor. A leaderless driver has nothing to give up.
func (d *Driver) Resign(successor paxos.ID, out *paxos.Outbox) {
	d.commit.awaited = true
	d.HandOver(successor, out)
	if d.election != nil {
		d.election.resigned = true
	}
}

// HandOver invites successor to take the lead. If this node leads, it goes on leading until it hears
// the successor's claim, and it may lead again later.
func (d *Driver) HandOver(successor paxos.ID, out *paxos.Outbox) {
	if d.election != nil {
		d.election.invite(successor, out)
	}
}

// Status is what a driver shows of itself.
type Status struct {
	Stats
	Ballot  paxos.Ballot  // the highest ballot seen
	Leader  paxos.ID      // empty if there is none
	Follows bool          // this node's values go to a leader, and wait while there is none
	Claim   paxos.Ballot  // what to put in [paxos.Heartbeat.Leader]
	Round   time.Duration // how long a round may take; while values may be in flight, it includes their transfer
	Timeout time.Duration // how long silence lasts before a message counts as lost
}

// Status reports the driver's state.
func (d *Driver) Status() Status {
	s := Status{
		Stats: d.p.counts(), Follows: d.follows, Ballot: d.p.highestBallot(),
		Round: d.timer.round(), Timeout: d.timer.timeout(),
	}
	if d.proposing {
		s.Round += d.timer.transferTime()
	}
	if d.election != nil {
		s.Leader, s.Claim = d.election.leader.Member, d.election.direct()
	}
	return s
}
