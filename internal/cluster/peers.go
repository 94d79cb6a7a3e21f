package cluster

import (
	"cmp"
	"slices"
	"time"

	"paxosd/paxos"
)

const (
	// Pulse is the time between heartbeats.
	Pulse = 100 * time.Millisecond
	// Silence is how long a peer may go unheard and still count as reachable.
	Silence = 5 * Pulse

	// memory is how long a silent peer's own word on its address is kept, and
	// how long one that is no member is kept at all.
	memory = 10 * time.Second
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

	Differs  bool // its hash was not this node's
	Indirect bool // it forwarded a value whose Commit it will not hear

	listed  string // its address in the membership; empty if it is no member
	said    string // its address by its own word
	heardAt time.Duration
	hears   bool
}

// Address is where to send to the peer.
func (p *Peer) Address() string { return cmp.Or(p.said, p.listed) }

// Peers is what a node has heard of the others. Progress depends on it; safety
// does not.
type Peers struct {
	self    paxos.ID
	all     []*Peer // by ID
	changed bool
}

// NewPeers knows of nobody.
func NewPeers(self paxos.ID) *Peers { return &Peers{self: self} }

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

// Reachable reports whether messages flow both ways. A node reaches itself.
func (ps *Peers) Reachable(id paxos.ID) bool {
	if id == ps.self {
		return true
	}
	p := ps.Find(id)
	return p != nil && p.Reachable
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
			p.said = ""
		}
	}
}

// Heard notes a message and gives its sender, or nil if there is no room for it.
func (ps *Peers) Heard(now time.Duration, m *paxos.Message) *Peer {
	if len(ps.all) >= maxPeers && ps.Find(m.From) == nil {
		return nil
	}
	p := ps.add(m.From)
	p.said, p.heardAt, p.First = m.Address, now, cmp.Or(m.First, p.First)
	if beat, ok := m.Body.(paxos.Heartbeat); ok {
		p.Stored = beat.Stored
		if m.To != "" {
			p.hears = beat.Hears
		}
	}
	ps.set(p, true)
	return p
}

// Tick notices silence, and reports whether any link has changed since last time.
func (ps *Peers) Tick(clock *paxos.Clock) (changed bool) {
	ps.all = slices.DeleteFunc(ps.all, func(p *Peer) bool {
		if p.Audible && clock.Reached(p.heardAt+Silence) {
			ps.set(p, false)
		}
		if clock.Now > p.heardAt+memory {
			p.said = ""
		}
		return !p.Audible && p.Address() == ""
	})
	changed, ps.changed = ps.changed, false
	return changed
}

func (ps *Peers) set(p *Peer, audible bool) {
	p.hears = p.hears && audible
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
