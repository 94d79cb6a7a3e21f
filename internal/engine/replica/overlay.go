package replica

import (
	"cmp"
	"slices"

	"paxosd/internal/storage/kv"
)

const (
	// maxCached bounds the bytes that an overlay caches from earlier slots. It is enough for the keys
	// that most slots read and write.
	maxCached    = 1 << 20
	cellOverhead = 128
)

// An overlay buffers one slot's writes to the keys under a prefix, and reads through to the store for
// other keys, which it caches. It can undo the writes since the last savepoint.
type overlay struct {
	store  kv.Reader
	prefix string
	err    error // the first error that the store gave

	cells   map[string]cell
	cached  int      // about how many bytes cells holds
	written []string // the dirty keys, in the order of their first writes
	undo    []priorCell
}

type cell struct {
	value []byte // nil if there is no such key
	dirty bool   // written in this slot, and not yet flushed
}

// A priorCell is what a key's cell was before a write. known is false if the key had no cell.
type priorCell struct {
	key   string
	cell  cell
	known bool
}

func newOverlay(store kv.Reader, prefix string) overlay {
	return overlay{store: store, prefix: prefix, cells: map[string]cell{}}
}

func (o *overlay) get(key string) []byte {
	if c, ok := o.cells[key]; ok {
		return c.value
	}
	value, err := o.store.Get(o.prefix + key)
	o.err = cmp.Or(o.err, err)
	o.cells[key] = cell{value: value}
	o.cached += cellOverhead + len(key) + len(value)
	return value
}

func (o *overlay) set(key string, value []byte) {
	prior, known := o.cells[key]
	o.undo = append(o.undo, priorCell{key, prior, known})
	if !prior.dirty {
		o.written = append(o.written, key)
	}
	o.cells[key] = cell{value: value, dirty: true}
}

// savepoint keeps the writes so far: a later rollback does not undo them.
func (o *overlay) savepoint() {
	clear(o.undo)
	o.undo = o.undo[:0]
}

// rollback takes back the writes since the savepoint.
func (o *overlay) rollback() {
	for _, prior := range slices.Backward(o.undo) {
		if !prior.cell.dirty {
			o.written = o.written[:len(o.written)-1]
		}
		o.cells[prior.key] = prior.cell
		if !prior.known {
			delete(o.cells, prior.key)
		}
	}
	o.savepoint()
}

// flush adds the slot's writes to writes, which the caller must commit.
func (o *overlay) flush(writes []kv.Write) []kv.Write {
	for _, key := range o.written {
		value := o.cells[key].value
		writes = append(writes, kv.Write{Key: o.prefix + key, Value: value})
		o.cells[key] = cell{value: value}
		o.cached += cellOverhead + len(key) + len(value)
	}
	o.written = o.written[:0]
	o.savepoint()
	if o.cached > maxCached {
		o.emptyCache()
	}
	return writes
}

func (o *overlay) emptyCache() {
	clear(o.cells)
	o.cached = 0
}
