package sim

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"paxosd/internal/engine/bundle"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

// The oracle sees every message as it is sent, lost or not. From the votes alone
// it knows what is chosen, no later than any node can, and applies that to a
// replica of its own. It takes no part in the protocol.
type oracle struct {
	world *world

	ballots   map[paxos.Ballot]*process // who used each
	values    map[paxos.ValueID][]byte
	proposals map[paxos.Slot][]*proposal
	claims    map[paxos.ID]*acceptorClaims
	stored    map[paxos.ID]paxos.Slot // the slot through which each directory's store is durable

	founded time.Time // when the cluster was founded, by the clock that was furthest ahead
	state   *kv.Memory
	replica *replica.Replica
	eras    paxos.Schedule // every membership so far
	hashes  []uint64       // after each slot
}

type proposal struct {
	ballot  paxos.Ballot
	value   paxos.Value
	voters  []paxos.ID
	chosen  bool
	takenUp bool // a learner may count a vote for it that a recall took up, and that was never cast
}

// acceptorClaims are what an acceptor has told others, and so must stand by.
type acceptorClaims struct {
	promised paxos.Ballot
	votes    map[paxos.Slot]paxos.Ballot
	highest  paxos.Slot
	recalled paxos.Ballot // the ballot of its last recall; its votes below this may have been taken up, not cast
}

func newOracle(w *world, state *kv.Memory) *oracle {
	o := &oracle{
		world:     w,
		ballots:   map[paxos.Ballot]*process{},
		values:    map[paxos.ValueID][]byte{},
		proposals: map[paxos.Slot][]*proposal{},
		claims:    map[paxos.ID]*acceptorClaims{},
		stored:    map[paxos.ID]paxos.Slot{},
		state:     state,
		hashes:    []uint64{0},
	}
	o.replica, _ = replica.Open(o.state, w.execute) // memory does not fail
	return o
}

func (o *oracle) applied() paxos.Slot { return o.replica.Applied }

// quorum repeats the rule of [paxos.Members.Quorum], so that the oracle does not share a mistake in that code.
func quorum(members paxos.Members, in func(paxos.ID) bool) bool {
	margin := 0
	for _, m := range members {
		if m.ID.Vacant() {
			continue
		}
		if in(m.ID) {
			margin += m.Weight
		} else {
			margin -= m.Weight
		}
	}
	return margin > 0
}

func (o *oracle) onMessage(from *process, m *paxos.Message) {
	switch m.Body.(type) {
	case paxos.Prepare, paxos.Promise, paxos.Accept, paxos.Accepted, paxos.Probe, paxos.Probed, paxos.Forward:
		o.onAct(from)
	}
	if o.world.unchecked || m.Cluster != o.replica.Cluster && from.host.stray {
		return
	}
	switch body := m.Body.(type) {
	case paxos.Prepare:
		o.onBallot(from, body.Ballot)
	case paxos.Accept:
		o.onProposal(body)
	case paxos.Promise:
		o.onPromise(m.From, body)
	case paxos.Accepted:
		o.onPromised(m.From, body.Ballot)
		o.onVote(m.From, body.Slot, body.Ballot)
		o.world.paths.count(voteTold, m.To != body.Ballot.Member)
	case paxos.Forward:
		o.world.paths.count(relayed, body.Value.ID.Origin != m.From)
	case paxos.Handover:
		o.world.paths[handedOver]++
	case paxos.Chosen:
		o.world.paths[logFetched]++
	}
}

func (o *oracle) onBallot(from *process, b paxos.Ballot) {
	if user := o.ballots[b]; user == nil {
		o.ballots[b] = from
	} else if user != from {
		o.world.fail(FreshBallots, "%s uses ballot %v, as it did before it restarted", from.host.name, b)
	}
}

func (o *oracle) find(slot paxos.Slot, b paxos.Ballot) *proposal {
	for _, p := range o.proposals[slot] {
		if p.ballot == b {
			return p
		}
	}
	return nil
}

func (o *oracle) onProposal(m paxos.Accept) {
	if p := o.find(m.Slot, m.Ballot); p != nil {
		if p.value.ID != m.Value.ID {
			o.world.fail(OneValue, "ballot %v proposes both %v and %v in slot %d", m.Ballot, p.value.ID, m.Value.ID, m.Slot)
		}
		return
	}
	for _, v := range append(bundle.Batches(m.Value), m.Value) {
		if data, known := o.values[v.ID]; known && !bytes.Equal(data, v.Data) {
			o.world.fail(OnlyProposed, "two different values are called %v", v.ID)
		}
		o.values[v.ID] = v.Data
	}
	earlier := o.proposals[m.Slot]
	o.world.paths.count(voteAdopted, !m.Value.IsNoop() && slices.ContainsFunc(earlier, func(p *proposal) bool {
		return p.value.ID == m.Value.ID && p.ballot.Member != m.Ballot.Member
	}))
	o.proposals[m.Slot] = append(earlier, &proposal{ballot: m.Ballot, value: m.Value})
	if m.Slot <= o.applied() {
		o.judge(m.Slot)
	}
}

