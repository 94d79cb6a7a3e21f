package list

import (
	"encoding/binary"
	"time"

	"paxosd/internal/storage/codec"
	"paxosd/rsm"
	"paxosd/rsm/internal/host"
)

// markSpan is how closely entries are dated, in milliseconds.
const markSpan = 1000

// A mark dates entries: those in [from, end) were appended within markSpan after time. Each later mark
// of a list has a later time.
type mark struct{ from, end, time uint64 }

func millis(t time.Time) uint64 { return uint64(max(t.UnixMilli(), 0)) }

// upgradeTime gives the time at which all the entries of format 1 count as appended, since that format
// stored no times. The first call stores the present log time. If tx does not tell its format, more
// undated entries may yet come, so it stores an empty value, which only stops [NeedsTidy] from asking
// again.
func upgradeTime(tx rsm.Tx) uint64 {
	if stored, size := binary.Uvarint(tx.Get(keyUpgrade)); size > 0 {
		return stored
	}
	now, stored := millis(tx.Time()), []byte{}
	if host.Format(tx) != 0 {
		stored = codec.AppendUints(nil, now)
	}
	tx.Set(keyUpgrade, stored)
	return now
}

// date turns the head of a new list, or a head of format 1, into one that keeps times. It also corrects
// a head whose newest mark is in the future.
func (h *head) date(tx rsm.Tx) {
	if !h.dated {
		h.dated, h.markTime = true, upgradeTime(tx)
	}
	if now := millis(tx.Time()); h.markTime > now {
		h.redate(tx, now)
	}
}

// redate repairs the marks after a restore has set log time back. The entries that are dated after now
// count as appended now. Otherwise they would outlive their MaxAge by as much as log time had run
// ahead.
func (h *head) redate(tx rsm.Tx, now uint64) {
	from := h.search(tx, now+markSpan)
	host.Discard(tx, indexKey(keyMark, h.name, from+1), indexKey(keyMark, h.name, h.markFrom+1))
	h.markFrom, h.markTime, h.droppedBy = from, now, min(h.droppedBy, now)
	h.setDue(tx, min(h.due, now))
}

// markAppend dates the entries that are about to be appended. If the newest mark is too old to cover
// them, it stores that mark under its own key and begins a new one in the head.
func (h *head) markAppend(tx rsm.Tx) {
	h.date(tx)
	now := millis(tx.Time())
	if h.markFrom < h.end && now < h.markTime+markSpan {
		return
	}
	if max(h.markFrom, h.first) < h.end {
		tx.Set(indexKey(keyMark, h.name, h.end), codec.AppendUints(nil, h.markFrom, h.markTime))
	}
	h.markFrom, h.markTime = h.end, now
}

// markOf gives the mark that covers an entry. The entry must not be trimmed.
func (h *head) markOf(view rsm.View, index uint64) mark {
	if index >= h.markFrom {
		return mark{h.markFrom, h.end, h.markTime}
	}
	end, stored := find(view, keyMark, h.name, index)
	if end == 0 { // only a failed disk hides a mark, and the node then discards the result
		return mark{0, h.end, h.markTime}
	}
	r := codec.NewReader(stored)
	return mark{from: r.Uint(), end: end, time: r.Uint()}
}

// search gives the index of the first untrimmed entry that may have been appended at or after a time,
// or the list's length if there is none.
func (h *head) search(view rsm.View, time uint64) uint64 {
	low, high := h.first, h.end
	for low < high {
		middle := low + (high-low)/2
		if m := h.markOf(view, middle); m.time+markSpan > time {
			high = min(max(m.from, low), middle)
		} else {
			low = m.end
		}
	}
	return low
}

// Since gives the index of a list's first entry that was appended at or after a log time. Entries are
// dated to the second, so the index may be that of an entry up to a second older. If there is no such
// entry, Since gives the list's length. kept is false if such an entry may have been trimmed. Entries
// from before the cluster's format rose to 2 count as appended at that moment.
func Since(view rsm.View, name string, t time.Time) (index uint64, kept bool) {
	h := readHead(view, name)
	if !h.dated {
		var size int
		h.markTime, size = binary.Uvarint(view.Get(keyUpgrade))
		if size <= 0 {
			return 0, true
		}
	}
	return h.search(view, millis(t)), h.droppedBy <= millis(t)
}
