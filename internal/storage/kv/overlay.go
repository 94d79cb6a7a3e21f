package kv

import "slices"

// An Overlay is a Store that keeps its writes in memory, on top of a base that it only reads. It lets a
// log be applied to a state on disk without changing that state.
type Overlay struct {
	base    Reader
	written *Memory
	deleted map[string]bool // the keys that are deleted from base
	ranges  []Write         // the ranges that are deleted from base, sorted and disjoint
}

// NewOverlay gives a store that begins as base.
func NewOverlay(base Reader) *Overlay {
	return &Overlay{base: base, written: NewMemory(), deleted: map[string]bool{}}
}

// Get implements Reader.
func (o *Overlay) Get(key string) ([]byte, error) {
	if value, err := o.written.Get(key); value != nil || o.hides(key) {
		return value, err
	}
	return o.base.Get(key)
}

// Scan implements Reader. visit must not call Commit.
func (o *Overlay) Scan(start, end string, visit func(key string, value []byte) bool) error {
	more := true
	// visitWritten goes through the overlay's own keys from start up to a bound, and moves start there.
	visitWritten := func(bound string) {
		o.written.tree.AscendRange(Write{Key: start}, Write{Key: bound}, func(w Write) bool {
			more = visit(w.Key, slices.Clone(w.Value))
			return more
		})
		start = bound
	}
	err := o.base.Scan(start, end, func(key string, value []byte) bool {
		visitWritten(key)
		if more && !o.hides(key) && !o.written.tree.Has(Write{Key: key}) {
			more = visit(key, value)
		}
		return more
	})
	if err == nil && more {
		visitWritten(end)
	}
	return err
}

// Commit implements Store.
func (o *Overlay) Commit(writes []Write) error {
	for _, w := range writes {
		switch {
		case w.End != "":
			o.deleteRange(w.Key, w.End)
		case w.Value == nil:
			o.deleted[w.Key] = true
		}
	}
	return o.written.Commit(writes)
}

func (o *Overlay) hides(key string) bool {
	i := o.rangeAfter(key)
	return o.deleted[key] || i < len(o.ranges) && o.ranges[i].Key <= key
}

// rangeAfter gives the index of the first range that ends after key.
func (o *Overlay) rangeAfter(key string) int {
	i, _ := slices.BinarySearchFunc(o.ranges, key, func(r Write, key string) int {
		if r.End > key {
			return 1
		}
		return -1
	})
	return i
}

func (o *Overlay) deleteRange(start, end string) {
	if start >= end {
		return
	}
	first := o.rangeAfter(start)
	last := first
	for ; last < len(o.ranges) && o.ranges[last].Key < end; last++ {
		start, end = min(start, o.ranges[last].Key), max(end, o.ranges[last].End)
	}
	o.ranges = slices.Replace(o.ranges, first, last, Write{Key: start, End: end})
}
