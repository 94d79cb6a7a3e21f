package handler

import (
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/replica"
	"paxosd/learner"
	"paxosd/proposer"
)

// newProposerLearner builds the parts from what was recovered, each after those that it uses.
func newProposerLearner(c Config, saved journal.Contents, rep *replica.Replica) *ProposerLearner {
	self, boot := saved.Node.ID, saved.Node.Boot
	s := &shared{
		config: c, env: c.Env, log: c.Logger, self: self, former: saved.Former, boot: boot,
		driver: proposer.NewDriver(proposer.Config{
			Self: self, Boot: boot, First: rep.Applied + 1,
			Promised: saved.Acceptor.Promised, Leader: c.Leader, Random: c.Random,
		}),
		learner: learner.New(rep.Applied, saved.Chosen),
		replica: rep,
		peers:   cluster.NewPeers(self),
	}
	h := &ProposerLearner{shared: s}
	h.standing = newStanding(s, saved.Ban)
	h.sender = newSender(s, h.standing)
	h.reporter = &reporter{shared: s, standing: h.standing}
	h.checkpoints = newCheckpoints(s, h.standing, h.reporter)
	h.clients = newClients(s, h.standing)
	h.selfCheck = newSelfCheck(s, h.standing, h.reporter, h.clients)
	h.membership = &membership{shared: s, standing: h.standing, sender: h.sender, checkpoints: h.checkpoints, clients: h.clients}
	h.founding = newFounding(s, h.standing, h.reporter, h.selfCheck, h.membership)
	h.transfers = &transfers{shared: s, standing: h.standing, checkpoints: h.checkpoints, clients: h.clients, selfCheck: h.selfCheck, membership: h.membership}
	h.catchUp = &catchUp{shared: s, standing: h.standing, checkpoints: h.checkpoints, transfers: h.transfers}
	h.admission = &admission{shared: s, clients: h.clients, catchUp: h.catchUp}
	h.upgrade = &upgrade{shared: s, clients: h.clients}
	h.doubt = &doubt{shared: s, standing: h.standing, clients: h.clients, transfers: h.transfers, catchUp: h.catchUp}
	h.leadership = &leadership{shared: s}
	h.drain = &drain{shared: s, clients: h.clients, leadership: h.leadership}
	h.heartbeats = &heartbeats{shared: s, standing: h.standing, checkpoints: h.checkpoints, selfCheck: h.selfCheck, transfers: h.transfers, seeds: seeds(c)}
	h.publisher = &publisher{
		shared: s, standing: h.standing, checkpoints: h.checkpoints, clients: h.clients, selfCheck: h.selfCheck,
		founding: h.founding, transfers: h.transfers, catchUp: h.catchUp, admission: h.admission, doubt: h.doubt,
	}
	h.world = proposer.World{Reachable: h.peers.Available, Source: h.clients.source()}
	h.resume(saved)
	return h
}

// resume takes up where the write-ahead log left off.
func (h *ProposerLearner) resume(saved journal.Contents) {
	h.membership.onSchedule()
	for _, m := range saved.Marks {
		if p := h.peers.Find(m.Peer); p != nil {
			p.Mark = m.Mark
		}
	}
	// A vote may be for a value that was acknowledged, so its slot must be finished.
	for _, v := range saved.Acceptor.Votes {
		h.learner.InUse(v.Slot)
	}
	if saved.Ban != (journal.VoteBan{}) {
		h.selfCheck.onBanned(saved.Ban)
	}
}
