package proposer

import (
	"slices"

	"paxosd/paxos"
)

// pending holds the values that a proposer must still get chosen, oldest first.
type pending []pendingValue

type pendingValue struct {
	value  paxos.Value
	slot   paxos.Slot // where it was last proposed; 0 if nowhere yet
	placed bool       // it is in flight under the current ballot
}

func (q pending) index(id paxos.ValueID) int {
	return slices.IndexFunc(q, func(p pendingValue) bool { return p.value.ID == id })
}

func (q *pending) add(v paxos.Value) {
	if q.index(v.ID) < 0 {
		*q = append(*q, pendingValue{value: v})
	}
}

func (q *pending) drop(match func(paxos.ValueID) bool) {
	*q = slices.DeleteFunc(*q, func(p pendingValue) bool { return match(p.value.ID) })
}

// unplaced gives the oldest value that needs a slot.
func (q pending) unplaced() (paxos.Value, bool) {
	for _, p := range q {
		if !p.placed {
			return p.value, true
		}
	}
	return paxos.Value{}, false
}

// place notes that a value is proposed in slot, and reports whether that is a
// retry of a pending one.
func (q pending) place(id paxos.ValueID, slot paxos.Slot) (retry bool) {
	i := q.index(id)
	if i < 0 {
		return false
	}
	retry = q[i].slot != 0
	q[i].slot, q[i].placed = slot, true
	return retry
}

// unplace makes every value need a slot again, as it does under a new ballot.
func (q pending) unplace() {
	for i := range q {
		q[i].placed = false
	}
}

// onChosen drops the value that was chosen, and reports whether another one lost
// its slot to it.
func (q *pending) onChosen(e paxos.Entry) (lost bool) {
	q.drop(func(id paxos.ValueID) bool { return id == e.Value.ID })
	return slices.ContainsFunc(*q, func(p pendingValue) bool { return p.slot == e.Slot })
}
