package list

import (
	"encoding/binary"
	"slices"

	"paxosd/internal/storage/codec"
	"paxosd/rsm"
	"paxosd/rsm/internal/host"
)

// A list is stored as a head, runs of consecutive entries, and marks that date them:
//
//	Tag 'h' name                        the head, with the newest entries
//	Tag 'x' name                        in its place, the head of a deleted list
//	Tag 'r' size-of-name name end       count, then that many values
//	Tag 't' size-of-name name end       a mark: its first index, and its time
//	Tag 'd' time name                   the list has entries to drop by then
//	Tag 'u'                             when the cluster began to keep times
//	Tag 'f'                             the name and the prefix of each feed, if there is any
//
// The key of a run or a mark ends in the index just past its last entry, big-endian. So a scan that
// starts at index+1 first meets the run or mark that holds index. Small appends gather in the head
// until they are worth a run, so that the store has far fewer keys than entries, however the entries
// arrived. Times are log time, in Unix milliseconds.
//
// Format 1 has only 'h' and 'r'. Format 3 adds 'f', and labels among the values of a feed.
const (
	keyHead    = string(rune(Tag)) + "h"
	keyDeleted = string(rune(Tag)) + "x"
	keyRun     = string(rune(Tag)) + "r"
	keyMark    = string(rune(Tag)) + "t"
	keyDue     = string(rune(Tag)) + "d"
	keyUpgrade = string(rune(Tag)) + "u"
	keyFeeds   = string(rune(Tag)) + "f"
)

// Readers do not depend on these bounds, but replicas must agree on them.
const (
	// Every append copies the head's values.
	maxHeadBytes = 512

	// A run ends with the entry that reaches either bound, so reading one entry
	// of a large append does not read the rest of it.
	maxRunEntries = 256
	maxRunBytes   = 16 << 10
)

// Key gives the key that every change of a list sets or deletes. To wait for a change of the list,
// watch that key.
func Key(name string) string { return keyHead + name }

func indexKey(space, name string, end uint64) string {
	var room [64]byte
	key := codec.AppendBytes(append(room[:0], space...), name)
	return string(binary.BigEndian.AppendUint64(key, end))
}

func runKey(name string, end uint64) string { return indexKey(keyRun, name, end) }

// find gives the end and the value of the run or mark that holds index, or else of the
// next one. If there is none, end is 0.
func find(view rsm.View, space, name string, index uint64) (end uint64, stored []byte) {
	for key, value := range view.Scan(indexKey(space, name, index+1), indexKey(space, name, ^uint64(0))) {
		return keyEnd(key), slices.Clone(value)
	}
	return 0, nil
}

// keyEnd gives the end that indexKey has put in key.
func keyEnd(key string) uint64 {
	return binary.BigEndian.Uint64([]byte(key[len(key)-8:]))
}

// A run is the count entries that come before the index end.
type run struct {
	end, count uint64
	values     []byte // a field for each entry, and any labels
}

func (r run) start() uint64 { return r.end - r.count }

// from gives the part of r from index on, which must lie within it.
func (r run) from(index uint64) run {
	dropped := int(index - r.start())
	count, size := codec.Count(r.values, dropped, len(r.values))
	values := r.values[size:]
	if count < dropped { // Count met a label, which is being dropped, so store the remaining copies with their JSON
		values = nil
		r.yield(index, r.end, func(_ uint64, value []byte) bool {
			values = codec.AppendBytes(values, value)
			return true
		})
	}
	return run{end: r.end, count: r.end - index, values: values}
}

func decodeRun(end uint64, stored []byte) run {
	r := codec.NewReader(stored)
	return run{end: end, count: r.Uint(), values: r.Rest()}
}

func (r run) store(tx rsm.Tx, name string) {
	stored := binary.AppendUvarint(make([]byte, 0, binary.MaxVarintLen16+len(r.values)), r.count)
	tx.Set(runKey(name, r.end), append(stored, r.values...))
}

// A head is all that a list has apart from its older runs and marks. Format 1 stores the list's length,
// the count, and the values. Later formats store a 0, which format 1 never stored as a length; then the
// numbers, in the order of the fields here; and then the values.
type head struct {
	run // the newest entries, which end at the list's length

	first      uint64 // the first index that is not trimmed
	markFrom   uint64 // the first index of the newest mark; that mark is empty if this is the length
	markTime   uint64 // the time of the newest mark
	droppedBy  uint64 // every trimmed entry was appended before this time
	maxEntries uint64 // 0 for no bound
	maxAge     uint64 // in milliseconds; 0 for no bound
	due        uint64 // when Tidy must next look at the list, as in its 'd' key; 0 if it has none

	name, key string
	dated     bool // the head keeps times, which one of format 1 does not
	deleted   bool
}

func readHead(view rsm.View, name string) head {
	h := head{name: name, key: Key(name)}
	stored := view.Get(h.key)
	if stored == nil {
		stored = view.Get(keyDeleted + name)
		h.deleted = stored != nil
	}
	h.decode(stored)
	return h
}

func (h *head) decode(stored []byte) {
	r := codec.NewReader(stored)
	h.end = r.Uint()
	if h.end != 0 || stored == nil {
		h.run = decodeRun(h.end, r.Rest())
		return
	}
	h.dated = true
	h.end, h.count, h.first = r.Uint(), r.Uint(), r.Uint()
	h.markFrom, h.markTime, h.droppedBy = r.Uint(), r.Uint(), r.Uint()
	h.maxEntries, h.maxAge, h.due = r.Uint(), r.Uint(), r.Uint()
	h.values = r.Rest()
}

// encode gives the stored head, with more values after its own.
func (h *head) encode(more []byte) []byte {
	var room [10 * binary.MaxVarintLen64]byte
	numbers := codec.AppendUints(room[:0], h.end, h.count)
	if h.dated {
		numbers = codec.AppendUints(room[:0], 0, h.end, h.count, h.first, h.markFrom, h.markTime, h.droppedBy, h.maxEntries, h.maxAge, h.due)
	}
	return slices.Concat(numbers, h.values, more)
}

// store writes the head, with more values after its own. A deleted list then exists again.
func (h *head) store(tx rsm.Tx, more []byte) {
	if h.deleted {
		tx.Delete(keyDeleted + h.name)
	}
	tx.Set(h.key, h.encode(more))
}

// extend adds count values, a sequence of fields, to the list. It gives the new length.
func (h head) extend(tx rsm.Tx, count uint64, values []byte) uint64 {
	if h.dated || host.Format(tx) >= 2 {
		h.markAppend(tx)
		h.planTidy(tx, h.end+count)
	}
	start := h.start()
	h.end, h.count = h.end+count, h.count+count
	if len(h.values)+len(values) > maxHeadBytes {
		if len(h.values) > 0 {
			values = slices.Concat(h.values, values)
		}
		storeRuns(tx, h.name, start, values)
		h.count, h.values, values = 0, nil, nil
	}
	h.store(tx, values)
	return h.end
}

// storeRuns stores values, a sequence of fields, from index on.
func storeRuns(tx rsm.Tx, name string, index uint64, values []byte) {
	for len(values) > 0 {
		count, size := nextRun(values)
		if count == 0 {
			panic("list: the stored head of a list is malformed") // no command can do that
		}
		index += uint64(count)
		run{end: index, count: uint64(count), values: values[:size]}.store(tx, name)
		values = values[size:]
	}
}