func (o *oracle) claimsOf(id paxos.ID) *acceptorClaims {
	said := o.claims[id]
	if said == nil {
		said = &acceptorClaims{votes: map[paxos.Slot]paxos.Ballot{}}
		o.claims[id] = said
	}
	return said
}

func (o *oracle) onPromised(id paxos.ID, b paxos.Ballot) {
	said := o.claimsOf(id)
	if b.Less(said.promised) {
		o.world.fail(PromisesKept, "%s has promised ballot %v, and now grants %v", id.Name(), said.promised, b)
	}
	said.promised = b
}

func (o *oracle) onPromise(id paxos.ID, m paxos.Promise) {
	o.onPromised(id, m.Ballot)
	o.world.paths.count(promisePaged, m.Until != 0)
	last := o.claimsOf(id).highest
	if m.Until != 0 {
		last = m.Until - 1
	}
	o.checkVotes(id, m.Votes, m.From, last, "its promise")
	for _, v := range m.Votes {
		p := o.find(v.Slot, v.Ballot)
		if p != nil && (p.value.ID != v.Value.ID || !bytes.Equal(p.value.Data, v.Value.Data)) {
			o.world.fail(OnlyProposed, "%s reports a vote in slot %d that ballot %v did not ask for", id.Name(), v.Slot, v.Ballot)
		}
		// Below format 3, a learner cannot tell a vote that was taken up from a vote that was cast.
		takenUp := v.Ballot.Less(o.claimsOf(id).recalled)
		if p != nil && takenUp && m.Recalls == nil && !p.chosen && !slices.Contains(p.voters, id) {
			p.takenUp = true
		}
		if m.Recalls == nil || !takenUp {
			o.onVote(id, v.Slot, v.Ballot)
		}
	}
}

// checkVotes checks that votes, which an acceptor shows for the slots first to last, include every vote that the
// acceptor has told of before, or a higher one.
func (o *oracle) checkVotes(id paxos.ID, votes []paxos.Vote, first, last paxos.Slot, where string) {
	said := o.claimsOf(id)
	for slot := first; slot <= last; slot++ {
		var shown paxos.Ballot
		for ; len(votes) > 0 && votes[0].Slot <= slot; votes = votes[1:] {
			if votes[0].Slot == slot {
				shown = votes[0].Ballot
			}
		}
		if cast := said.votes[slot]; shown.Less(cast) {
			o.world.fail(VotesKept, "%s voted in slot %d under ballot %v, and %s lacks that vote", id.Name(), slot, cast, where)
		}
	}
}

func (o *oracle) onVote(id paxos.ID, slot paxos.Slot, b paxos.Ballot) {
	p, said := o.find(slot, b), o.claimsOf(id)
	if p == nil {
		o.world.fail(OnlyProposed, "%s votes in slot %d under ballot %v, which proposed nothing there", id.Name(), slot, b)
		return
	}
	if slices.Contains(p.voters, id) {
		return
	}
	said.votes[slot], said.highest = b, max(said.highest, slot)
	p.voters = append(p.voters, id)
	if slot <= o.applied() {
		o.judge(slot)
	}
	for o.world.Violation == nil {
		winner := o.judge(o.applied() + 1)
		if winner == nil {
			break
		}
		o.apply(winner)
	}
}

// judge gives the lowest proposal that a quorum has voted for in a slot, whose membership must be known. It checks
// that every higher proposal has the same value, which is Lamport's P2b.
func (o *oracle) judge(slot paxos.Slot) (winner *proposal) {
	for _, p := range o.proposals[slot] {
		p.chosen = p.chosen || quorum(o.eras.At(slot), func(id paxos.ID) bool { return slices.Contains(p.voters, id) })
		if p.chosen && (winner == nil || p.ballot.Less(winner.ballot)) {
			winner = p
		}
	}
	for _, p := range o.proposals[slot] {
		// If the winner has a vote that was taken up, a higher ballot may propose another value, because that vote
		// may break a promise to the higher ballot. But the higher ballot must then not be chosen.
		if winner != nil && winner.ballot.Less(p.ballot) && (p.chosen || !winner.takenUp) && p.value.ID != winner.value.ID {
			o.world.fail(OneValue, "slot %d chose %v under ballot %v, and ballot %v proposes %v there",
				slot, winner.value.ID, winner.ballot, p.ballot, p.value.ID)
		}
	}
	return winner
}

