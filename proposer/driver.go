package proposer

import (
	"cmp"
	"math/rand/v2"
	"time"

	"paxosd/paxos"
)

// Config sets up a [Driver].
type Config struct {
	Self     paxos.ID
	Boot     uint64
	First    paxos.Slot   // the first slot not known to be chosen
	Promised paxos.Ballot // the highest ballot that this node remembers
	Leader   bool         // use the leader policy
	Random   *rand.Rand
}

// World is what the node knows that bears on when to propose.
type World struct {
	Schedule  paxos.Schedule
	Reachable func(paxos.ID) bool // messages flow both ways; true of this node
	Quorum    bool                // a quorum is reachable
	Voter     bool                // this node counts towards one
	Behind    bool                // it has too much to catch up on to use a ballot
	Fill      paxos.Slot          // slots through this one must be chosen, if only as no-ops
	Fetching  bool                // a peer knows the outcome of the first unchosen slot
	Source    Source
}

// A Source makes values from the requests that wait at this node. It is asked
// only when a value can be sent at once. So a batch is whatever arrived while
// the last round ran, and a request that is in no batch has had no effect.
type Source interface {
	// Waiting reports whether any request waits.
	Waiting() bool
	// Next makes a value, unless inFlight unchosen ones are enough for now.
	Next(inFlight int) (paxos.Value, bool)
}

// A Driver runs a [Proposer] against the clock. It is not safe for concurrent use.
type Driver struct {
	p        *Proposer
	pace     pace
	turns    turns
	election *election // nil when leaderless

	resendAt time.Duration // 0 while nothing awaits an answer
	stallAt  time.Duration // 0 while no slot is unfinished

	hunger hunger
	news   news
}

// NewDriver makes a driver with nothing to propose.
func NewDriver(c Config) *Driver {
	d := &Driver{
		p:     New(c.Self, c.Boot, c.First),
		pace:  pace{round: firstRound},
		turns: turns{self: c.Self, random: c.Random, served: true, rivals: map[paxos.ID]rival{}},
	}
	d.p.Observe(c.Promised)
	if c.Leader {
		d.election = &election{self: c.Self, random: c.Random, reports: map[paxos.ID]paxos.Ballot{}}
	}
	return d
}

// Receive takes a message for this node, and ignores what is not a proposer's
// business. Rivals' Prepares and Accepts are: they tell whose turn it is.
func (d *Driver) Receive(clock *paxos.Clock, m paxos.Message, out *paxos.Outbox) {
	d.pace.received(m.Body)
	switch body := m.Body.(type) {
	case paxos.Promise:
		d.p.OnPromise(m.From, body)
	case paxos.Refusal:
		d.observe(clock, body.Promised)
	case paxos.Prepare:
		if d.observe(clock, body.After); !d.turns.putOff(body.Ballot, body.After) {
			d.observe(clock, body.Ballot)
		}
	case paxos.Accept:
		d.onTurn(clock, body.Ballot)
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
		d.onForward(body, out)
	}
}

func (d *Driver) observe(clock *paxos.Clock, b paxos.Ballot) {
	d.p.Observe(b)
	d.turns.sawBid(clock.Now, b)
}

// onTurn takes a ballot that got past phase 1. The bid that waited for it now counts.
func (d *Driver) onTurn(clock *paxos.Clock, b paxos.Ballot) {
	d.p.Observe(b)
	if d.turns.sawTurn(clock.Now, b); d.turns.served {
		d.observe(clock, d.turns.next)
	}
}

// OnChosen takes the outcome of the first unchosen slot.
func (d *Driver) OnChosen(e paxos.Entry) {
	d.p.OnChosen(e)
	if e.Value.ID.Origin == d.p.self {
		d.hunger = hunger{}
	} else {
		d.hunger.passedOver, d.news.awaited = true, true
	}
	d.resendAt, d.stallAt = 0, 0
}

// Skip moves past the slots through applied, whose outcome came in a snapshot.
// The values for which chosen is true are proposed no more.
func (d *Driver) Skip(applied paxos.Slot, chosen func(paxos.ValueID) bool) {
	d.p.Skip(applied)
	d.p.pending.drop(chosen)
	d.hunger.passedOver = true
	d.resendAt, d.stallAt = 0, 0
}

// Tick sends whatever is due. Call it after each batch of messages and chosen
// slots, and when the clock's wake time comes.
func (d *Driver) Tick(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	if d.election != nil {
		d.election.tick(clock, w)
	}
	var via paxos.ID
	if d.proposes() {
		d.lead(clock, w, out)
	} else {
		via = d.follow()
	}
	if via = cmp.Or(d.helper(clock, w), via); via != "" {
		d.forward(clock, w, via, out)
	}
	d.announce(clock, w, out)
}

// proposes reports whether this node starts ballots, or leaves that to a leader.
func (d *Driver) proposes() bool {
	return d.election == nil || d.election.leading() || d.election.stranded
}

