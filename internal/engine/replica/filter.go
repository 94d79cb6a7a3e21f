package replica

import (
	"cmp"
	"fmt"
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"paxosd/internal/storage/codec"
	"paxosd/internal/storage/kv"
)

const (
	// With this many keys in each word, a filter takes about 1% of new keys for known ones.
	keysPerWord = 4
	// A filter is at least 512 bytes and at most 16 MiB. The largest filter takes any number of keys,
	// and has more false positives: about a fifth at 40 million keys.
	minFilterWords = 1 << 6
	maxFilterWords = 2 << 20

	// A new filter is filled gradually: for each key that a slot brings, loadPerKey stored keys are
	// loaded, up to maxLoad in one slot. So a start reads no keys, and no slot takes long.
	loadPerKey = 128
	maxLoad    = 1 << 16
)

// A filter is a Bloom filter of the idempotency keys, which spares a new key the search
// of the store. It decides only whether the store is asked, so replicas need not agree on it.
// The zero filter rules nothing out.
//
// Keys have numbers; see [keys]. Every key that the replica keeps is either in words, or has a number
// in [loaded, begun) and is still to be loaded. So the filter can rule a key out only once loaded has
// reached begun.
type filter struct {
	words []uint64

	begun     uint64 // the number of the first key that came after the filter was made
	loaded    uint64 // the number of the next older key to load from the queue
	replaceAt uint64 // the key number at which a new filter is made, to grow and to drop forgotten keys
	added     uint64 // how many keys have been added since the last call of maintain
}

// newFilter makes an empty filter with room for twice as many keys as are kept.
func newFilter(p position) filter {
	kept := p.nextKey - p.oldestKey
	room := max(2*kept, minFilterWords*keysPerWord)
	return filter{
		words: make([]uint64, min(room/keysPerWord, maxFilterWords)),
		begun: p.nextKey, loaded: p.oldestKey, replaceAt: p.oldestKey + room,
	}
}

// place gives a key's three bits. They share a word, so that they cost one cache miss.
func (f *filter) place(hash uint64) (word *uint64, mask uint64) {
	i, _ := bits.Mul64(hash, uint64(len(f.words)))
	return &f.words[i], 1<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63)
}

// add puts a key in, and reports whether it is certainly new.
func (f *filter) add(key string) (isNew bool) {
	f.added++
	if f.words == nil {
		return false
	}
	word, mask := f.place(xxhash.Sum64String(key))
	isNew = *word&mask != mask && f.loaded >= f.begun
	*word |= mask
	return isNew
}

// maintain loads more stored keys, and replaces the filter when that is due. It must run between slots,
// when the store is at p and every key is in the stored queue.
func (f *filter) maintain(store kv.Reader, p position) error {
	quota := min(f.added*loadPerKey, maxLoad)
	if quota == 0 {
		return nil
	}
	if p.nextKey >= f.replaceAt {
		*f = newFilter(p)
	}
	f.added, f.loaded = 0, max(f.loaded, p.oldestKey)
	return f.load(store, min(f.loaded+quota, f.begun))
}

// load reads whole records of the queue, until it has the keys that are numbered below goal.
func (f *filter) load(store kv.Reader, goal uint64) error {
	if f.loaded >= goal {
		return nil
	}
	err := store.Scan(queueKey(f.loaded), queueKey(goal), func(name string, record []byte) bool {
		if name != queueKey(f.loaded) {
			return false
		}
		r := codec.NewReader(record)
		for r.Uint(); r.More(); f.loaded++ {
			word, mask := f.place(xxhash.Sum64(r.Bytes()))
			if r.Err() != nil {
				return false
			}
			*word |= mask
		}
		return true
	})
	if f.loaded < goal {
		return fmt.Errorf("idempotency key number %d: %w", f.loaded, cmp.Or(err, codec.ErrMalformed))
	}
	return err
}