func (o *oracle) apply(p *proposal) {
	w, slot, format := o.world, o.applied()+1, o.replica.Format
	w.noteChosen(slot, p)
	w.paths.count(noopChosen, p.value.IsNoop())
	w.paths.count(chosenTwice, slices.ContainsFunc(bundle.Batches(p.value), func(b paxos.Value) bool { return o.replica.Spent(b.ID) }))
	w.paths.count(bundled, bundle.Is(p.value.ID))
	if bundle.Is(p.value.ID) && format < 3 {
		w.fail(OnlyProposed, "slot %d holds a bundle, which format %d does not have", slot, format)
	}
	if _, err := o.replica.Apply(paxos.Entry{Slot: slot, Value: p.value}); err != nil {
		w.fail(OnlyProposed, "%v", err)
	}
	w.paths.count(formatRose, o.replica.Format > format)
	w.checkLogTime(never)
	o.hashes = append(o.hashes, o.replica.Hash)
	w.history.states = append(w.history.states, w.history.model)
	if era := o.replica.Schedule.Latest(); era.From != o.eras.Latest().From {
		o.eras = append(o.eras, paxos.Era{From: slot + paxos.Alpha, Members: era.Members})
		w.onMembership(o.eras[len(o.eras)-2].Members, era)
	}
}

func (o *oracle) onStatus(h *host, s *handler.Status) {
	if o.replica.Cluster == "" && o.world.wallClock(h).After(o.founded) {
		o.founded = o.world.wallClock(h)
	}
	if s.Cluster != "" && o.replica.Cluster == "" {
		meta, _ := replica.ReadMeta(h.store) // the node has just written it
		_ = o.replica.Adopt(meta.Charter)
		o.eras = slices.Clone(o.replica.Schedule)
	}
	w := o.world
	if w.operator.refounded && s.Cluster != "" {
		h.stray = s.Cluster != o.replica.Cluster
	}
	if votes(s) {
		h.votedAt = w.now
		o.onVoting(h.process)
		w.onVoting(h)
	}
	// A node that was ever harmed is not blameless. Its loss can come to light twice, since a peer that knows of the
	// loss may be down during the first doubt.
	blameless := w.sound(h.id) && w.dir(h.id).harmedWith == nil
	switch {
	case w.unchecked || h.stray:
	case s.Cluster != "" && s.Cluster != o.replica.Cluster:
		w.fail(OneCluster, "%s is in cluster %s, and others are in %s", h.name, s.Cluster, o.replica.Cluster)
	case s.Standing == cluster.InDoubt && blameless:
		w.fail(NoFalseAlarm, "%s is in doubt, though nothing has happened to its disk", h.name)
	case s.Applied > o.applied():
		w.fail(SameReplicas, "%s has applied slot %d, and no quorum has voted for any value there", h.name, o.applied()+1)
	case h.store.wrong:
		if s.Hash == o.hashes[s.Applied] {
			h.process.excused, h.process.pongs = s.Mismatches, 0
			// The hash is right again: a crash has undone the writes that differed, and the replay has got them
			// right.
			h.store.disputed = h.store.disputed && s.Applied < h.store.seenBy
		}
	case s.Standing == cluster.Duplicate && (h.isClone || h.clonedAt != 0):
	case s.Standing == cluster.Contradicted && (w.dir(h.id).halted || o.outvoted(h.process)):
		w.dir(h.id).halted = true
	case s.Standing.Halted():
		w.fail(NoFalseAlarm, "%s is %s", h.name, s.Standing)
	case s.Hash != o.hashes[s.Applied]:
		w.fail(SameReplicas, "after slot %d, the state of %s is not what the chosen values make", s.Applied, h.name)
	case s.Mismatches > 0 && !w.operator.spoiled:
		w.fail(SameReplicas, "%s reports that a peer's state differs from its own", h.name)
	}
	if s.Standing == cluster.InDoubt {
		w.dir(h.id).doubted = true
	}
}

// outvoted reports whether a process has heard from so many members with a wrong state that the other members are no
// quorum.
func (o *oracle) outvoted(p *process) bool {
	return len(p.metWrong) > 0 && !quorum(o.eras.At(p.status.Applied+1), func(id paxos.ID) bool { return !slices.Contains(p.metWrong, id) })
}

func votes(s *handler.Status) bool {
	return s.Standing == cluster.Good || s.Standing == cluster.Stalled
}

// onDamage checks that a node which reports damage has a reason. A node with no identity is excused: it has set its
// damage aside, and may have ended before it had a new log.
func (o *oracle) onDamage(h *host, damage error) {
	if w := o.world; !w.unchecked && h.id != "" && w.whole(h.id) {
		w.fail(NoFalseAlarm, "%s finds damage, though nothing has happened to its disk: %v", h.name, damage)
	}
}

// onStored is called when all of a host's store is durable.
func (o *oracle) onStored(h *host) {
	meta, err := replica.ReadMeta(h.store)
	if err != nil {
		o.world.fail(SameReplicas, "%s: %v", h.name, err)
	}
	o.stored[h.id] = meta.Applied
}

// checkStore compares every key of a node that has applied all that is chosen.
func (o *oracle) checkStore(h *host) {
	if !maps.Equal(contents(h.store), contents(o.state)) {
		o.world.fail(SameReplicas, "in the end, the store of %s is not what the chosen values make", h.name)
	}
}

func contents(store kv.Reader) map[string]string {
	all := map[string]string{}
	_ = store.Scan("", "\xff", func(key string, value []byte) bool { // memory does not fail
		all[key] = string(value)
		return true
	})
	return all
}
