package datadir

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"paxosd/internal/engine/bundle"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/kv"
	"paxosd/internal/storage/store"
	"paxosd/paxos"
	"paxosd/rsm"
)

// Findings tells an operator what a salvaged backup is made of.
type Findings struct {
	Summary  string
	Warnings []string // set even when Salvage fails
}

// Salvage writes a backup of all that can still be read from the directories of stopped nodes, and
// changes none of the directories. It applies the logs to the newest undamaged state, in memory. Unless
// clusterID is empty, the directories must belong to that cluster.
//
// Each slot gets the value that a log knows to be chosen, or else the value of the highest vote, as in
// phase 1. But the survivors are no quorum. So a value whose vote was outbid may still have been
// chosen, and acknowledged, in a slot that no survivor has seen. Such values are applied too, at the
// next gap in the slots or else at the end.
func Salvage(w io.Writer, machine rsm.Machine, dirs []string, clusterID string) (Findings, error) {
	s := survivors{cluster: clusterID, clusterFrom: "the backup that was asked for"}
	defer s.close()
	summary, err := s.salvage(w, machine, dirs)
	return Findings{summary, s.warnings}, err
}

func (s *survivors) salvage(w io.Writer, machine rsm.Machine, dirs []string) (summary string, err error) {
	for _, dir := range dirs {
		if err := s.add(dir); err != nil {
			return "", err
		}
	}
	if len(dirs) > 1 {
		if err := s.checkAgreement(); err != nil {
			return "", err
		}
	}
	state, origin, err := s.base(machine)
	if err != nil {
		return "", err
	}
	r := &replay{}
	r.Replica, err = replica.Open(state, machine)
	if err != nil {
		return "", err
	}
	base := r.Applied
	if err := r.plan(s.logs); err != nil {
		return "", err
	}
	if base == 0 && len(r.slots) == 0 {
		return "", errors.New("these directories show no write")
	}
	if err := r.run(s.highestSlot); err != nil {
		return "", err
	}
	if r.lost != nil {
		s.warn("these slots are on none of the disks: %s. Any writes in them are lost, and later entries may have other indexes than they had", strings.Join(r.lost, ", "))
	}
	summary = fmt.Sprintf("%s; from the logs, batches known to be chosen: %d, only voted for: %d", origin, r.chosen, r.voted)
	if unread := s.unread(r.Schedule.Latest().Members); unread != nil {
		summary += "; no log was read of " + strings.Join(unread, ", ")
	}
	return summary, store.ExportFrom(state, w)
}

// base gives the state to apply the logs to, and says where it is from.
func (s *survivors) base(machine rsm.Machine) (state kv.Store, origin string, err error) {
	newest, err := s.newestState()
	if err != nil {
		return nil, "", err
	}
	if newest != nil {
		return kv.NewOverlay(newest), fmt.Sprintf("the state after slot %d, from %s", newest.Applied, newest.path), nil
	}
	// A young cluster's log still reaches back to the empty state.
	var charter cluster.Charter
	for _, log := range s.logs {
		charter.Format = max(charter.Format, log.Format)
	}
	state = kv.NewMemory()
	empty, err := replica.Open(state, machine)
	if err != nil {
		return nil, "", err
	}
	return state, "only what the logs show", empty.Adopt(charter)
}

// A replay applies what the logs hold beyond a state.
type replay struct {
	*replica.Replica
	slots  map[paxos.Slot]choice
	outbid []paxos.Vote // votes for batches that are in no slot's choice, in order of slot

	byOrigin map[paxos.ID][]paxos.Value // each node's batches, in order of boot number
	unsure   bool                       // some slot so far is missing or has only a vote, so any value may have been chosen in it

	chosen, voted int      // how many batches were applied that were known to be chosen, and that were only voted for
	lost          []string // runs of slots that no log shows
}

// A choice is the value for one slot.
type choice struct {
	paxos.Vote
	chosenIn string // the path of a log that knows it to be chosen, if one does
}

// plan picks a value for each slot beyond the state, and collects the batches that were voted for and
// are in none of those values.
func (r *replay) plan(logs []foundLog) error {
	r.slots = map[paxos.Slot]choice{}
	var votes []paxos.Vote
	for _, log := range logs {
		votes = append(votes, log.Acceptor.Votes...)
	}
	slices.SortStableFunc(votes, func(a, b paxos.Vote) int { return cmp.Compare(a.Slot, b.Slot) })
	for _, v := range votes {
		if best, ok := r.slots[v.Slot]; !ok || best.Ballot.Less(v.Ballot) {
			r.slots[v.Slot] = choice{Vote: v}
		}
	}
	for _, log := range logs {
		for _, e := range log.Chosen {
			if other := r.slots[e.Slot]; other.chosenIn != "" && other.Value.ID != e.Value.ID {
				return fmt.Errorf("%s and %s differ in slot %d: leave one out", other.chosenIn, log.path, e.Slot)
			}
			r.slots[e.Slot] = choice{paxos.Vote{Slot: e.Slot, Value: e.Value}, log.path}
		}
	}
	maps.DeleteFunc(r.slots, func(slot paxos.Slot, _ choice) bool { return slot <= r.Applied })

	var all []paxos.Vote
	for _, slot := range slices.Sorted(maps.Keys(r.slots)) {
		all = append(all, byBatch(r.slots[slot].Vote)...)
	}
	placed := map[paxos.ValueID]bool{}
	for _, v := range all {
		placed[v.Value.ID] = true
	}
	r.outbid = slices.DeleteFunc(byBatch(votes...), func(v paxos.Vote) bool { return placed[v.Value.ID] || r.gone(v.Value.ID.Origin) })

	all = slices.Concat(r.outbid, all)
	slices.SortStableFunc(all, func(a, b paxos.Vote) int {
		return cmp.Or(cmp.Compare(a.Value.ID.Boot, b.Value.ID.Boot), cmp.Compare(a.Slot, b.Slot))
	})
	r.byOrigin = map[paxos.ID][]paxos.Value{}
	for _, v := range all {
		r.byOrigin[v.Value.ID.Origin] = append(r.byOrigin[v.Value.ID.Origin], v.Value)
	}
	return nil
}

