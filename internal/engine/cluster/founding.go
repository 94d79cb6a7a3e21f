// Package cluster keeps track of who the other nodes are: how founders meet,
// which peers can be reached, and what a membership change may be.
package cluster

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"

	"paxosd/internal/storage/codec"
	"paxosd/paxos"
)

// ID names the cluster that the charter founds.
func (c Charter) ID() string {
	data := codec.AppendUint(codec.AppendUint(nil, c.Base.Slot), c.Base.Hash)
	for _, m := range c.Founders {
		data = codec.AppendBytes(codec.AppendBytes(data, m.ID), m.Address)
	}
	if c.Format > 1 {
		data = codec.AppendUint(data, c.Format)
	}
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:8])
}

// Founding is how a node that is in no cluster comes to be in one.
//
// The node takes the charter of any node that welcomes it. Failing that, it founds a cluster once every
// other founder has sent it a Hello with the very same founders and identities. Only a node that is in
// no cluster names founders in a Hello. So one founder that is already in a cluster keeps the others
// from founding a second, however many of them lost their disks.
type Founding struct {
	self          paxos.ID
	base          Base
	view          paxos.Members    // the founders as known so far, sorted by name; empty for a node that only joins
	reports       map[string]Hello // the last Hello from each founder, by name
	foreign       bool             // this node was restored, and was welcomed by a cluster that was not founded on its backup
	knownAsMember bool             // an existing cluster has a member of this node's name; see OnKnownAsMember
}

// NewFounding starts from the founders' names and addresses, if there are any.
func NewFounding(self paxos.ID, address string, founders map[string]string, base Base) *Founding {
	f := &Founding{self: self, base: base, reports: map[string]Hello{}}
	for _, name := range slices.Sorted(maps.Keys(founders)) {
		m := paxos.Member{ID: paxos.NewID(name, ""), Address: founders[name], Weight: 1}
		if name == self.Name() {
			m.ID, m.Address = self, address
		}
		f.view = append(f.view, m)
	}
	return f
}

// Hello is what this node tells the others.
func (f *Founding) Hello() Hello { return Hello{Founders: f.view, Base: f.base, Format: NewestFormat} }

// OnHello takes another node's Hello, and reports whether this node's own Hello has changed as a
// result.
func (f *Founding) OnHello(from paxos.ID, address string, m Hello) (changed bool) {
	known, ok := f.view.Named(from.Name())
	if !ok || from.Name() == f.self.Name() || len(m.Founders) == 0 {
		return false
	}
	f.reports[from.Name()] = m
	if known.ID == from && known.Address == address {
		return false
	}
	f.view = with(f.view, paxos.Member{ID: from, Address: address, Weight: 1})
	return true
}

// OnWelcome reports whether this node may enter the cluster. An empty node may enter any cluster. A
// node that was restored may enter only a cluster that was founded on the same backup.
func (f *Founding) OnWelcome(m Welcome) bool {
	f.foreign = f.base != Base{} && f.base != m.Charter.Base
	return !f.foreign && len(m.Charter.Founders) > 0
}

// OnKnownAsMember notes that an existing cluster has a member with this node's name and address. If this node
// is empty, it is that member after the loss of its disk, and must not found a cluster.
func (f *Founding) OnKnownAsMember() { f.knownAsMember = f.base == Base{} }

// Charter gives the charter that all founders agree on, if they do.
func (f *Founding) Charter() (Charter, bool) {
	charter := Charter{Founders: f.view, Base: f.base, Format: NewestFormat}
	for _, m := range f.view {
		if !f.agrees(m) {
			return Charter{}, false
		}
		if m.ID != f.self {
			charter.Format = min(charter.Format, f.reports[m.ID.Name()].Format)
		}
	}
	return charter, len(f.view) > 0 && !f.knownAsMember
}

func (f *Founding) agrees(m paxos.Member) bool {
	report := f.reports[m.ID.Name()]
	return m.ID == f.self || report.Base == f.base && slices.Equal(report.Founders, f.view)
}

// Obstacle says what keeps the node out of a cluster.
func (f *Founding) Obstacle() string {
	if f.foreign {
		return "this node was restored from a backup, and the others are in a cluster that was not founded on it"
	}
	if len(f.view) == 0 || f.knownAsMember {
		return "waiting for an answer from the cluster to join"
	}
	var silent []string
	for _, m := range f.view {
		report, heard := f.reports[m.ID.Name()]
		switch {
		case m.ID == f.self:
		case !heard:
			silent = append(silent, m.ID.Name())
		case report.Base != f.base:
			return fmt.Sprintf("%s and this node were not restored from the same backup", m.ID.Name())
		case !slices.Equal(Names(report.Founders), Names(f.view)):
			return fmt.Sprintf("%s has other founders (%s) than this node (%s)",
				m.ID.Name(), list(Names(report.Founders)), list(Names(f.view)))
		}
	}
	if len(silent) > 0 {
		return "a new cluster needs all of its founders; waiting for " + list(silent)
	}
	return "waiting for all founders to hear one another"
}

// Names gives the members' names.
func Names(members paxos.Members) []string {
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.ID.Name()
	}
	return names
}

// list joins names as in "n1, n2 and n3".
func list(names []string) string {
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}
