package list

import (
	"encoding/binary"
	"iter"
	"slices"

	"paxosd/rsm"
	"paxosd/rsm/internal/field"
)

// A list is stored as runs of consecutive entries, and a head:
//
//	Tag 'r' size-of-name name end       count, then that many values
//	Tag 'h' name                        length, count, then the newest count values
//
// A run's key holds the index just past its last entry, big-endian, so a scan
// that starts at index+1 meets the run that holds index first. A run is written
// once. Small appends gather in the head until they are worth a run, so that
// the store has far fewer keys than entries, however the entries arrived.
const (
	keyHead = 'h'
	keyRun  = 'r'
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

func headKey(name string) string {
	return string(rune(Tag)) + string(rune(keyHead)) + name
}

func runKey(name string, end uint64) string {
	var room [64]byte
	key := field.Append(append(room[:0], Tag, keyRun), name)
	return string(binary.BigEndian.AppendUint64(key, end))
}

// runEnd is the inverse of runKey.
func runEnd(key string) uint64 {
	return binary.BigEndian.Uint64([]byte(key[len(key)-8:]))
}

// A run is the count entries that come before the index end. A list's head is
// the run that ends at its length.
type run struct {
	end, count uint64
	values     []byte // a field for each entry
}

func (r run) start() uint64 { return r.end - r.count }

func decodeRun(end uint64, stored []byte) run {
	r := field.NewReader(stored)
	return run{end: end, count: r.Uint(), values: r.Rest()}
}

func decodeHead(stored []byte) run {
	r := field.NewReader(stored)
	length := r.Uint()
	return decodeRun(length, r.Rest())
}

// extend adds count values, a sequence of fields, to the list that has the
// given head under key. It gives the new length.
func extend(tx rsm.Tx, name, key string, head run, count uint64, values []byte) uint64 {
	length := head.end + count
	if len(head.values)+len(values) > maxHeadBytes {
		if head.count > 0 {
			values = slices.Concat(head.values, values)
		}
		storeRuns(tx, name, head.start(), values)
		head, count, values = run{}, 0, nil
	}
	stored := make([]byte, 0, binary.MaxVarintLen64+binary.MaxVarintLen16+len(head.values)+len(values))
	stored = binary.AppendUvarint(binary.AppendUvarint(stored, length), head.count+count)
	tx.Set(key, append(append(stored, head.values...), values...))
	return length
}

// storeRuns stores values, a sequence of fields, from index on.
func storeRuns(tx rsm.Tx, name string, index uint64, values []byte) {
	for len(values) > 0 {
		count, size := field.Count(values, maxRunEntries, maxRunBytes)
		if count == 0 {
			panic("list: the stored head of a list is malformed") // no command can do that
		}
		index += uint64(count)
		stored := binary.AppendUvarint(make([]byte, 0, binary.MaxVarintLen16+size), uint64(count))
		tx.Set(runKey(name, index), append(stored, values[:size]...))
		values = values[size:]
	}
}

// Length gives the number of entries in a list: 0 if it was never appended to.
func Length(view rsm.View, name string) uint64 {
	return decodeHead(view.Get(headKey(name))).end
}

// Entries yields the index and value of each entry of a list, from index from
// up to but not including to, or to the list's end if that comes first. A value
// is valid only until the next is yielded, and must not be modified.
func Entries(view rsm.View, name string, from, to uint64) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		if from >= to {
			return
		}
		head := decodeHead(view.Get(headKey(name)))
		if yieldRuns(view, name, from, min(to, head.start()), yield) {
			head.yield(from, to, yield)
		}
	}
}

// yieldRuns yields the entries in [from, to), none of which is in the head. It
// reports whether it reached to.
func yieldRuns(view rsm.View, name string, from, to uint64, yield func(uint64, []byte) bool) bool {
	if from >= to {
		return true
	}
	// The newest few entries are the usual question, and a Get is cheaper than
	// a Scan.
	if to-from <= maxRunEntries {
		if last := decodeRun(to, view.Get(runKey(name, to))); last.start() <= from {
			return last.yield(from, to, yield)
		}
	}
	for key, stored := range view.Scan(runKey(name, from+1), runKey(name, ^uint64(0))) {
		// A run that is missing, as on a failed disk, ends the entries early:
		// a later one must never be taken for the next.
		r := decodeRun(runEnd(key), stored)
		if r.start() > from || !r.yield(from, to, yield) {
			return false
		}
		if from = r.end; from >= to {
			return true
		}
	}
	return false
}

// yield yields the part of r that lies in [from, to), and reports whether the
// caller wants more.
func (r run) yield(from, to uint64, yield func(uint64, []byte) bool) bool {
	values := field.NewReader(r.values)
	for index := r.start(); values.More() && index < to; index++ {
		if value := values.Bytes(); index >= from && !yield(index, value) {
			return false
		}
	}
	return true
}

// Backward yields the entries below the index to, newest first. A value must
// not be modified.
func Backward(view rsm.View, name string, to uint64) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		r := decodeHead(view.Get(headKey(name)))
		if 0 < to && to < r.start() {
			r = run{}
			for key, stored := range view.Scan(runKey(name, to), runKey(name, ^uint64(0))) {
				r = decodeRun(runEnd(key), slices.Clone(stored))
				break
			}
		}
		var values [][]byte
		for next := min(to, r.end); next > 0 && r.start() <= next; {
			values = values[:0]
			r.yield(0, next, func(_ uint64, value []byte) bool {
				values = append(values, value)
				return true
			})
			for _, value := range slices.Backward(values) {
				if next--; !yield(next, value) {
					return
				}
			}
			if r = decodeRun(next, view.Get(runKey(name, next))); r.count == 0 {
				return
			}
		}
	}
}
