package list

import (
	"iter"
	"slices"
	"time"

	"paxosd/internal/storage/codec"
	"paxosd/rsm"
	"paxosd/rsm/internal/host"
)

// Length gives the index of a list's next entry: 0 if it was never appended to.
func Length(view rsm.View, name string) uint64 { return readHead(view, name).end }

// Info describes a list. It has the entries from index First up to Length.
type Info struct {
	First, Length uint64
	Retention     Retention
}

// Seek gives the first index at or after from that is not trimmed, and reports whether
// there is a gap between the two. A reader that asked for from must be told of a gap.
func (i Info) Seek(from uint64) (next uint64, gap bool) {
	return max(from, i.First), from < i.First
}

func (h *head) info() Info {
	return Info{h.first, h.end, Retention{h.maxEntries, time.Duration(h.maxAge) * time.Millisecond}}
}

// Stat describes one list.
func Stat(view rsm.View, name string) Info {
	h := readHead(view, name)
	return h.info()
}

// All yields by name the lists whose names start with prefix and, unless after is empty,
// come after that. A list exists from its first append, retention or [SetFeed] until it is deleted.
func All(view rsm.View, prefix, after string) iter.Seq2[string, Info] {
	return func(yield func(string, Info) bool) {
		for key, stored := range view.Scan(host.Range(keyHead, prefix, after)) {
			var h head
			h.decode(stored)
			if !yield(key[len(keyHead):], h.info()) {
				return
			}
		}
	}
}

// Entries yields the index and value of each entry of a list, from index from
// up to but not including to, or to the list's end if that comes first. A value
// is valid only until the next is yielded, and must not be modified. If from has
// been trimmed, it yields nothing.
func Entries(view rsm.View, name string, from, to uint64) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		if from >= to {
			return
		}
		head := readHead(view, name)
		next, gap := head.info().Seek(from)
		if gap {
			return
		}
		reachedHead := yieldRuns(view, name, next, min(to, head.start()), yield)
		if reachedHead {
			head.yield(next, to, yield)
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
		r := decodeRun(keyEnd(key), stored)
		if r.start() > from || !r.yield(from, to, yield) {
			return false
		}
		from = r.end
		if from >= to {
			return true
		}
	}
	return false
}

// yield yields the part of r that lies in [from, to), and reports whether the
// caller wants more.
func (r run) yield(from, to uint64, yield func(uint64, []byte) bool) bool {
	values := codec.NewReader(r.values)
	var copied label
	for index := r.start(); values.More() && index < to; index++ {
		value := values.Bytes()
		if value == nil {
			copied = readLabel(&values)
			value = values.Bytes()
		}
		if copied.count > 0 {
			if index >= from {
				value = copied.entry(value)
			}
			copied.index, copied.count = copied.index+1, copied.count-1
		}
		if index >= from && !yield(index, value) {
			return false
		}
	}
	return true
}

// Backward yields the entries below the index to that are not trimmed, newest
// first. A value must not be modified.
func Backward(view rsm.View, name string, to uint64) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		h := readHead(view, name)
		r := h.run
		if h.first < to && to < r.start() {
			r = decodeRun(find(view, keyRun, name, to-1))
		}
		var values [][]byte
		for next := min(to, r.end); next > h.first && r.start() <= next; {
			values = values[:0]
			r.yield(0, next, func(_ uint64, value []byte) bool {
				values = append(values, value)
				return true
			})
			for _, value := range slices.Backward(values) {
				next--
				if !yield(next, value) {
					return
				}
			}
			r = decodeRun(next, view.Get(runKey(name, next)))
			if r.count == 0 {
				return
			}
		}
	}
}

// countedBytes is how many bytes of a list [Size] reads and counts before it asks the store for an
// estimate instead.
const countedBytes = 64 << 10

// Size gives roughly how many bytes a list takes. For a long list, that is the store's estimate of its
// space on disk, which may lack the last few megabytes. The estimate differs between nodes, so a state
// machine must not call Size.
func Size(view rsm.View, name string) uint64 {
	h := readHead(view, name)
	size := uint64(len(h.values))
	start, end := runKey(name, h.first+1), runKey(name, h.start()+1)
	estimator, estimates := view.(host.Estimator)
	for _, run := range view.Scan(start, end) {
		size += uint64(len(run))
		if estimates && size >= countedBytes {
			return max(size, estimator.Estimate(start, end))
		}
	}
	return size
}
