package handler

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/paxos"
)

const (
	// soleFounderWait is how long a node with no peers listens before it founds a
	// cluster. It may have founded one before it lost its disk, which others joined.
	soleFounderWait = 3 * cluster.HeartbeatInterval
	// warnEvery spaces out the warnings about another cluster's messages.
	warnEvery = time.Minute
)

// founding brings a new node into a cluster: it founds one with its peers, or is welcomed
// by one. From then on it answers the nodes that are outside.
type founding struct {
	*shared
	reporter   *reporter
	membership *membership

	pending *cluster.Founding // nil once the node is in a cluster
	seeds   []string

	foundAt, askAt, warnAt time.Duration
}

func newFounding(s *shared, reporter *reporter, membership *membership) *founding {
	f := &founding{shared: s, reporter: reporter, membership: membership, seeds: seeds(s.config)}
	if s.replica.Cluster == "" {
		f.pending = cluster.NewFounding(s.self, s.config.Address, s.config.Peers, s.replica.Base())
		if s.config.Restart != nil {
			f.pending.OnMissed()
		}
	}
	return f
}

// seeds gives the addresses that the node was configured with, but for its own.
func seeds(c Config) []string {
	addresses := slices.Sorted(maps.Values(c.Peers))
	if c.Join != "" {
		addresses = append(addresses, c.Join)
	}
	if r := c.Restart; r != nil && r.Contact != "" && !slices.Contains(addresses, r.Contact) {
		addresses = append(addresses, r.Contact)
	}
	return slices.DeleteFunc(addresses, func(a string) bool { return a == c.Address })
}

// done reports whether the node is in a cluster.
func (f *founding) done() bool { return f.pending == nil }

// notReady says what the node waits for, while it is in none.
func (f *founding) notReady() error { return Because(ErrNotReady, f.pending.Obstacle()) }

func (f *founding) onHello(m *paxos.Message, hello cluster.Hello) {
	switch {
	case !f.life.May(life.Learn): // it has nothing that a newcomer should take
	case f.done():
		f.sendTo(m.Address, m.From, cluster.Welcome{Charter: f.replica.Charter, Readmits: hello.Damaged && f.readmits(m)})
	case f.pending.OnHello(m.From, m.Address, hello):
		f.heartbeatNow = true
	}
}

// readmits reports whether the damaged node that sent m would get a seat from a quorum.
func (f *founding) readmits(m *paxos.Message) bool {
	seat, seated := f.latestMembers().Named(m.From.Name())
	switch {
	case m.Cluster != "" && m.Cluster != f.replica.Cluster, !f.world.Quorum, !f.quorumWithout(m.From.Name()):
		return false
	case slices.Contains(f.replica.Retired, m.From):
		return seat.Address == m.Address
	}
	return seated || !m.From.Vacant() // without its log, it cannot show that it was not removed
}

func (f *founding) onWelcome(m *paxos.Message, welcome cluster.Welcome) error {
	if f.done() && m.To == f.self && f.replica.Charter.Founders.Has(f.self) && f.replica.Charter.Repeats(welcome.Charter) {
		f.life.Accuse(life.Superseded, fmt.Sprintf("%s at %s is in cluster %s, which the same founders at the same addresses began before they lost their data",
			m.From.Name(), m.Address, m.Cluster))
	}
	r := f.config.Restart
	if f.done() || m.To != f.self || r != nil && r.Cluster != m.Cluster || !f.pending.OnWelcome(welcome) {
		return nil
	}
	if err := f.enter(welcome.Charter); err != nil {
		return err
	}
	// The founders may all be gone, so this may be the only node to learn from.
	f.peers.Heard(f.clock.Now, m)
	return nil
}

// onOtherCluster takes a message from a cluster that this node is not in.
func (f *founding) onOtherCluster(m *paxos.Message) error {
	missed, charter := m.To.Name() == f.self.Name(), f.replica.Charter
	switch {
	case !f.done():
		// A founder's own ID is called for when the others have just formed.
		if missed && m.To != f.self {
			f.pending.OnMissed()
		}
		if missed {
			f.sendTo(m.Address, "", f.pending.Hello())
		}
	case missed && charter.Base == cluster.Base{} && len(charter.Founders) == 1 && len(f.latestMembers()) == 1:
		return fmt.Errorf("this node has founded a cluster of its own, but %s at %s is in another that has a member %s at this address. "+
			"If this node is that member, move its data directory away and start it with --join %[2]s; if not, stop that cluster",
			m.From.Name(), m.Address, f.self.Name())
	case missed && f.askAt <= f.clock.Now && f.life.May(life.Learn):
		// Its charter will tell whether it has more in common with this one than a name.
		f.askAt = f.clock.Now + cluster.HeartbeatInterval
		f.sendTo(m.Address, "", cluster.Hello{})
	}
	if f.done() && f.warnAt <= f.clock.Now {
		f.warnAt = f.clock.Now + warnEvery
		f.log.Warn("ignoring a node of another cluster", "peer", m.From.Name(), "address", m.Address, "cluster", m.Cluster)
	}
	return nil
}

// tick founds a cluster once all founders agree.
func (f *founding) tick() error {
	if f.done() {
		return nil
	}
	charter, ok := f.pending.Charter()
	if !ok {
		return nil
	}
	if f.foundAt == 0 {
		f.foundAt = f.clock.Now + soleFounderWait
	}
	if len(charter.Founders) == 1 && !f.clock.Reached(f.foundAt) {
		return nil
	}
	// The others may still lack this node's final word.
	f.sendHello()
	return f.enter(charter)
}

func (f *founding) sendHello() {
	for _, address := range f.seeds {
		f.sendTo(address, "", f.pending.Hello())
	}
}

// enter is durable before anyone hears of it, so a node is in one cluster for good.
func (f *founding) enter(charter cluster.Charter) error {
	if err := f.replica.Adopt(charter); err != nil {
		return err
	}
	if err := f.env.Flush(); err != nil {
		return err
	}
	f.pending = nil
	f.log.Info("entered the cluster", "cluster", f.replica.Cluster, "founders", cluster.Names(charter.Founders))
	f.membership.onSchedule()
	f.reporter.report()
	return nil
}
