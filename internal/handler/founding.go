package handler

import (
	"maps"
	"slices"

	"paxosd/internal/cluster"
	"paxosd/paxos"
)

// seeds gives the addresses that the node was configured with, but for its own.
func seeds(c Config) []string {
	addresses := slices.Sorted(maps.Values(c.Peers))
	if c.Join != "" {
		addresses = append(addresses, c.Join)
	}
	return slices.DeleteFunc(addresses, func(a string) bool { return a == c.Address })
}

func (h *ProposerLearner) onHello(m *paxos.Message, hello cluster.Hello) {
	if h.founding == nil {
		h.sendTo(m.Address, m.From, cluster.Welcome{Charter: h.replica.Charter})
	} else if h.founding.OnHello(m.From, m.Address, hello) {
		h.gossip.due = 0
	}
}

func (h *ProposerLearner) onWelcome(m *paxos.Message, welcome cluster.Welcome) error {
	if h.founding == nil || m.To != h.self || !h.founding.OnWelcome(welcome) {
		return nil
	}
	if err := h.enter(welcome.Charter); err != nil {
		return err
	}
	// The founders may all be gone, so this may be the only node to learn from.
	h.peers.Heard(h.clock.Now, m)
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
