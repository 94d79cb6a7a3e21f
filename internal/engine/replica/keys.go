package replica

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"paxosd/internal/storage/codec"
)

// An idempotency key is forgotten only when it is both keepMillis old and not among the newest
// keepKeys. Replicas must agree on both, so neither can be a setting.
const (
	keepMillis = 60 * 60 * 1000
	keepKeys   = 1_000_000
)

const (
	keyPrefix   = "k/"
	queuePrefix = "q/"
	digestSize  = 16

	// forgetPerKey old keys may be forgotten for each new key. It is more than one, so that the keys of
	// a burst drain away, and small, so that no slot takes long.
	forgetPerKey = 2
	// forgetPerCommand old keys may be forgotten for each [Forget] command.
	forgetPerCommand = 1024

	// maxPerRecord bounds the keys in one record of the queue. A slot that forgets only some keys of a
	// record must write the rest again.
	maxPerRecord = 64
)

// keys remembers the results of commands that carry idempotency keys.
//
// Keys are numbered as they come, and queued so that the oldest can be forgotten. A record of the queue
// is a log time and then one or more keys, and is stored under the number of its first key. Below
// format 3, a record has exactly one key.
type keys struct {
	overlay
	keep   uint64 // keepKeys, except in tests
	filter filter

	unqueued []string // the slot's latest new keys, which have no numbers yet
}

// once executes c and stores its result, unless c's key has been used. It then gives the stored result,
// or KeyReused if that was for another command.
func (k *keys) once(m *Meta, c Command, execute func(Command) Result) Result {
	sum := sha256.Sum256(c.Data)
	digest := sum[:digestSize]
	var record []byte
	isNew := k.filter.add(c.Key)
	if !isNew {
		record = k.get(keyPrefix + c.Key)
	}
	if len(record) > digestSize {
		if !bytes.Equal(record[:digestSize], digest) {
			return Result{Outcome: KeyReused}
		}
		return Result{Outcome: Outcome(record[digestSize]), Data: bytes.Clone(record[digestSize+1:])}
	}

	result := execute(c)
	record = make([]byte, 0, digestSize+1+len(result.Data))
	k.set(keyPrefix+c.Key, append(append(append(record, digest...), byte(result.Outcome)), result.Data...))
	k.unqueued = append(k.unqueued, c.Key)
	if m.Format < 3 || len(k.unqueued) == maxPerRecord {
		k.enqueue(&m.position)
	}
	return result
}

// enqueue numbers the unqueued keys and stores them as one record. It then forgets old keys in
// proportion.
func (k *keys) enqueue(p *position) {
	count := len(k.unqueued)
	if count == 0 {
		return
	}
	size := binary.MaxVarintLen64
	for _, key := range k.unqueued {
		size += codec.Size(key)
	}
	record := codec.AppendUint(make([]byte, 0, size), p.Millis)
	for _, key := range k.unqueued {
		record = codec.AppendBytes(record, key)
	}
	k.set(queueKey(p.nextKey), record)
	p.nextKey += uint64(count)
	k.unqueued = k.unqueued[:0]
	k.forget(p, forgetPerKey*uint64(count))
}

// forget drops up to most of the oldest keys, as far as they are due. If it drops only part of a
// record, it stores the rest under the number of the first key that remains.
func (k *keys) forget(p *position, most uint64) {
	end := min(p.oldestKey+most, p.nextKey-min(p.nextKey, k.keep))
	for p.oldestKey < end {
		name := queueKey(p.oldestKey)
		r := codec.NewReader(k.get(name))
		millis := r.Uint()
		if !r.More() {
			r.Fail(codec.ErrMalformed)
		} else if isRecent(millis, p.Millis) {
			return
		}
		for ; r.More() && p.oldestKey < end; p.oldestKey++ {
			k.set(keyPrefix+string(r.Bytes()), nil)
		}
		if err := r.Err(); err != nil {
			k.err = cmp.Or(k.err, fmt.Errorf("idempotency key number %d: %w", p.oldestKey, err))
			return
		}
		k.set(name, nil)
		if r.More() {
			k.set(queueKey(p.oldestKey), append(codec.AppendUint(nil, millis), r.Rest()...))
		}
	}
}

// isRecent reports whether a key that was stored at one log time is too young to forget at another. A
// time in the future is not recent: it dates from before a restore that set log time back, and its key
// would keep all later keys in the queue from being forgotten.
func isRecent(stored, now uint64) bool { return stored <= now && now-stored < keepMillis }

func queueKey(n uint64) string { return string(binary.BigEndian.AppendUint64([]byte(queuePrefix), n)) }

// Remembers reports whether a command with that idempotency key has been applied.
func (r *Replica) Remembers(key string) bool {
	record, _ := r.store.Get(keyPrefix + key) // a store that fails stops the node
	return record != nil
}

// HasOldKeys reports whether a [Forget] would free anything at a time, in Unix milliseconds.
func (r *Replica) HasOldKeys(now uint64) bool {
	if r.Format < 3 || r.nextKey-r.oldestKey <= r.keys.keep {
		return false
	}
	oldest, err := r.store.Get(queueKey(r.oldestKey))
	fields := codec.NewReader(oldest)
	return err == nil && !isRecent(fields.Uint(), max(now, r.Millis))
}
