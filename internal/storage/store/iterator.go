package store

import (
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// These bound what the pool keeps for later readers: the idle iterators, and the number and size of the
// results that each one caches.
const (
	maxIdle       = 16
	maxFound      = 4
	maxFoundBytes = 32 << 10
	// An iterator keeps the files of its state on the disk, even after a compaction has replaced them.
	// So an idle iterator is closed after maxIdleAge.
	maxIdleAge = time.Second
)

// An iterator reads one state, for one View at a time. It is not a
// Pebble snapshot, because Install removes data from under snapshots.
type iterator struct {
	iter    *pebble.Iterator
	version uint64
	found   map[string][]byte // a cache of recent results of get
}

// get gives a value that the caller must not modify.
func (it *iterator) get(key string) ([]byte, error) {
	value, ok := it.found[key]
	if ok {
		return value, nil
	}
	it.iter.SetBounds(nil, nil)
	if !it.iter.SeekPrefixGE([]byte(key)) { // the prefix is the whole key
		return nil, it.iter.Error()
	}
	stored, err := it.iter.ValueAndErr()
	if err != nil {
		return nil, err
	}
	value = append([]byte{}, stored...)
	if len(key)+len(value) <= maxFoundBytes {
		if len(it.found) == maxFound {
			clear(it.found)
		}
		it.found[key] = value
	}
	return value, nil
}

// iteratorPool reuses iterators from reader to reader until the state changes. Many readers tend to
// want the same few keys at once, and to open an iterator and find a key costs more than the rest of a
// read.
type iteratorPool struct {
	mu sync.Mutex
	// version is odd while the state is changing. An iterator that is opened then may show the state
	// before or after the change, and is never reused: it could show a reader the old state after that
	// reader has seen the new one.
	version uint64
	idle    []*iterator // all of this version
	open    map[*iterator]struct{}
	ageing  bool // a call of expire is due
}

func (p *iteratorPool) take(db *pebble.DB) (*iterator, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.idle) - 1; last >= 0 {
		it := p.idle[last]
		p.idle[last], p.idle = nil, p.idle[:last]
		return it, nil
	}
	iter, err := db.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return nil, err
	}
	it := &iterator{iter: iter, version: p.version, found: map[string][]byte{}}
	p.open[it] = struct{}{}
	return it, nil
}

func (p *iteratorPool) release(it *iterator) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if it.version == p.version && it.version%2 == 0 && len(p.idle) < maxIdle {
		p.idle = append(p.idle, it)
		if !p.ageing {
			p.ageing = true
			time.AfterFunc(maxIdleAge, p.expire)
		}
	} else {
		p.close(it)
	}
}

// change runs f, which changes the state.
func (p *iteratorPool) change(f func() error) error {
	p.advance()
	defer p.advance()
	return f()
}

func (p *iteratorPool) advance() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.version++
	p.closeIdle()
}

// expire closes the idle iterators, and raises the version so that those in use are not reused either.
func (p *iteratorPool) expire() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.version, p.ageing = p.version+2, false
	p.closeIdle()
}

func (p *iteratorPool) closeIdle() {
	for _, it := range p.idle {
		p.close(it)
	}
	clear(p.idle)
	p.idle = p.idle[:0]
}

func (p *iteratorPool) close(it *iterator) {
	delete(p.open, it)
	_ = it.iter.Close() // its error is one that a view has reported already
}

// closeAll closes every iterator, even those in use. Call it only when nobody can use the store any
// more.
func (p *iteratorPool) closeAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for it := range p.open {
		p.close(it)
	}
	p.idle = nil
}
