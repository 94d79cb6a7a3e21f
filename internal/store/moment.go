package store

import (
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// Bounds on what is kept for the next reader.
const (
	maxIdle       = 16
	maxFound      = 4
	maxFoundBytes = 32 << 10
	// An iterator keeps the files of its moment on the disk, also once compaction has
	// dropped them.
	maxIdleAge = time.Second
)

// A moment reads one state, for one View at a time. It is an iterator and not a
// Pebble snapshot, because Install removes data from under snapshots.
type moment struct {
	iter    *pebble.Iterator
	version uint64
	found   map[string][]byte // some results of get
}

// get gives a value that the caller must not modify.
func (m *moment) get(key string) ([]byte, error) {
	value, ok := m.found[key]
	if ok {
		return value, nil
	}
	m.iter.SetBounds(nil, nil)
	if !m.iter.SeekPrefixGE([]byte(key)) { // the prefix is the whole key
		return nil, m.iter.Error()
	}
	stored, err := m.iter.ValueAndErr()
	if err != nil {
		return nil, err
	}
	if value = append([]byte{}, stored...); len(key)+len(value) <= maxFoundBytes {
		if len(m.found) == maxFound {
			clear(m.found)
		}
		m.found[key] = value
	}
	return value, nil
}

// moments passes a moment on from reader to reader until the state changes.
// Readers come in crowds that want the same few keys, and to open an iterator
// and find a key costs more than the rest of a read.
type moments struct {
	mu sync.Mutex
	// version is odd during a change. A moment from then may be of either side of
	// it, and to pass that on could show a reader the new state and then the old.
	version uint64
	idle    []*moment // all of this version
	open    map[*moment]struct{}
	ageing  bool // a call of expire is due
}

func (ms *moments) take(db *pebble.DB) (*moment, error) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if last := len(ms.idle) - 1; last >= 0 {
		m := ms.idle[last]
		ms.idle[last], ms.idle = nil, ms.idle[:last]
		return m, nil
	}
	iter, err := db.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return nil, err
	}
	m := &moment{iter: iter, version: ms.version, found: map[string][]byte{}}
	ms.open[m] = struct{}{}
	return m, nil
}

func (ms *moments) release(m *moment) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if m.version == ms.version && m.version%2 == 0 && len(ms.idle) < maxIdle {
		ms.idle = append(ms.idle, m)
		if !ms.ageing {
			ms.ageing = true
			time.AfterFunc(maxIdleAge, ms.expire)
		}
	} else {
		ms.close(m)
	}
}

// change runs f, which changes the state.
func (ms *moments) change(f func() error) error {
	ms.advance()
	defer ms.advance()
	return f()
}

func (ms *moments) advance() {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	ms.version++
	ms.closeIdle()
}

// expire sees to it that no moment from before now is passed on.
func (ms *moments) expire() {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	ms.version, ms.ageing = ms.version+2, false
	ms.closeIdle()
}

func (ms *moments) closeIdle() {
	for _, m := range ms.idle {
		ms.close(m)
	}
	clear(ms.idle)
	ms.idle = ms.idle[:0]
}

func (ms *moments) close(m *moment) {
	delete(ms.open, m)
	_ = m.iter.Close() // it repeats an error that a view has reported
}

// closeAll is for a store that nobody can use any more.
func (ms *moments) closeAll() {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	for m := range ms.open {
		ms.close(m)
	}
	ms.idle = nil
}
