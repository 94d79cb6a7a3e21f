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
	// An iterator keeps the files of its state on the disk, also once compaction has
	// dropped them.
	maxIdleAge = time.Second
)

// An iterator reads one state, for one View at a time. It is not a
// Pebble snapshot, because Install removes data from under snapshots.
type iterator struct {
	iter    *pebble.Iterator
	version uint64
	found   map[string][]byte // some results of get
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

// iteratorPool passes an iterator on from reader to reader until the state changes.
// Readers come in crowds that want the same few keys, and to open an iterator
// and find a key costs more than the rest of a read.
type iteratorPool struct {
	mu sync.Mutex
	// version is odd during a change. An iterator from then may be of either side of
	// it, and to pass that on could show a reader the new state and then the old.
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

// expire sees to it that no iterator from before now is passed on.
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
	_ = it.iter.Close() // it repeats an error that a view has reported
}

// closeAll is for a store that nobody can use any more.
func (p *iteratorPool) closeAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for it := range p.open {
		p.close(it)
	}
	p.idle = nil
}
