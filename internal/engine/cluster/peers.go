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

	// After a peer has been silent for forgetAfter, this node forgets the address and the disk space
	// that the peer reported. If the peer is no member, it is forgotten altogether.
	forgetAfter = 10 * time.Second
	// maxPeers leaves room for two whole memberships and some newcomers.
	maxPeers = 3 * MaxMembers
)

// A Peer is another node of the cluster: a member, or one that is on its way in
// or out.
type Peer struct {
	ID        paxos.ID
	First     paxos.Slot // the first slot that it has not applied; 0 if unknown
	Stored    paxos.Slot // the slot of its last checkpoint
	Audible   bool       // this node hears it
	Reachable bool       // this node hears it, and it hears this node

	Link      Link
	RoundTrip time.Duration // from it to its nearest quorum; 0 if unknown

	Format   uint64 // the newest format that it supports; 0 until it has sent a heartbeat
	Standing Standing
	Fetching bool // it is fetching a snapshot
	Indirect bool // it forwarded a value whose Commit it will not hear
	Boot     uint64
	Mark     Mark  // what this node remembers of the peer's acceptor
	Room     Room  // kept through a short silence, such as a restart
	FullAt   int64 // the total bytes of log that this node will have applied when the peer's spare room runs out

	// What the peer has said about this node.
	Testified bool         // it has heard this incarnation of this node, so Remembers is up to date
	Remembers Mark         // the mark that it keeps of this node's acceptor
	Recall    paxos.Recall // this node's latest recall that it knows of
	Twin      string       // the address at which it hears another copy of this node, if it does

	Comparison

	listed     string // its address in the membership; empty if it is no member
	advertised string // the address in its last message
	heardAt    time.Duration
	hears      bool // its last heartbeat said that it hears this node
	clock      wallClock
}

// Address is where to send to the peer.
func (p *Peer) Address() string { return cmp.Or(p.advertised, p.listed) }

// Peers is what a node has heard of the others. Progress depends on it. Safety depends on it only if a
// disk loses data that was synced, because the marks kept here are what reveals such a loss.
type Peers struct {
	self    paxos.ID
	boot    uint64
	all     []*Peer // sorted by ID
	changed bool
}

// NewPeers gives a Peers that has heard of nobody yet.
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

// SetMembers lists as peers the members of every era in schedule, which holds the eras that still
// matter.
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
	// For a silent peer, prefer the address in the membership: the peer may have moved there.
	for _, p := range ps.all {
		if p.listed != "" && !p.Audible {
			p.advertised = ""
		}
	}
}

// Introduce lists members that are in no applied membership, so that they get heartbeats too. That
// lasts until the next SetMembers.
func (ps *Peers) Introduce(members paxos.Members) {
	for _, m := range members {
		if m.ID != ps.self && !m.ID.Vacant() {
			p := ps.add(m.ID)
			p.listed = cmp.Or(p.listed, m.Address)
		}
	}
}

// Heard notes a message and gives its sender. It gives nil for a new sender if there are maxPeers
// already.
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
	if !forSelf { // a heartbeat that was sent to an address, and not to this node's ID, lacks the other fields
		return
	}
	p.Standing, p.Fetching, p.Disputed, p.Room = beat.Standing, beat.Fetching, beat.Disputed, beat.Room
	p.hears, p.Recall, p.Twin = beat.Hears, beat.Recall, ""
	// A heartbeat that was meant for an earlier incarnation of this node may predate a promise or a
	// vote that this node has since lost. So it does not count as the peer's testimony.
	thisRun := beat.Heard == 0 || beat.Heard == ps.boot
	p.Testified, p.accuses = p.Testified || beat.Hears && thisRun, beat.Differs && thisRun
	p.Remembers.Raise(beat.Yours)
	p.RoundTrip = duration(beat.RoundTrip)
	p.Link.onHeartbeat(now, beat)
}

// Tick marks the peers that have fallen silent. It reports whether, since the last Tick, any peer has
// come or gone, has restarted, or has sent its first heartbeat.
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
