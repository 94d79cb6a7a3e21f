package cluster

import (
	"cmp"
	"slices"
	"time"

	"paxosd/paxos"
)

const (
	// HeartbeatInterval is the time between heartbeats.
	HeartbeatInterval = 100 * time.Millisecond
	// PeerTimeout is how long a peer may go unheard and still count as reachable.
	PeerTimeout = 5 * HeartbeatInterval

	// forgetAfter is how long a silent peer's own word on its address and its disk is kept, and
	// how long one that is no member is kept at all.
	forgetAfter = 10 * time.Second
	// maxPeers leaves room for two whole memberships and some newcomers.
	maxPeers = 3 * MaxMembers
)

// A Peer is another node of the cluster: a member, or one that is on its way in
// or out.
type Peer struct {
	ID        paxos.ID
	First     paxos.Slot // the first slot that it has not applied; 0 if unknown
	Stored    paxos.Slot // its last checkpoint
	Audible   bool       // this node hears it
	Reachable bool       // and it hears this node

	Link      Link
	RoundTrip time.Duration // from it to its nearest quorum; 0 if unknown

	Format   uint64 // the newest that it supports; 0 until it has sent a heartbeat
	Standing Standing
	Fetching bool // a snapshot
	Indirect bool // it forwarded a value whose Commit it will not hear
	Boot     uint64
	Mark     Mark  // of its acceptor
	Room     Room  // kept through a short silence, such as a restart
	FullAt   int64 // how many bytes of log this node will have applied when the peer has no more to spare

	// What it is a witness of.
	Testified bool         // it has heard this run of this node, and answered
	Remembers Mark         // of this node's acceptor
	Recall    paxos.Recall // this node's latest
	Twin      string       // where it hears another copy of this node, if it does

	Comparison

	listed     string // its address in the membership; empty if it is no member
	advertised string // its address by its own word
	heardAt    time.Duration
	hears      bool
	clock      wallClock
}

// Address is where to send to the peer.
func (p *Peer) Address() string { return cmp.Or(p.advertised, p.listed) }

// Peers is what a node has heard of the others. Progress depends on it. While disks
// keep what they are given, safety does not.
type Peers struct {
	self    paxos.ID
	boot    uint64
	all     []*Peer // by ID
	changed bool
}

// NewPeers knows of nobody.
func NewPeers(self paxos.ID, boot uint64) *Peers { return &Peers{self: self, boot: boot} }

// All gives the peers in a fixed order.
func (ps *Peers) All() []*Peer { return ps.all }

// Find gives a peer, or nil.
func (ps *Peers) Find(id paxos.ID) *Peer {
	for _, p := range ps.all {
		if p.ID == id {
			return p
		}
	}
	return nil
}

// Available reports whether a node could be part of a quorum now: it is reachable
// and in good standing. A node is available to itself.
func (ps *Peers) Available(id paxos.ID) bool { return ps.WhyUnavailable(id) == "" }

const unreachable = "is unreachable"

// WhyUnavailable says why a node is not available, as in "is in doubt".
func (ps *Peers) WhyUnavailable(id paxos.ID) string {
	switch p := ps.Find(id); {
	case id == ps.self:
		return ""
	case p == nil || !p.Reachable:
		return unreachable
	case p.Standing != Good:
		return p.Standing.Describe()
	case p.Disagrees():
		return "has another state"
	}
	return ""
}

// SetMembers takes the memberships that still matter.
func (ps *Peers) SetMembers(schedule paxos.Schedule) {
	for _, p := range ps.all {
		p.listed = ""
	}
	for _, era := range schedule {
		for _, m := range era.Members {
			if m.ID != ps.self && !m.ID.Vacant() {
				ps.add(m.ID).listed = m.Address
			}
		}
	}
	// The log may know where a silent peer has moved to.
	for _, p := range ps.all {
		if p.listed != "" && !p.Audible {
			p.advertised = ""
		}
	}
}

// Introduce has heartbeats go to members that no applied membership has, until the next is applied.
func (ps *Peers) Introduce(members paxos.Members) {
	for _, m := range members {
		if m.ID != ps.self && !m.ID.Vacant() {
			p := ps.add(m.ID)
			p.listed = cmp.Or(p.listed, m.Address)
		}
	}
}

// Heard notes a message and gives its sender, or nil if there is no room for it.
func (ps *Peers) Heard(now time.Duration, m *paxos.Message) *Peer {
	if len(ps.all) >= maxPeers && ps.Find(m.From) == nil {
		return nil
	}
	p := ps.add(m.From)
	p.advertised, p.heardAt, p.First = m.Address, now, cmp.Or(m.First, p.First)
	p.Mark.Note(m.Body)
	switch body := m.Body.(type) {
	case Twin:
		p.Twin, p.hears = body.Address, false
	case Arriving:
		p.Link.onArriving(now, body)
	case Heartbeat:
		ps.onHeartbeat(now, p, body, m.To == ps.self)
	}
	ps.setAudible(p, true)
	return p
}

func (ps *Peers) onHeartbeat(now time.Duration, p *Peer, beat Heartbeat, forSelf bool) {
	ps.changed = ps.changed || p.Format == 0 || p.Boot != beat.Boot
	if p.Boot != beat.Boot {
		p.onRestart()
	}
	p.Stored, p.Format, p.Boot = beat.Stored, max(beat.Format, 1), beat.Boot
	if beat.Clock != 0 {
		p.clock.note(now, beat.Clock)
	}
	if !forSelf { // a heartbeat to a mere address has none of the rest
		return
	}
	p.Standing, p.Fetching, p.Disputed, p.Room = beat.Standing, beat.Fetching, beat.Disputed, beat.Room
	p.hears, p.Recall, p.Twin = beat.Hears, beat.Recall, ""
	// A heartbeat that was sent to an earlier run may be older than what that run has lost.
	thisRun := beat.Heard == 0 || beat.Heard == ps.boot
	p.Testified, p.accuses = p.Testified || beat.Hears && thisRun, beat.Differs && thisRun
	p.Remembers.Raise(beat.Yours)
	p.RoundTrip = duration(beat.RoundTrip)
	p.Link.onHeartbeat(now, beat)
}

// Tick notices silence, and reports whether any link has changed since last time.
func (ps *Peers) Tick(clock *paxos.Clock) (changed bool) {
	ps.all = slices.DeleteFunc(ps.all, func(p *Peer) bool {
		if p.Audible && clock.Reached(p.heardAt+PeerTimeout) {
			ps.setAudible(p, false)
		}
		if clock.Now > p.heardAt+forgetAfter {
			p.advertised, p.Room = "", Room{}
		}
		return !p.Audible && p.Address() == ""
	})
	changed, ps.changed = ps.changed, false
	return changed
}

func (ps *Peers) setAudible(p *Peer, audible bool) {
	if !audible {
		p.hears, p.Twin, p.Link = false, "", Link{}
	}
	if p.Audible != audible || p.Reachable != p.hears {
		p.Audible, p.Reachable, ps.changed = audible, p.hears, true
	}
}

func (ps *Peers) add(id paxos.ID) *Peer {
	i, found := slices.BinarySearchFunc(ps.all, id, func(p *Peer, id paxos.ID) int { return cmp.Compare(p.ID, id) })
	if !found {
		ps.all = slices.Insert(ps.all, i, &Peer{ID: id})
	}
	return ps.all[i]
}
