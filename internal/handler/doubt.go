package handler

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"paxosd/internal/cluster"
	"paxosd/paxos"
)

const (
	// recallTimeout is how long a recall waits for an answer before it begins again.
	recallTimeout = 4 * cluster.Silence
	// steadyAfter is how long a quorum must be there before a node gives up its identity.
	// Any sooner, the word of a peer that has failed at the same moment might still count.
	steadyAfter = 2 * cluster.Silence
)

// A node in doubt has two ways back, and each ends in a [Restart].
//
// If a quorum is there without it, it takes a new identity, and is admitted through the
// log like any new acceptor. Nothing that it once said then counts for the new one.
//
// If not, it may be one of many in doubt, as after a move of the whole cluster. It then
// runs phase 1 against every other voter, which ends all ballots that it may have
// answered, and takes up the highest vote in each slot. A value that was chosen with a
// vote that it has lost has another voter, and so is among those.
func (h *ProposerLearner) tickDoubt() error {
	seat, seated := h.replica.Schedule.Latest().Members.Named(h.self.Name())
	// Only an earlier life of this very node can have replaced it at its own address.
	replaced := h.removed && !seat.ID.Vacant() && seat.Address == h.config.Address
	inDoubt := h.standing.now == cluster.InDoubt && !h.removed
	wanted := (inDoubt || replaced) && !h.standing.now.Halted() && !h.drain.begun && !h.catchUp.fetching
	leaving := !seated && slices.Contains(h.replica.Retired, h.self)
	if !wanted || leaving || !h.quorumWithout(h.self.Name()) {
		h.standing.quorumSince = 0
	} else if h.standing.quorumSince = cmp.Or(h.standing.quorumSince, h.clock.Now); h.clock.Reached(h.standing.quorumSince + steadyAfter) {
		h.log.Info("a quorum is there without this node, which asks it for readmission under a new identity")
		return &Restart{NewIdentity: true}
	}
	if !wanted || !inDoubt || h.standing.quorumSince != 0 || len(h.unheard()) > 0 || h.catchUp.lag > 0 {
		h.recall = nil
		return nil
	}
	if h.recall == nil || h.clock.Reached(h.recall.until) {
		h.beginRecall()
	}
	if len(h.recall.next) > 0 {
		return nil
	}
	h.log.Warn("every other voter has been heard, and this node votes again with what they remember", "reason", h.standing.bar.Reason)
	return h.recall.outcome(h.self, h.replica.LastOf(h.self).Boot)
}

// A recall is one attempt to learn the votes of all other voters.
type recall struct {
	ballot paxos.Ballot
	until  time.Duration
	next   map[paxos.ID]paxos.Slot // the slot from which each voter has yet to tell
	votes  map[paxos.Slot]paxos.Vote
}

// otherVoters gives those of every membership that still matters. In the place of one
// that has taken a new identity it gives that, or two doubts could wait for each other.
// It leaves out one that has been contradicted, whose history is over.
func (h *ProposerLearner) otherVoters() (voters []paxos.ID) {
	for _, era := range h.replica.Schedule.Since(h.learner.First()) {
		for _, m := range era.Members {
			id := m.ID
			for _, p := range h.peers.All() {
				if p.Former == m.ID && p.Reachable && !h.peers.Reachable(m.ID) {
					id = p.ID
				}
			}
			if p := h.peers.Find(id); p != nil && p.Standing == cluster.Contradicted {
				continue
			}
			if m.Votes() && id != h.self && id != h.former && !slices.Contains(voters, id) {
				voters = append(voters, id)
			}
		}
	}
	return voters
}

// unheard names the voters that could not answer a recall now.
func (h *ProposerLearner) unheard() (names []string) {
	for _, id := range h.otherVoters() {
		p := h.peers.Find(id)
		if p == nil || !p.Reachable || p.Format < 2 || p.Disagrees() || p.Standing == cluster.Starting || p.Standing.Halted() {
			names = append(names, id.Name())
		}
	}
	return names
}

func (h *ProposerLearner) beginRecall() {
	round := h.driver.Status().Ballot.Round
	for _, p := range h.peers.All() {
		round = max(round, p.Recalls.Promised.Round, p.Mark.Promised.Round)
	}
	if h.recall != nil {
		round = max(round, h.recall.ballot.Round)
	}
	h.recall = &recall{
		ballot: paxos.Ballot{Round: round + 1, Member: h.self, Boot: h.boot},
		until:  h.clock.After(recallTimeout),
		next:   map[paxos.ID]paxos.Slot{},
		votes:  map[paxos.Slot]paxos.Vote{},
	}
	for _, id := range h.otherVoters() {
		h.askVotes(id, h.learner.First())
	}
}

func (h *ProposerLearner) askVotes(id paxos.ID, from paxos.Slot) {
	h.recall.next[id] = from
	h.out.Send(id, cluster.Recall{Prepare: paxos.Prepare{Ballot: h.recall.ballot, From: from}})
}

func (h *ProposerLearner) onRecalled(from paxos.ID, m cluster.Recalled) {
	r := h.recall
	if r == nil || m.Ballot != r.ballot {
		return
	}
	// Slots that the voter has trimmed must be fetched first, and another attempt made.
	if next, waiting := r.next[from]; !waiting || !m.Covers(next) {
		return
	}
	for _, v := range m.Votes {
		if r.votes[v.Slot].Ballot.Less(v.Ballot) {
			r.votes[v.Slot] = v
		}
	}
	if delete(r.next, from); m.Until != 0 {
		r.until = h.clock.After(recallTimeout)
		h.askVotes(from, m.Until)
	}
}

// onRefusal has a recall that was outbid begin again soon, but not in step with its rival.
func (h *ProposerLearner) onRefusal(m paxos.Refusal) {
	if r := h.recall; r != nil && r.ballot.Less(m.Promised) {
		r.until = min(r.until, h.clock.After(time.Duration(h.config.Random.Int64N(int64(cluster.Silence)))))
	}
}

// outcome takes the latest life of the node that the log knows of.
func (r *recall) outcome(self paxos.ID, boot uint64) *Restart {
	votes := slices.SortedFunc(maps.Values(r.votes), func(a, b paxos.Vote) int {
		switch {
		case a.Ballot == b.Ballot:
			return cmp.Compare(a.Slot, b.Slot)
		case a.Ballot.Less(b.Ballot):
			return -1
		}
		return 1
	})
	for _, v := range votes {
		if v.Value.ID.Origin == self {
			boot = max(boot, v.Value.ID.Boot)
		}
	}
	return &Restart{Ballot: r.ballot, Votes: votes, Boot: max(boot, r.ballot.Boot)}
}

// inDoubt says what the node waits for.
func (h *ProposerLearner) inDoubt() error {
	reason := "in doubt: " + h.standing.bar.Reason + ". It votes again when a quorum without it has readmitted it, or all voters are heard"
	if unheard := h.unheard(); len(unheard) > 0 {
		reason += fmt.Sprintf("; waiting for %s", strings.Join(unheard, ", "))
	}
	return Because(ErrNotReady, reason)
}
