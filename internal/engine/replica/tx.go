package replica

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"paxosd/internal/storage/kv"
	"paxosd/rsm"
)

const (
	userPrefix = "u/"
	userEnd    = "u0"

	// These are the limits that [rsm.Tx] states. They are below the store's own, so that a command that
	// exceeds them is refused, and does not stop every replica with an error of the store.
	maxKey   = 16 << 10
	maxValue = 64 << 20
)

// StoreKey gives the key in the store of a state machine's key.
func StoreKey(key string) string { return userPrefix + key }

// A View is the [rsm.View] of a store.
type View struct {
	Store kv.Reader
	// Err is the first error of the store. If it is set, what was read is wrong.
	Err error
}

// Get implements [rsm.View].
func (v *View) Get(key string) []byte {
	value, err := v.Store.Get(userPrefix + key)
	v.Err = cmp.Or(v.Err, err)
	return value
}

// Scan implements [rsm.View].
func (v *View) Scan(start, end string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		bound := userEnd
		if end != "" {
			bound = userPrefix + end
		}
		err := v.Store.Scan(userPrefix+start, bound, func(key string, value []byte) bool {
			return yield(key[len(userPrefix):], value)
		})
		v.Err = cmp.Or(v.Err, err)
	}
}

// Estimate gives about the space on disk of the keys from start up to end, or 0 if the store cannot say.
func (v *View) Estimate(start, end string) uint64 {
	if store, ok := v.Store.(interface {
		Estimate(start, end string) uint64
	}); ok {
		return store.Estimate(userPrefix+start, userPrefix+end)
	}
	return 0
}

// tx is the [rsm.Tx] of one slot. It copies every slice that passes to or from the machine. If a
// machine modified a shared slice, the effect would depend on what this node has cached and on who else
// holds the batch, and replicas would differ.
type tx struct {
	overlay
	slot     uint64
	time     time.Time
	format   uint64
	discards []kv.Write
	copied   int64 // the bytes that the slot's commands have reported to Copied
	oversize error // set if the running command has written a key or a value over the limit
}

// run gives a command to the machine, and takes its writes back if it fails.
func (t *tx) run(machine rsm.Machine, command []byte) ([]byte, error) {
	t.oversize = nil
	discards := len(t.discards)
	result, err := machine(t, private(command))
	if err = cmp.Or(t.oversize, err); err != nil {
		t.rollback()
		t.discards = t.discards[:discards]
		return nil, err
	}
	t.savepoint()
	return private(result), nil
}

// private copies b, with no spare capacity. Only nil gives nil.
func private(b []byte) []byte {
	if b == nil {
		return nil
	}
	c := make([]byte, len(b))
	copy(c, b)
	return c
}

// flush adds the slot's writes to writes, and after them its discards.
func (t *tx) flush(writes []kv.Write) []kv.Write {
	writes = append(t.overlay.flush(writes), t.discards...)
	if len(t.discards) > 0 {
		t.emptyCache()
	}
	t.discards = t.discards[:0]
	return writes
}

// Format, Copied and Discard are for the built-in machines; see rsm/internal/host.
func (t *tx) Format() uint64 { return t.format }

func (t *tx) Copied(bytes int) { t.copied += int64(bytes) }

func (t *tx) Discard(start, end string) {
	if start < end {
		t.discards = append(t.discards, kv.Write{Key: StoreKey(start), End: StoreKey(end)})
	}
}

func (t *tx) Slot() uint64 { return t.slot }

func (t *tx) Time() time.Time { return t.time }

func (t *tx) Get(key string) []byte { return private(t.get(key)) }

func (t *tx) Set(key string, value []byte) {
	if value == nil {
		value = []byte{}
	}
	t.write(key, value)
}

func (t *tx) Delete(key string) { t.write(key, nil) }

func (t *tx) write(key string, value []byte) {
	if len(key) > maxKey || len(value) > maxValue {
		t.oversize = fmt.Errorf("a key may have %d bytes and a value %d; the command wrote %d and %d",
			maxKey, maxValue, len(key), len(value))
		return
	}
	t.set(key, private(value))
}

// Scan merges the slot's writes into the store's keys.
func (t *tx) Scan(start, end string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		own := t.writesIn(start, end)
		stored := View{Store: t.store}
		defer func() { t.err = cmp.Or(t.err, stored.Err) }()
		for key, value := range stored.Scan(start, end) {
			shadowed := false
			for ; len(own) > 0 && own[0].Key <= key; own = own[1:] {
				shadowed = own[0].Key == key
				if own[0].Value != nil && !yield(own[0].Key, private(own[0].Value)) {
					return
				}
			}
			if !shadowed && !yield(key, private(value)) {
				return
			}
		}
		for _, w := range own {
			if w.Value != nil && !yield(w.Key, private(w.Value)) {
				return
			}
		}
	}
}

func (t *tx) writesIn(start, end string) []kv.Write {
	var writes []kv.Write
	for _, key := range t.written {
		if start <= key && (end == "" || key < end) {
			writes = append(writes, kv.Write{Key: key, Value: t.cells[key].value})
		}
	}
	slices.SortFunc(writes, func(a, b kv.Write) int { return strings.Compare(a.Key, b.Key) })
	return writes
}
