package handler

import (
	"fmt"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/life"
	"paxosd/paxos"
)

// This file tells [life.Life] every fact that the proposer-learner's parts find, and carries out what
// follows. Package life has the states, and the rights of each. The code that withholds a vote is
// [Acceptor.receive].
//
// A node that is in a cluster may vote after three steps. On its first start, it has no peer to wait for.
//
//  1. The other voters say what they remember of its acceptor, or the wait for the silent ones runs
//     out: [witnesses.waitIsOver].
//  2. A [progress] message brings that to the acceptor, which looks for it in its log: [Acceptor.forgotten].
//     If nothing is missing and no ban is stored, the acceptor begins to answer: [Acceptor.voting].
//  3. The acceptor's [pong] says so, and the node counts itself towards a quorum: [ProposerLearner.onPong].
//
// The vote counts only in the slots whose membership gives the node's identity a weight. While its disk
// is stalled, neither the node nor its peers rely on it for a quorum.
//
// Any [evidence] against the node takes the vote away: the next progress message brings the acceptor a
// ban, which the acceptor stores. What gives the vote back depends on the evidence:
//
//   - In doubt: a recall ([doubt]). The node is in doubt if its log is a copy or may have lost its end
//     ([journal.Open]); if a peer remembers a promise, a vote or a recall that the log lacks
//     ([Acceptor.forgotten], [witnesses.checkRecall]); if a chosen batch bears its identity, and it has
//     not made that batch ([ProposerLearner.checkOwnBatch]); or if another copy of it has voted.
//   - Duplicate ([witnesses.onTwin]): a restart, after which the node is in doubt.
//   - Contradicted ([contradiction]) or superseded ([ProposerLearner.onWelcome]): only an operator.
//
// An operator's [Trust] lifts any ban. A node whose files are damaged runs no acceptor at all, and comes
// back under a new identity: [healer].

// Evidence shows that this node's memory is in a bad state. The zero value shows nothing.
type evidence struct {
	of     life.State
	reason string
}

func (h *ProposerLearner) noteEvidence(e evidence) {
	if e != (evidence{}) {
		h.life.NoteEvidence(e.of, e.reason)
	}
}

// resumeLife takes the facts that were stored before this start.
func (h *ProposerLearner) resumeLife(ban journal.VoteBan) {
	h.noteDispute()
	h.life.NoteStoredEvidence(ban.Standing, ban.Reason)
	// Nobody can remember anything of a node that starts for the first time.
	h.life.PeersHeard, h.life.LogChecked = h.boot == 1, h.boot == 1
}

// checkWitnesses lets the acceptor know when the wait for the peers is over.
func (h *ProposerLearner) checkWitnesses() {
	if h.life.PeersHeard {
		return
	}
	h.life.PeersHeard = h.witnesses.waitIsOver(&h.clock, h.view())
	if h.life.PeersHeard {
		h.report()
	}
}

func (h *ProposerLearner) onPong(p pong) {
	h.reporter.onPong(h.clock.Now, p)
	h.life.LogChecked = h.life.LogChecked || p.voting
	h.life.NoteStoredEvidence(p.ban.Standing, p.ban.Reason)
}

func (h *ProposerLearner) checkStall() {
	if stalled := h.reporter.stalled(h.clock.Now); stalled != h.life.Stalled {
		h.life.Stalled = stalled
		h.heartbeats.hurry()
	}
}

func (h *ProposerLearner) noteDispute() { h.life.Disputed = h.agreement.disputedAt != 0 }

// noteSeat follows the membership in force.
func (h *ProposerLearner) noteSeat() {
	seated := h.view().members().Has(h.self)
	h.life.Retired = h.life.Retired || h.life.Seated && !seated || retired(h.self, h.replica.Meta)
	h.life.Entered, h.life.Seated = h.replica.Cluster != "", seated
}

// checkOwnBatch takes a batch that was chosen. If it bears this node's identity, and this node has
// not made it, then it comes from an incarnation that the data directory does not remember.
func (h *ProposerLearner) checkOwnBatch(v paxos.Value) {
	if v.ID.Origin == h.self && !h.clients.batches.made(v) {
		h.life.NoteEvidence(life.InDoubt, fmt.Sprintf("the cluster's log holds its batch %v, which it does not remember", v.ID))
		h.clients.giveUp(Because(ErrNotReady, "this node's data directory is an old copy"))
	}
}

// tickRecall runs the recall of a node in doubt. A recall ends by opening the handlers
// again, so none runs unless mayReopen.
func (h *ProposerLearner) tickRecall(mayReopen bool) {
	if !h.life.Is(life.InDoubt) && !h.life.Is(life.Recalling) {
		return
	}
	v := h.view()
	h.life.CanRecall = h.doubt.canRecall(&h.clock, v, h.catchUp.lag) && mayReopen
	switch {
	case !h.life.CanRecall:
	case h.doubt.answered(v):
		h.life.Mended = h.life.Is(life.Recalling)
	default:
		h.doubt.tick(&h.clock, v, h.driver.Status().Ballot, &h.out)
	}
}

// rank gives the rank by which [witnesses.onTwin] decides whether this node or another copy of it stays.
func (h *ProposerLearner) rank() cluster.Rank {
	switch {
	case h.life.LogChecked:
		return cluster.Voted
	case h.life.Is(life.Checking):
		return cluster.Unchecked
	}
	return cluster.Doubtful
}

// updateLife takes the edges that the facts call for, and carries out their actions.
func (h *ProposerLearner) updateLife() error {
	for {
		edge, err := h.life.Step()
		if edge == (life.Edge{}) {
			return err
		}
		h.env.Became(edge)
		h.heartbeats.hurry() // a report goes with each heartbeat, so the acceptor stores the new standing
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
			outcome := h.doubt.attempt.Outcome(h.learner.First())
			return &Restart{Recalled: &outcome}
		}
	}
}

// thenUpdateLife takes the result of a step of Handle, and updates the life unless that step failed.
func (h *ProposerLearner) thenUpdateLife(err error) error {
	if err != nil {
		return err
	}
	return h.updateLife()
}

// stopProposing ends the node's ballot, and gives up the values that it holds.
func (h *ProposerLearner) stopProposing() {
	h.driver.Skip(h.learner.First()-1, func(paxos.ValueID) bool { return true })
}

// obstacle says why the node's life keeps it from serving.
func (h *ProposerLearner) obstacle() error { return Because(ErrNotReady, h.life.Obstacle()) }
