package handler

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// recallTimeout is how long a recall waits for an answer before it begins again.
const recallTimeout = 4 * cluster.PeerTimeout

// A recall is one attempt at phase 1 against every other voter, by a node in doubt. That
// ends all ballots that the node may have answered, and it takes up the highest vote in
// each slot. A value that was chosen with a vote that it has lost has another voter, and
// so is among those.
type recall struct {
	ballot paxos.Ballot
	until  time.Duration
	next   map[paxos.ID]paxos.Slot // the slot from which each voter has yet to tell
	votes  map[paxos.Slot]paxos.Vote
}

func (d *doubt) tickRecall() error {
	if d.recall == nil || d.clock.Reached(d.recall.until) {
		d.beginRecall()
	}
	if len(d.recall.next) > 0 {
		return nil
	}
	d.log.Warn("every other voter has been heard, and this node votes again with what they remember", "reason", d.standing.reason())
	return d.recall.outcome(d.self, d.replica.LastOf(d.self).Boot)
}

// otherVoters gives those of every membership that still matters, but for any that has
// been contradicted, whose history is over.
func (d *doubt) otherVoters() (voters []paxos.ID) {
	for _, era := range d.eras() {
		for _, m := range era.Members {
			p := d.peers.Find(m.ID)
			if m.Votes() && p != nil && p.Standing != cluster.Contradicted && !slices.Contains(voters, m.ID) {
				voters = append(voters, m.ID)
			}
		}
	}
	return voters
}

// unheard names the voters that could not answer a recall now.
func (d *doubt) unheard() (names []string) {
	for _, id := range d.otherVoters() {
		p := d.peers.Find(id)
		if !p.Reachable || p.Format < 2 || p.Disagrees() || p.Standing == cluster.Starting || p.Standing.Halted() {
			names = append(names, id.Name())
		}
	}
	return names
}

func (d *doubt) beginRecall() {
	round := d.driver.Status().Ballot.Round
	for _, p := range d.peers.All() {
		round = max(round, p.Remembers.Promised.Round, p.Mark.Promised.Round)
	}
	if d.recall != nil {
		round = max(round, d.recall.ballot.Round)
	}
	d.recall = &recall{
		ballot: paxos.Ballot{Round: round + 1, Member: d.self, Boot: d.boot},
		until:  d.clock.After(recallTimeout),
		next:   map[paxos.ID]paxos.Slot{},
		votes:  map[paxos.Slot]paxos.Vote{},
	}
	for _, id := range d.otherVoters() {
		d.askVotes(id, d.learner.First())
	}
}

func (d *doubt) askVotes(id paxos.ID, from paxos.Slot) {
	d.recall.next[id] = from
	d.out.Send(id, cluster.Recall{Prepare: paxos.Prepare{Ballot: d.recall.ballot, From: from}})
}

func (d *doubt) onRecalled(from paxos.ID, m cluster.Recalled) {
	r := d.recall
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
		r.until = d.clock.After(recallTimeout)
		d.askVotes(from, m.Until)
	}
}

// onRefusal has a recall that was outbid begin again soon, but not in step with its rival.
func (d *doubt) onRefusal(m paxos.Refusal) {
	if r := d.recall; r != nil && r.ballot.Less(m.Promised) {
		r.until = min(r.until, d.clock.After(time.Duration(d.config.Random.Int64N(int64(cluster.PeerTimeout)))))
	}
}

// outcome takes the latest incarnation of the node that the log knows of.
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
