package handler

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"paxosd/internal/cluster"
	"paxosd/paxos"
)

const (
	// soleFounderWait is how long a node with no peers listens before it founds a
	// cluster. It may have founded one before it lost its disk, which others joined.
	soleFounderWait = 3 * cluster.Pulse
	// warnEvery spaces out the warnings about another cluster's messages.
	warnEvery = time.Minute
)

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

func (h *ProposerLearner) onHello(m *paxos.Message, hello cluster.Hello) {
	switch {
	case h.standing.bar.Standing.Halted(): // it has nothing that a newcomer should take
	case h.founding == nil:
		h.sendTo(m.Address, m.From, cluster.Welcome{Charter: h.replica.Charter, Readmits: hello.Damaged && h.readmits(m)})
	case h.founding.OnHello(m.From, m.Address, hello):
		h.gossip.due = 0
	}
}

func (h *ProposerLearner) onWelcome(m *paxos.Message, welcome cluster.Welcome) error {
	if h.founding == nil && m.To == h.self && h.replica.Charter.Founders.Has(h.self) && h.replica.Charter.Repeats(welcome.Charter) {
		h.raiseBar(cluster.Superseded, fmt.Sprintf("%s at %s is in cluster %s, which the same founders at the same addresses began before they lost their data",
			m.From.Name(), m.Address, m.Cluster))
	}
	r := h.config.Restart
	if h.founding == nil || m.To != h.self || r != nil && r.Cluster != m.Cluster || !h.founding.OnWelcome(welcome) {
		return nil
	}
	if err := h.enter(welcome.Charter); err != nil {
		return err
	}
	// The founders may all be gone, so this may be the only node to learn from.
	h.peers.Heard(h.clock.Now, m)
	return nil
}

// onStranger takes a message from a cluster that this node is not in.
func (h *ProposerLearner) onStranger(m *paxos.Message) error {
	missed, charter := m.To.Name() == h.self.Name(), h.replica.Charter
	switch {
	case h.founding != nil:
		// A founder's own ID is called for when the others have just formed.
		if missed && m.To != h.self {
			h.founding.OnMissed()
			h.sendTo(m.Address, "", h.founding.Hello())
		}
	case missed && charter.Base == cluster.Base{} && len(charter.Founders) == 1 && len(h.replica.Schedule.Latest().Members) == 1:
		return fmt.Errorf("this node has founded a cluster of its own, but %s at %s is in another that has a member %s at this address. "+
			"If this node is that member, move its data directory away and start it with --join %[2]s; if not, stop that cluster",
			m.From.Name(), m.Address, h.self.Name())
	case missed && h.askAt <= h.clock.Now && h.halted() == nil:
		// Its charter will tell whether it has more in common with this one than a name.
		h.askAt = h.clock.Now + cluster.Pulse
		h.sendTo(m.Address, "", cluster.Hello{})
	}
	if h.founding == nil && h.warnAt <= h.clock.Now {
		h.warnAt = h.clock.Now + warnEvery
		h.log.Warn("ignoring a node of another cluster", "peer", m.From.Name(), "address", m.Address, "cluster", m.Cluster)
	}
	return nil
}

func (h *ProposerLearner) found() error {
	if h.founding == nil {
		return nil
	}
	charter, ok := h.founding.Charter()
	if !ok {
		return nil
	}
	if h.foundAt == 0 {
		h.foundAt = h.clock.Now + soleFounderWait
	}
	if len(charter.Founders) == 1 && !h.clock.Reached(h.foundAt) {
		return nil
	}
	// The others may still lack this node's final word.
	h.hello()
	return h.enter(charter)
}

func (h *ProposerLearner) hello() {
	for _, address := range h.gossip.seeds {
		h.sendTo(address, "", h.founding.Hello())
	}
}

// enter is durable before anyone hears of it, so a node is in one cluster for good.
func (h *ProposerLearner) enter(charter cluster.Charter) error {
	if err := h.replica.Adopt(charter); err != nil {
		return err
	}
	if err := h.env.Flush(); err != nil {
		return err
	}
	h.founding = nil
	h.log.Info("entered the cluster", "cluster", h.replica.Cluster, "founders", cluster.Names(charter.Founders))
	h.onSchedule()
	h.report(false)
	return nil
}
