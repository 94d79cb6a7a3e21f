package httpapi

import (
	"slices"
	"sync"

	"paxosd/rsm"
	"paxosd/rsm/list"
)

// By default, the reply to an append shows a window of the list: the newest entries that fit in both of these
// bounds, and at least one entry. The window depends only on the list's length after the append. So every node gives
// the same reply to a repeated request, unless the list has been trimmed since.
const (
	windowEntries = 1000
	windowBytes   = 1 << 20 // with the commas between entries
)

// Bounds on the cache of windows. A list's cached entries are cut back to one window when they have grown to two,
// and never pass maxCachedBytes.
const (
	maxCachedLists = 16
	maxCachedBytes = 3 * windowBytes
)

// windowCache keeps the newest entries of a few lists as JSON, so that a window costs one copy. Entries never
// change, so a cached entry is never wrong. But it may have been trimmed, and callers must check that.
type windowCache struct {
	mu     sync.RWMutex
	byName map[string]*cachedWindow
}

// A cachedWindow is consecutive entries of one list, each followed by a comma.
type cachedWindow struct {
	mu     sync.Mutex
	start  uint64 // the index of the first entry
	covers uint64 // the window of every length from covers to end() is cached whole
	text   []byte
	ends   []int // where each entry ends in text
}

func (wc *windowCache) find(name string) *cachedWindow {
	wc.mu.RLock()
	defer wc.mu.RUnlock()
	return wc.byName[name]
}

func (wc *windowCache) add(name string) *cachedWindow {
	wc.mu.Lock()
	defer wc.mu.Unlock()
	if w := wc.byName[name]; w != nil {
		return w
	}
	if wc.byName == nil {
		wc.byName = map[string]*cachedWindow{}
	}
	if len(wc.byName) == maxCachedLists {
		for victim := range wc.byName {
			delete(wc.byName, victim)
			break
		}
	}
	wc.byName[name] = new(cachedWindow)
	return wc.byName[name]
}

// window gives the index at which the window starts when the list has that length. This node must have applied the
// list up to that length.
func (a *API) window(name string, length uint64) (uint64, error) {
	w := a.windows.find(name)
	if w == nil {
		w = a.windows.add(name)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.covers <= length && length <= w.end() {
		return w.window(length), nil
	}
	var from uint64
	err := a.readLocal(func(view rsm.View) (err error) {
		if length < w.covers {
			from, err = storedWindow(view, name, length)
		} else if err = w.reach(view, name, length); err == nil {
			from = w.window(length)
		}
		return err
	})
	if err != nil {
		w.reset(0, 0)
	}
	return from, err
}

// storedWindow works out where a window starts from the store, without the cache.
func storedWindow(view rsm.View, name string, length uint64) (uint64, error) {
	from, size := length, -1
	for index, value := range list.Backward(view, name, length) {
		size += len(value) + 1
		if from < length && (size > windowBytes || length-index > windowEntries) {
			return from, nil
		}
		from = index
	}
	if from > list.Stat(view, name).First {
		return 0, errMissing
	}
	return from, nil
}

// copy appends the cached entries in [from, to) to out, until one is not cached or out has grown to a chunk. It
// gives the index of the next entry.
func (wc *windowCache) copy(out []byte, name string, from, to uint64) ([]byte, uint64) {
	w := wc.find(name)
	if w == nil {
		return out, from
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if from < w.start || from >= w.end() {
		return out, from
	}
	// As in fill, the entry that passes the end of the chunk is its last.
	offset := w.offset(from)
	last, _ := slices.BinarySearch(w.ends, offset+chunkBytes-len(out))
	to = min(to, w.end(), w.start+uint64(last)+1)
	if w.offset(to)-w.offset(to-1) > chunkBytes {
		to-- // leave a large value to fill, which counts it in api.largeValues
	}
	return append(out, w.text[offset:w.offset(to)]...), to
}

func (w *cachedWindow) end() uint64 { return w.start + uint64(len(w.ends)) }

// offset gives the place of an entry in text.
func (w *cachedWindow) offset(index uint64) int {
	if index == w.start {
		return 0
	}
	return w.ends[index-w.start-1]
}

func (w *cachedWindow) window(length uint64) uint64 {
	from := max(w.start, length-min(length, windowEntries))
	if earliest := w.offset(length) - 1 - windowBytes; w.offset(from) < earliest {
		before, _ := slices.BinarySearch(w.ends, earliest)
		from = min(w.start+uint64(before)+1, length-1)
	}
	return from
}

func (w *cachedWindow) reset(start, covers uint64) {
	w.start, w.covers, w.text, w.ends = start, covers, w.text[:0], w.ends[:0]
}

// reach extends or refills w so that it holds the window of length, which lies past w's end.
func (w *cachedWindow) reach(view rsm.View, name string, length uint64) error {
	if len(w.ends) > 2*windowEntries || len(w.text) > 2*windowBytes {
		w.trim()
	}
	if length-w.end() <= windowEntries {
		// Read past length too, since the other appends of the same batch will ask for their windows next.
		w.extend(view, name, w.end()+windowEntries)
	}
	if w.end() >= length {
		return nil
	}
	from, err := storedWindow(view, name, length)
	if err != nil {
		return err
	}
	w.reset(from, length)
	w.extend(view, name, length)
	if w.end() < length {
		return errMissing
	}
	return nil
}

func (w *cachedWindow) extend(view rsm.View, name string, to uint64) {
	for _, value := range list.Entries(view, name, w.end(), to) {
		if len(w.text)+len(value) >= maxCachedBytes {
			return
		}
		w.text = asElement(w.text, 0, value)
		w.ends = append(w.ends, len(w.text))
	}
}

// trim drops the entries before the newest window. A window's start never moves back as the list grows, so w still
// covers every length from its end on.
func (w *cachedWindow) trim() {
	from := w.window(w.end())
	cut := w.offset(from)
	w.text = slices.Delete(w.text, 0, cut)
	w.ends = slices.Delete(w.ends, 0, int(from-w.start))
	for i := range w.ends {
		w.ends[i] -= cut
	}
	w.start = from
	w.covers = w.end()
}
