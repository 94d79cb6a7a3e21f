package handler

import (
	"paxosd/internal/engine/life"
	"paxosd/paxos"
)

// step takes the edges of the node's life that the facts call for, and carries out their actions.
func (h *ProposerLearner) step() error {
	for {
		edge, err := h.life.Step()
		if edge == (life.Edge{}) {
			return err
		}
		h.env.Became(edge)
		h.heartbeatNow = true // which also has the acceptor store the standing
		_, reason := h.life.Stored()
		switch edge.Action {
		case life.Doubt:
			h.log.Warn("this node may have forgotten a promise or a vote, and does not vote", "reason", reason)
			h.stopProposing()
		case life.Halt:
			h.log.Error("this node has stopped serving, and keeps its data as it is", "reason", reason)
			h.stopProposing()
			h.clients.giveUp(h.obstacle())
		case life.Leave:
			h.clients.giveUp(h.obstacle())
		case life.Reopen:
			h.log.Warn("the doubt has ended, and this node votes again with what it has and what other voters have told it")
			return h.doubt.outcome()
		}
	}
}

// stopProposing ends the node's ballot, and gives up the values that it holds.
func (h *ProposerLearner) stopProposing() {
	h.driver.Skip(h.learner.First()-1, func(paxos.ValueID) bool { return true })
}
