// Package replica applies chosen slots to a key-value store: each batch once,
// each idempotency key once, and each slot in one atomic write. All that it
// stores is a function of the log, and so the same on every node.
//
//	m/cluster      the charter and the memberships, as JSON
//	m/format       the cluster's format, from 2 on
//	m/position     the last slot applied, log time, the running hash
//	m/origin/ID    which of that node's batches are applied
//	k/KEY          the command's digest and the result, for an idempotency key
//	q/NUMBER       the idempotency keys in order of age; from format 3 on, several in a record
//	u/KEY          the state machine's own keys
package replica

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"paxosd/internal/engine/bundle"
	"paxosd/internal/storage/codec"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
	"paxosd/rsm"
)

// A Replica is one node's copy of the replicated state. It is not safe for concurrent use, and must not
// be used after an error.
type Replica struct {
	Meta

	store   kv.Store
	machine rsm.Machine
	origins map[paxos.ID]*origin
	tx      tx
	keys    keys

	// Reused from slot to slot.
	commands []Command
	results  []Result
	batches  []span
	writes   []kv.Write
}

// A span is where the results of one batch lie among those of its slot.
type span struct {
	id         paxos.ValueID
	start, end int
}

// Open loads the replica in store, which may be empty.
func Open(store kv.Store, machine rsm.Machine) (*Replica, error) {
	meta, err := ReadMeta(store)
	if err != nil {
		return nil, err
	}
	origins, err := readOrigins(store)
	if err != nil {
		return nil, err
	}
	return &Replica{
		Meta:    meta,
		store:   store,
		machine: machine,
		origins: origins,
		tx:      tx{overlay: newOverlay(store, userPrefix)},
		keys:    keys{overlay: newOverlay(store, ""), keep: keepKeys},
	}, nil
}

// Spent reports whether a batch would have no effect if it were chosen now, because it has been applied
// or is from an earlier incarnation of its origin.
func (r *Replica) Spent(id paxos.ValueID) bool { return r.origins[id.Origin].spent(id) }

// Apply carries out the slot after [Meta.Applied]. It gives a result for each command, and none for a
// no-op or a spent batch. The results are valid until the next call.
func (r *Replica) Apply(e paxos.Entry) ([]Result, error) {
	if e.Slot != r.Applied+1 {
		return nil, fmt.Errorf("slot %d cannot be applied after slot %d", e.Slot, r.Applied)
	}
	if err := r.keys.filter.maintain(r.store, r.position); err != nil {
		return nil, fmt.Errorf("cannot apply slot %d: %w", e.Slot, err)
	}
	r.Applied, r.tx.copied = e.Slot, 0
	clear(r.results)
	r.results, r.batches = r.results[:0], r.batches[:0]

	var err error
	for _, batch := range bundle.Batches(e.Value) {
		if err == nil && !r.Spent(batch.ID) {
			err = r.run(batch)
		}
	}
	if err == nil {
		err = r.commit()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot apply slot %d: %w", e.Slot, err)
	}
	return r.results, nil
}

// Copied gives how many bytes the last applied slot stored beyond the size of its commands, such as the
// copies in feeds.
func (r *Replica) Copied() int64 { return r.tx.copied }

// ResultsOf gives the results of one batch, or nil unless that batch took effect in the last applied
// slot.
func (r *Replica) ResultsOf(id paxos.ValueID) []Result {
	for _, b := range r.batches {
		if b.id == id {
			return r.results[b.start:b.end]
		}
	}
	return nil
}

func (r *Replica) run(v paxos.Value) error {
	if bundle.Is(v.ID) { // bundle.Batches could not split it
		return fmt.Errorf("bundle %v: %w", v.ID, codec.ErrMalformed)
	}
	millis, commands, err := ReadBatch(v.Data, r.commands[:0])
	if err != nil {
		return err
	}
	r.Millis = max(r.Millis, millis)
	r.tx.slot, r.tx.time = uint64(r.Applied), time.UnixMilli(int64(r.Millis)).UTC()
	for _, c := range commands {
		if c.Key == "" {
			r.results = append(r.results, r.execute(c))
		} else {
			r.results = append(r.results, r.keys.once(&r.Meta, c, r.execute))
		}
	}
	r.batches = append(r.batches, span{v.ID, len(r.results) - len(commands), len(r.results)})
	clear(commands)
	r.commands = commands
	r.writes = append(r.writes, r.spend(v.ID))
	return errors.Join(r.tx.err, r.keys.err, checkFormat(r.Format))
}

func (r *Replica) execute(c Command) Result {
	switch c.Kind {
	case Reconfigure:
		return r.reconfigure(c.Data)
	case Upgrade:
		return r.upgrade(c.Data)
	case Forget:
		r.keys.forget(&r.position, forgetPerCommand)
		return Result{}
	}
	r.tx.format = r.Format
	result, err := r.tx.run(r.machine, c.Data)
	if err != nil {
		return refusal(err)
	}
	return Result{Data: result}
}

// commit stores the slot's writes with the new position, and folds the writes into the running hash.
// Replicas compare that hash, which reveals a state machine that is not deterministic.
func (r *Replica) commit() error {
	r.keys.enqueue(&r.position)
	if r.keys.err != nil {
		return r.keys.err
	}
	writes := r.keys.flush(r.tx.flush(r.writes))

	var hash xxhash.Digest
	hash.Reset()
	var scratch [2 * binary.MaxVarintLen64]byte
	_, _ = hash.Write(codec.AppendUint(codec.AppendUint(scratch[:0], r.Hash), r.Applied))
	for _, w := range writes {
		size := uint64(len(w.Value))
		if w.Value != nil {
			size++ // so that an empty value and a deletion hash differently
		}
		_, _ = hash.Write(codec.AppendUint(codec.AppendUint(scratch[:0], uint64(len(w.Key))), size))
		_, _ = hash.WriteString(w.Key)
		_, _ = hash.Write(w.Value)
		_, _ = hash.WriteString(w.End)
	}
	r.Hash = hash.Sum64()

	writes = append(writes, r.position.write())
	err := r.store.Commit(writes)
	clear(writes)
	r.writes = writes[:0]
	return err
}
