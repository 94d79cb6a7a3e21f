package learner

import (
	"testing"

	"paxosd/paxos"
)

// withLog gives a learner that was restarted after so many slots, each with data of a size.
func withLog(slots paxos.Slot, size int) *Learner {
	var known []paxos.Entry
	data := make([]byte, size)
	for slot := range slots {
		known = append(known, paxos.Entry{Slot: slot + 1, Value: paxos.Value{ID: value(uint64(slot + 1)).ID, Data: data}})
	}
	return New(slots, known)
}

func TestTheLogIsSentInOrderAndInPages(t *testing.T) {
	for size, want := range map[int]int{0: paxos.PageSlots, paxos.PageBytes / 2: 2} {
		page := withLog(2*paxos.PageSlots, size).OnFetch(paxos.Fetch{From: 1}).(paxos.Chosen).Entries
		if len(page) != want {
			t.Errorf("of values of %d bytes, a page has %d", size, len(page))
		}
		for _, e := range page {
			if e.Value.ID.Seq != uint64(e.Slot) {
				t.Fatalf("slot %d has the value of slot %d", e.Slot, e.Value.ID.Seq)
			}
		}
	}
}

func TestTheLogFromBeforeASnapshotIsNotServedAsItsSlots(t *testing.T) {
	l := withLog(3, 0)
	l.Skip(9)
	if reply := l.OnFetch(paxos.Fetch{From: 9}); reply != (paxos.Trimmed{Through: 9}) {
		t.Errorf("a fetch gave %v", reply)
	}
}

func TestATailIsCutAtItsStartOrItsSizeWhicheverComesFirst(t *testing.T) {
	const each = slotOverhead + 100
	l := withLog(9, 100)
	l.Trim(2)
	for _, c := range []struct {
		start paxos.Slot
		size  int
		want  paxos.Slot
	}{{5, 9 * each, 4}, {5, 2 * each, 6}, {5, 2*each - 1, 7}, {1, 9 * each, 2}} {
		if got := l.Cut(c.start, 8, c.size); got != c.want {
			t.Errorf("a tail of %d bytes in slots %d to 8 begins after slot %d, want %d", c.size, c.start, got, c.want)
		}
	}
}
