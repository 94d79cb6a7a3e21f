package handler

import (
	"slices"

	"paxosd/internal/cluster"
	"paxosd/internal/replica"
	"paxosd/paxos"
)

// tickUpgrade raises the cluster's format once every member says that it supports the
// next. It takes the word only of members that are reachable: a silent one may be on its
// way back to an older binary.
func (h *ProposerLearner) tickUpgrade() {
	era := h.replica.Schedule.Latest()
	if h.replica.Format >= cluster.NewestFormat || h.upgrading || !h.world.Quorum || h.world.Behind || !era.Members.Has(h.self) {
		return
	}
	for _, e := range h.replica.Schedule.Since(h.learner.First()) {
		if slices.ContainsFunc(e.Members, func(m paxos.Member) bool {
			p := h.peers.Find(m.ID)
			return p != nil && (!p.Reachable || p.Format < cluster.NewestFormat)
		}) {
			return
		}
	}
	h.upgrading = true
	h.onRequest(&Request{Op: Write, own: true, Command: replica.NewUpgrade(era, cluster.NewestFormat), Reply: func([]byte, error) {
		h.upgrading = false
	}})
}