// byBatch gives a vote for each batch in the votes.
func byBatch(votes ...paxos.Vote) (split []paxos.Vote) {
	for _, v := range votes {
		for _, batch := range bundle.Batches(v.Value) {
			split = append(split, paxos.Vote{Slot: v.Slot, Ballot: v.Ballot, Value: batch})
		}
	}
	return split
}

// gone reports whether a node had left the cluster by the slot of the base state. The node has proposed
// nothing since, so any of its values that the state lacks was never acknowledged.
func (r *replay) gone(id paxos.ID) bool {
	return slices.Contains(r.Retired, id) &&
		!slices.ContainsFunc(r.Schedule.Since(r.Applied+1), func(e paxos.Era) bool { return e.Members.Has(id) })
}

// run applies the plan. The slots through highestSlot are known to have been in use, and are reported
// as lost if no log shows them.
func (r *replay) run(highestSlot paxos.Slot) error {
	next := r.Applied + 1
	for _, slot := range slices.Sorted(maps.Keys(r.slots)) {
		r.noteLost(next, slot-1)
		r.unsure = r.unsure || slot > next || r.slots[slot].chosenIn == ""
		// A missing slot is where an outbid value has most likely won.
		if slot > next {
			if err := r.applyOutbid(slot); err != nil {
				return err
			}
		}
		r.Applied = max(r.Applied, slot-1)
		count := &r.voted
		if r.slots[slot].chosenIn != "" {
			count = &r.chosen
		}
		if err := r.apply(r.slots[slot].Value, count); err != nil {
			return err
		}
		next = slot + 1
	}
	r.noteLost(next, highestSlot)
	r.unsure = true
	return r.applyOutbid(next)
}

// applyOutbid applies the batches that were outbid in the slots below before.
func (r *replay) applyOutbid(before paxos.Slot) error {
	for ; len(r.outbid) > 0 && r.outbid[0].Slot < before; r.outbid = r.outbid[1:] {
		if v := r.outbid[0].Value; !r.Spent(v.ID) {
			if err := r.apply(v, &r.voted); err != nil {
				return err
			}
		}
	}
	return nil
}

// applyEarlierStarts applies the batches from earlier incarnations of v's origin, since the replica
// would skip them once v is applied. It leaves out the batches in before, which precede v in its own
// slot.
func (r *replay) applyEarlierStarts(v paxos.ValueID, before []paxos.Value) error {
	// Remove a batch from the list only once it is spent. This function recurses through apply, and the
	// call for an incarnation in between must find the batch too.
	for len(r.byOrigin[v.Origin]) > 0 && r.Spent(r.byOrigin[v.Origin][0].ID) {
		r.byOrigin[v.Origin] = r.byOrigin[v.Origin][1:]
	}
	for _, earlier := range r.byOrigin[v.Origin] {
		if earlier.ID.Boot >= v.Boot {
			break
		}
		if !r.Spent(earlier.ID) && !slices.ContainsFunc(before, func(b paxos.Value) bool { return b.ID == earlier.ID }) {
			if err := r.apply(earlier, &r.voted); err != nil {
				return err
			}
		}
	}
	return nil
}

// apply applies v in the next slot, and adds to count the batches of v that take effect.
func (r *replay) apply(v paxos.Value, count *int) error {
	batches := bundle.Batches(v)
	for i, batch := range batches {
		if r.unsure {
			if err := r.applyEarlierStarts(batch.ID, batches[:i]); err != nil {
				return err
			}
		}
	}
	for _, batch := range batches {
		if !r.Spent(batch.ID) {
			*count++
		}
	}
	_, err := r.Apply(paxos.Entry{Slot: r.Applied + 1, Value: v})
	return err
}

func (r *replay) noteLost(first, last paxos.Slot) {
	switch {
	case first == last:
		r.lost = append(r.lost, fmt.Sprint(first))
	case first < last:
		r.lost = append(r.lost, fmt.Sprintf("%d to %d", first, last))
	}
}
