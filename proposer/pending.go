package proposer

import (
	"slices"

	"paxosd/internal/engine/bundle"
	"paxosd/paxos"
)

// pending holds the values that a proposer must still get chosen.
type pending struct {
	values  []pendingValue // oldest first
	bundles bool           // several values may share a slot, as one bundle
	bundled uint64         // how many bundles have been made; it numbers the next
}

type pendingValue struct {
	value  paxos.Value
	slot   paxos.Slot // where it was last proposed; 0 if nowhere yet
	placed bool       // it is in flight under the current ballot
}

func (q *pending) index(id paxos.ValueID) int {
	return slices.IndexFunc(q.values, func(p pendingValue) bool { return p.value.ID == id })
}

func (q *pending) add(v paxos.Value) {
	if q.index(v.ID) < 0 {
		q.values = append(q.values, pendingValue{value: v})
	}
}

func (q *pending) drop(match func(paxos.ValueID) bool) {
	q.values = slices.DeleteFunc(q.values, func(p pendingValue) bool { return match(p.value.ID) })
}

// unplaced gives the oldest value that needs a slot. If bundles are allowed, it joins to that value as
// many of the next as fit in a page.
func (q *pending) unplaced(self paxos.ID, boot uint64) (paxos.Value, bool) {
	var taken []paxos.Value
	size := 0
	for _, p := range q.values {
		if p.placed {
			continue
		}
		size += len(p.value.Data)
		if len(taken) > 0 && (!q.bundles || size > paxos.PageBytes) {
			break
		}
		taken = append(taken, p.value)
	}
	switch len(taken) {
	case 0:
		return paxos.Value{}, false
	case 1:
		return taken[0], true
	}
	q.bundled++
	return bundle.Join(self, boot, q.bundled, taken), true
}

// contents gives the values that are proposed or chosen when v is. For a bundle, these are its batches
// and also v itself: another program that uses this package may give a node a name that only looks like
// the origin of a bundle.
func contents(v paxos.Value) []paxos.Value {
	if bundle.Is(v.ID) {
		return append(bundle.Batches(v), v)
	}
	return bundle.Batches(v)
}

// place notes that v is proposed in slot. It reports whether v is or holds a pending value that has
// been proposed before.
func (q *pending) place(v paxos.Value, slot paxos.Slot) (retry bool) {
	for _, batch := range contents(v) {
		if i := q.index(batch.ID); i >= 0 {
			p := &q.values[i]
			retry = retry || p.slot != 0
			p.slot, p.placed = slot, true
		}
	}
	return retry
}

// unplace makes every value need a slot again, as it does under a new ballot.
func (q *pending) unplace() {
	for i := range q.values {
		q.values[i].placed = false
	}
}

// onChosen drops the values that e has chosen, and reports whether a pending value has lost its slot to
// them.
func (q *pending) onChosen(e paxos.Entry) (lost bool) {
	for _, batch := range contents(e.Value) {
		q.drop(func(id paxos.ValueID) bool { return id == batch.ID })
	}
	return slices.ContainsFunc(q.values, func(p pendingValue) bool { return p.slot == e.Slot })
}
