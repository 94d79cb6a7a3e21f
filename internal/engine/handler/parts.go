package handler

import (
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/life"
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
		peers:   cluster.NewPeers(self, boot),
		life:    life.New(),
	}
	h := &ProposerLearner{shared: s}
	h.sender = newSender(s)
	h.witnesses = &witnesses{shared: s, recalled: saved.Recalls.Of(self)}
	h.agreement = &agreement{shared: s}
	h.doubt = &doubt{shared: s, name: saved.Recalls.Of(self)}
	h.reporter = &reporter{shared: s, agreement: h.agreement, recalls: saved.Recalls}
	h.checkpoints = newCheckpoints(s, h.reporter)
	h.space = &space{shared: s}
	h.clients = newClients(s, h.space)
	h.membership = &membership{shared: s, sender: h.sender, checkpoints: h.checkpoints, clients: h.clients}
	h.founding = newFounding(s, h.reporter, h.membership)
	h.transfers = &transfers{shared: s, checkpoints: h.checkpoints, clients: h.clients, agreement: h.agreement, membership: h.membership, space: h.space}
	h.catchUp = &catchUp{shared: s, transfers: h.transfers}
	h.admission = &admission{shared: s, clients: h.clients, catchUp: h.catchUp}
	h.upgrade = &upgrade{shared: s, clients: h.clients}
	h.leadership = &leadership{shared: s}
	h.drain = &drain{shared: s, clients: h.clients, leadership: h.leadership}
	h.heartbeats = &heartbeats{shared: s, reporter: h.reporter, checkpoints: h.checkpoints, transfers: h.transfers, space: h.space, seeds: seeds(c)}
	h.publisher = &publisher{
		shared: s, checkpoints: h.checkpoints, clients: h.clients, witnesses: h.witnesses, agreement: h.agreement,
		founding: h.founding, transfers: h.transfers, catchUp: h.catchUp, admission: h.admission, doubt: h.doubt, space: h.space,
	}
	h.world = proposer.World{Reachable: h.peers.Available, Source: h.clients.source()}
	h.resume(saved)
	return h
}

// resume takes up where the write-ahead log left off.
func (h *ProposerLearner) resume(saved journal.Contents) {
	h.membership.onSchedule()
	h.space.measure()
	h.clients.checkSpace()
	for _, m := range saved.Marks {
		if p := h.peers.Find(m.Peer); p != nil {
			p.Mark = m.Mark
		}
	}
	// A vote may be for a value that was acknowledged, so its slot must be finished.
	for _, v := range saved.Acceptor.Votes {
		h.learner.InUse(v.Slot)
	}
	h.agreement.onApplied()
	h.agreement.dispute(saved.Disputed)
	h.life.AccuseOf(saved.Ban.Standing, saved.Ban.Reason)
	// Nobody can remember anything of a node that starts for the first time.
	h.life.Heard, h.life.Vouched = h.boot == 1, h.boot == 1
}