func (d *Driver) lead(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	p := d.p
	d.pace.check(clock.Now, p.term, p.first)
	if !p.Active() && !d.bid(clock, w, out) {
		return
	}

	t := p.term
	won, next := t.won, t.next
	p.Advance(w.Schedule, 0, out)
	for w.Quorum && t.next < p.first+paxos.Alpha && !p.preparing(w.Schedule) {
		value, ok := w.Source.Next(p.pending.from(p.self))
		if !ok {
			break
		}
		p.Submit(value)
		p.Advance(w.Schedule, 0, out)
	}
	p.Advance(w.Schedule, w.Fill, out)

	if t.won && !won {
		d.onTurn(clock, t.ballot)
		d.pace.check(clock.Now, t, p.first)
		d.resendAt = 0
	}
	for slot := next; slot < t.next; slot++ {
		d.pace.carry(len(t.proposed[slot].Data))
	}
	if t.next > next {
		d.pace.begin(clock.Now, t.ballot, t.next-1)
	}
	d.resend(clock, w, out)
}

// bid starts a ballot, if there is a reason to and it is this node's turn.
func (d *Driver) bid(clock *paxos.Clock, w *World, out *paxos.Outbox) bool {
	p := d.p
	wanted := d.stalled(clock, w) || len(p.pending) > 0 || w.Source.Waiting()
	if !wanted || !w.Quorum || w.Behind {
		return false
	}
	due := clock.Reached(d.turns.due(&d.pace, w.Reachable))
	// Pending values are no reason to get in line: they are about to be chosen. And
	// a holder with many slots to finish would be cut short after the first Accept.
	early := w.Source.Waiting() && w.Fill <= p.first+1 && d.turns.isNext(w.Reachable)
	if !due && !early {
		return false
	}
	p.Announce(w.Schedule, out)
	p.Bid(d.turns.bid())
	d.resendAt, d.stallAt = 0, 0
	if due {
		d.turns.sawBid(clock.Now, p.highest)
		d.pace.begin(clock.Now, p.highest, 0)
		return true
	}
	d.turns.next = p.highest
	var prepares paxos.Outbox
	p.Advance(w.Schedule, 0, &prepares)
	for _, m := range prepares {
		prepare := m.Body.(paxos.Prepare)
		prepare.After = d.turns.holder
		out.Send(m.To, prepare)
	}
	return true
}

// stalled reports whether slots are unfinished and their proposer seems gone.
func (d *Driver) stalled(clock *paxos.Clock, w *World) bool {
	if w.Fill < d.p.first || w.Fetching {
		d.stallAt = 0
		return false
	}
	if d.stallAt == 0 {
		// Longer than the proposer's own resend, which should come first.
		d.stallAt = clock.Now + time.Duration((2+d.turns.random.Float64())*float64(d.pace.timeout()))
	}
	return clock.Reached(d.stallAt)
}

func (d *Driver) resend(clock *paxos.Clock, w *World, out *paxos.Outbox) {
	switch {
	case d.turns.inLine():
		if clock.Reached(d.turns.due(&d.pace, w.Reachable)) {
			d.turns.sawBid(clock.Now, d.turns.next)
			d.p.Resend(w.Schedule, out)
			d.resendAt = clock.After(d.pace.timeout())
		}
	case len(d.p.term.proposed) == 0 && !d.p.preparing(w.Schedule), !w.Quorum:
		d.resendAt = 0
	case d.resendAt == 0:
		d.resendAt = clock.After(d.pace.timeout())
	case clock.Reached(d.resendAt):
		d.p.Resend(w.Schedule, out)
		d.pace.timedOut()
		d.resendAt = clock.After(d.pace.timeout())
	}
}

// Resign makes this node give up the lead for good. If it leads, it hands over
// to successor. A leaderless driver has nothing to give up.
func (d *Driver) Resign(successor paxos.ID, out *paxos.Outbox) {
	d.news.awaited = true
	if d.HandOver(successor, out); d.election != nil {
		d.election.resigned = true
	}
}

// HandOver invites successor to take the lead. If this node leads, it goes on
// until it hears that claim, and it may lead again later.
func (d *Driver) HandOver(successor paxos.ID, out *paxos.Outbox) {
	if d.election != nil {
		d.election.invite(successor, out)
	}
}

// Status is what a driver shows of itself.
type Status struct {
	Stats
	Ballot  paxos.Ballot  // the highest seen
	Leader  paxos.ID      // empty if there is none
	Follows bool          // its values go to a leader, and wait while there is none
	Claim   paxos.Ballot  // what to put in [paxos.Heartbeat.Leader]
	Round   time.Duration // how long a round may take, with values as large as those of late
	Timeout time.Duration // how long silence lasts before a message counts as lost
}

// Status reports the driver's state.
func (d *Driver) Status() Status {
	s := Status{
		Stats: d.p.stats, Follows: !d.proposes(), Ballot: d.p.highest,
		Round: d.pace.round + d.pace.transfer(), Timeout: d.pace.timeout(),
	}
	if d.turns.inLine() {
		s.Ballot = d.turns.holder // or a heartbeat would end the holder's turn
	}
	if d.election != nil {
		s.Leader, s.Claim = d.election.leader.Member, d.election.direct()
	}
	return s
}
