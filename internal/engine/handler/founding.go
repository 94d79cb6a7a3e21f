package handler

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/internal/engine/replica"
	"paxosd/internal/logonce"
	"paxosd/paxos"
)

const (
	// soleFounderWait is how long a node with no peers listens before it founds a cluster. Before
	// it lost its disk, it may have founded a cluster that other nodes have joined.
	soleFounderWait = 3 * cluster.HeartbeatInterval
	// warnEvery spaces out the warnings about another cluster's messages.
	warnEvery = time.Minute
)

// founding brings a new node into a cluster. The node sends Hello to the addresses in its flags, until
// either all founders agree on a charter or a cluster that exists answers Welcome. A node that is in a
// cluster follows its log; [admission] then makes it a member.
type founding struct {
	log     *slog.Logger
	seeds   []string          // see [seeds]
	pending *cluster.Founding // nil once the node is in a cluster

	foundAt, askAt time.Duration
	warned         logonce.Causes
}

func newFounding(c Config, self paxos.ID, stored replica.Meta) founding {
	f := founding{log: c.Logger, seeds: seeds(c), warned: logonce.Causes{ForgetAfter: warnEvery}}
	if stored.Cluster == "" {
		f.pending = cluster.NewFounding(self, c.Address, c.Peers, stored.Base())
		if c.Restart != nil {
			f.pending.OnKnownAsMember() // a node that has set its damage aside must join, and must not found a cluster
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

func (f *founding) sendHello(send sendFunc) {
	for _, address := range f.seeds {
		send(address, "", f.pending.Hello())
	}
}

// charter gives the charter on which this node may found a cluster now, if there is one.
func (f *founding) charter(clock *paxos.Clock) (cluster.Charter, bool) {
	charter, agreed := f.pending.Charter()
	if !agreed {
		return charter, false
	}
	if f.foundAt == 0 {
		f.foundAt = clock.Now + soleFounderWait
	}
	return charter, len(charter.Founders) > 1 || clock.Reached(f.foundAt)
}

// onOtherCluster takes a message from a cluster that this node is not in.
func (f *founding) onOtherCluster(now time.Duration, v view, m *paxos.Message, send sendFunc) error {
	expected := m.To.Name() == v.self.Name() // that cluster has a member of this name at this address
	switch {
	case !expected:
	case !f.done():
		// If m is for another identity, this node is that member and has lost its data. If m is for
		// this node's own identity, the other founders have merely finished first.
		if m.To != v.self {
			f.pending.OnKnownAsMember()
		}
		send(m.Address, "", f.pending.Hello())
	case v.Charter.Base == cluster.Base{} && len(v.Charter.Founders) == 1 && len(v.latestMembers()) == 1:
		return fmt.Errorf("this node has founded a cluster of its own, but %s at %s is in another that has a member %s at this address. "+
			"If this node is that member, move its data directory away and start it with --join %[2]s; if not, stop that cluster",
			m.From.Name(), m.Address, v.self.Name())
	case f.askAt <= now && v.life.May(life.Learn):
		// Ask for that cluster's charter, to see whether this cluster is a second founding of it.
		f.askAt = now + cluster.HeartbeatInterval
		send(m.Address, "", cluster.Hello{})
	}
	if f.done() && f.warned.First("", now) {
		f.log.Warn("ignoring a node of another cluster", "peer", m.From.Name(), "address", m.Address, "cluster", m.Cluster)
	}
	return nil
}

// readmits reports whether the damaged node that sent m would get a seat from a quorum.
func readmits(v view, m *paxos.Message) bool {
	seat, seated := v.latestMembers().Named(m.From.Name())
	switch {
	case m.Cluster != "" && m.Cluster != v.Cluster, !v.quorum, !v.quorumWithout(m.From.Name()):
		return false
	case slices.Contains(v.Retired, m.From):
		return seat.Address == m.Address
	}
	// A node that has lost its identity with its log may have been removed, so its name must have a seat.
	return seated || !m.From.Vacant()
}

func (h *ProposerLearner) onHello(m *paxos.Message, hello cluster.Hello) {
	switch {
	case !h.life.May(life.Learn): // a node that has halted has nothing that a newcomer should take
	case h.founding.done():
		h.sendTo(m.Address, m.From, cluster.Welcome{Charter: h.replica.Charter, Readmits: hello.Damaged && readmits(h.view(), m)})
	default:
		changed := h.founding.pending.OnHello(m.From, m.Address, hello)
		if changed {
			h.heartbeats.hurry()
		}
	}
}

func (h *ProposerLearner) onWelcome(m *paxos.Message, welcome cluster.Welcome) error {
	if m.To != h.self {
		return nil
	}
	if h.founding.done() {
		if own := h.replica.Charter; own.Founders.Has(h.self) && own.Repeats(welcome.Charter) {
			h.noteEvidence(evidence{life.Superseded, fmt.Sprintf("%s at %s is in cluster %s, which the same founders at the same addresses began before they lost their data",
				m.From.Name(), m.Address, m.Cluster)})
		}
		return nil
	}
	if r := h.config.Restart; r != nil && r.Cluster != m.Cluster {
		return nil // a node that has healed goes back only to its own cluster
	}
	mayEnter := h.founding.pending.OnWelcome(welcome)
	if !mayEnter {
		return nil
	}
	if err := h.enter(welcome.Charter); err != nil {
		return err
	}
	// The founders may all be gone, so the sender may be the only node to learn from.
	h.peers.Heard(h.clock.Now, m)
	return nil
}

// tickFounding founds a cluster once all founders agree.
func (h *ProposerLearner) tickFounding() error {
	if h.founding.done() {
		return nil
	}
	charter, ok := h.founding.charter(&h.clock)
	if !ok {
		return nil
	}
	// The other founders may not have this node's final list of founders yet.
	h.founding.sendHello(h.sendTo)
	return h.enter(charter)
}

// enter makes the charter durable before any peer hears of it, so that a node is in one cluster for good.
func (h *ProposerLearner) enter(charter cluster.Charter) error {
	if err := h.replica.Adopt(charter); err != nil {
		return err
	}
	if err := h.env.Flush(); err != nil {
		return err
	}
	h.founding.pending = nil
	h.log.Info("entered the cluster", "cluster", h.replica.Cluster, "founders", cluster.Names(charter.Founders))
	h.onSchedule()
	h.report()
	return nil
}
