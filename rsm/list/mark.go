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

// A mark says that the entries from one index up to another were appended within markSpan
// of a time. The times of a list's marks only grow.
type mark struct{ from, end, time uint64 }

func millis(t time.Time) uint64 { return uint64(max(t.UnixMilli(), 0)) }

// upgradeTime gives the time that stands for all entries of format 1, and sets it if this
// is the first to ask. Where the format is not known, more such entries may yet come, so
// it only notes that it was asked.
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

// date makes a head of format 1, or that of a new list, one that keeps times.
func (h *head) date(tx rsm.Tx) {
	if !h.dated {
		h.dated, h.markTime = true, upgradeTime(tx)
	}
	if now := millis(tx.Time()); h.markTime > now {
		h.redate(tx, now)
	}
}

// redate follows a restore that has put log time back. The entries that are dated after now
// count as appended now, or no age would reach them for as long as log time had run ahead.
func (h *head) redate(tx rsm.Tx, now uint64) {
	from := h.search(tx, now+markSpan)
	host.Discard(tx, indexKey(keyMark, h.name, from+1), indexKey(keyMark, h.name, h.markFrom+1))
	h.markFrom, h.markTime, h.droppedBy = from, now, min(h.droppedBy, now)
	h.setDue(tx, min(h.due, now))
}

// markAppend has the newest mark cover what is appended now.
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

// markOf gives the mark of an entry that is kept.
func (h *head) markOf(view rsm.View, index uint64) mark {
	if index >= h.markFrom {
		return mark{h.markFrom, h.end, h.markTime}
	}
	end, stored := find(view, keyMark, h.name, index)
	if end == 0 { // the disk has failed, and no use is made of the answer
		return mark{0, h.end, h.markTime}
	}
	r := codec.NewReader(stored)
	return mark{from: r.Uint(), end: end, time: r.Uint()}
}

// search gives the first kept entry that may have been appended at or after a time.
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

// Since gives the index of a list's first entry that was appended at or after a log time,
// or of one up to a second older. If there is none, it gives the length. It reports false
// if that entry has been trimmed. Entries from before the cluster's format rose to 2 count
// as appended then.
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
