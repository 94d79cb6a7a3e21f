package learner

import (
	"slices"

	"paxosd/paxos"
)

// slotOverhead is about what a slot takes in memory besides its value's data.
const slotOverhead = 128

// OnFetch answers a peer that is behind with a page of Chosen, or with Trimmed if that peer needs
// a snapshot. It returns nil if this learner knows no more than the peer.
func (l *Learner) OnFetch(m paxos.Fetch) paxos.Body {
	if m.From >= l.first {
		return nil
	}
	if !l.Holds(m.From) {
		return paxos.Trimmed{Through: l.trimmed()}
	}
	var page paxos.Chosen
	size := 0
	for slot := m.From; slot < l.first && size < paxos.PageBytes && len(page.Entries) < paxos.PageSlots; slot++ {
		value := l.at(slot)
		page.Entries = append(page.Entries, paxos.Entry{Slot: slot, Value: value})
		size += len(value.Data)
	}
	return page
}

// Holds reports whether a Fetch from slot would need no snapshot.
func (l *Learner) Holds(slot paxos.Slot) bool { return slot > l.trimmed() }

// Cut finds where to cut the log to keep a tail that ends at slot end, starts
// no earlier than slot start, and takes at most size bytes. It returns the last
// slot before that tail.
func (l *Learner) Cut(start, end paxos.Slot, size int) paxos.Slot {
	slot := end
	for ; slot >= start && slot > l.trimmed(); slot-- {
		size -= slotOverhead + len(l.at(slot).Data)
		if size < 0 {
			break
		}
	}
	return slot
}

// Trim forgets the values through a slot that has been handed over.
func (l *Learner) Trim(through paxos.Slot) {
	if through > l.trimmed() {
		l.log = slices.Delete(l.log, 0, int(through-l.trimmed()))
	}
}

// trimmed is the last slot before the log.
func (l *Learner) trimmed() paxos.Slot { return l.first - 1 - paxos.Slot(len(l.log)) }

func (l *Learner) at(slot paxos.Slot) paxos.Value { return l.log[slot-l.trimmed()-1] }
