package httpapi

import (
	"slices"
	"sync"

	"paxosd/rsm"
	"paxosd/rsm/list"
)

// The default reply to an append holds a window: the newest entries that fit in
// both bounds, and at least one. It depends on nothing but the list's length,
// so every node gives the same reply to a repeated request, until a trim.
const (
	windowEntries = 1000
	windowBytes   = 1 << 20 // with the commas between entries
)

// Bounds on the cache of windows. A tail is cut back to one window when it has
// grown to two, and never passes three.
const (
	maxTails     = 16
	maxTailBytes = 3 * windowBytes
)

// tails keeps the ends of a few lists as JSON, so that a window costs one copy.
// Entries never change, so nothing here can be wrong; but it may have been trimmed.
type tails struct {
	mu     sync.RWMutex
	byName map[string]*tail
}

// A tail is consecutive entries of one list, each followed by a comma.
type tail struct {
	mu     sync.Mutex
	start  uint64 // the index of the first entry
	covers uint64 // the windows of lengths from here to end() lie inside
	text   []byte
	ends   []int // of each entry in text
}

func (ts *tails) find(name string) *tail {
	ts.mu.RLock()
	defer ts.mu.RUnlock()
	return ts.byName[name]
}

func (ts *tails) add(name string) *tail {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if t := ts.byName[name]; t != nil {
		return t
	}
	if ts.byName == nil {
		ts.byName = map[string]*tail{}
	}
	if len(ts.byName) == maxTails {
		for victim := range ts.byName {
			delete(ts.byName, victim)
			break
		}
	}
	ts.byName[name] = new(tail)
	return ts.byName[name]
}

// window gives the index at which the window of a list of some length starts.
// The node must have applied that much.
func (a *API) window(name string, length uint64) (uint64, error) {
	t := a.tails.find(name)
	if t == nil {
		t = a.tails.add(name)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.covers <= length && length <= t.end() {
		return t.window(length), nil
	}
	a.readers <- struct{}{}
	defer func() { <-a.readers }()
	var from uint64
	err := a.node.ReadLocal(func(view rsm.View) (err error) {
		if length < t.covers {
			from, err = storedWindow(view, name, length)
		} else if err = t.reach(view, name, length); err == nil {
			from = t.window(length)
		}
		return err
	})
	if err != nil {
		t.reset(0, 0)
	}
	return from, err
}

// storedWindow is window without the cache.
func storedWindow(view rsm.View, name string, length uint64) (uint64, error) {
	from, size := length, -1
	for index, value := range list.Backward(view, name, length) {
		if size += len(value) + 1; from < length && (size > windowBytes || length-index > windowEntries) {
			return from, nil
		}
		from = index
	}
	if from > list.Stat(view, name).First {
		return 0, errMissing
	}
	return from, nil
}

// copy adds entries from the index from on to out, for as long as they are
// cached and out stays within a chunk. It gives the index of the next.
func (ts *tails) copy(out []byte, name string, from, to uint64) ([]byte, uint64) {
	t := ts.find(name)
	if t == nil {
		return out, from
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if from < t.start || from >= t.end() {
		return out, from
	}
	// As in fill, the entry that passes the end of the chunk is its last.
	offset := t.offset(from)
	last, _ := slices.BinarySearch(t.ends, offset+chunkBytes-len(out))
	to = min(to, t.end(), t.start+uint64(last)+1)
	if t.offset(to)-t.offset(to-1) > chunkBytes {
		to-- // a large value is left to fill, which counts it
	}
	return append(out, t.text[offset:t.offset(to)]...), to
}

func (t *tail) end() uint64 { return t.start + uint64(len(t.ends)) }

// offset gives the place of an entry in text.
func (t *tail) offset(index uint64) int {
	if index == t.start {
		return 0
	}
	return t.ends[index-t.start-1]
}

func (t *tail) window(length uint64) uint64 {
	from := max(t.start, length-min(length, windowEntries))
	if earliest := t.offset(length) - 1 - windowBytes; t.offset(from) < earliest {
		before, _ := slices.BinarySearch(t.ends, earliest)
		from = min(t.start+uint64(before)+1, length-1)
	}
	return from
}

func (t *tail) reset(start, covers uint64) {
	t.start, t.covers, t.text, t.ends = start, covers, t.text[:0], t.ends[:0]
}

// reach makes t cover length, which lies past its end.
func (t *tail) reach(view rsm.View, name string, length uint64) error {
	if len(t.ends) > 2*windowEntries || len(t.text) > 2*windowBytes {
		t.trim()
	}
	if length-t.end() <= windowEntries {
		// Reading on past length serves the rest of the batch too.
		t.extend(view, name, t.end()+windowEntries)
	}
	if t.end() >= length {
		return nil
	}
	from, err := storedWindow(view, name, length)
	if err != nil {
		return err
	}
	t.reset(from, length)
	if t.extend(view, name, length); t.end() < length {
		return errMissing
	}
	return nil
}

func (t *tail) extend(view rsm.View, name string, to uint64) {
	for _, value := range list.Entries(view, name, t.end(), to) {
		if len(t.text)+len(value) >= maxTailBytes {
			return
		}
		t.text = asElement(t.text, 0, value)
		t.ends = append(t.ends, len(t.text))
	}
}

// trim drops what comes before the newest window. A longer list's window never
// starts earlier, so t still covers every length from its end on.
func (t *tail) trim() {
	from := t.window(t.end())
	cut := t.offset(from)
	t.text = slices.Delete(t.text, 0, cut)
	t.ends = slices.Delete(t.ends, 0, int(from-t.start))
	for i := range t.ends {
		t.ends[i] -= cut
	}
	t.start = from
	t.covers = t.end()
}
