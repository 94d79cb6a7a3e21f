package replica

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/storage/codec"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

const (
	clusterKey  = "m/cluster"
	positionKey = "m/position"

	// maxRetired bounds the former members that are remembered.
	maxRetired = 256
)

var errOvertaken = errors.New("another membership change came first; look at the members and try again")

// Meta is what a replica knows of its cluster and its place in the log. Its
// slices are replaced and never modified.
type Meta struct {
	clusterRecord
	position
	Format uint64 // the cluster's format
}

type clusterRecord struct {
	Cluster  string          `json:"id"` // empty until the node is in one
	Charter  cluster.Charter `json:"charter"`
	Schedule paxos.Schedule  `json:"schedule"`
	Retired  []paxos.ID      `json:"retired,omitempty"` // former members, which must not admit themselves again
}

type position struct {
	Applied paxos.Slot // the last slot applied
	Hash    uint64     // a running hash of every write so far

	Millis             uint64 // log time, in Unix milliseconds
	oldestKey, nextKey uint64 // the idempotency keys numbered in [oldestKey, nextKey) are kept
}

// A Getter reads single keys, as a store and a staged snapshot both do.
type Getter interface {
	Get(key string) ([]byte, error)
}

// ReadMeta reads the Meta of a store or a snapshot.
func ReadMeta(from Getter) (Meta, error) {
	format, err := readFormat(from)
	if err != nil {
		return Meta{}, err
	}
	m := Meta{Format: format}
	data, err := from.Get(clusterKey)
	if err == nil && data != nil {
		err = json.Unmarshal(data, &m.clusterRecord)
	}
	if err != nil {
		return Meta{}, fmt.Errorf("cannot read the membership: %w", err)
	}
	data, err = from.Get(positionKey)
	if err == nil && data != nil {
		r := codec.NewReader(data)
		m.position = position{paxos.Slot(r.Uint()), r.Uint(), r.Uint(), r.Uint(), r.Uint()}
		err = r.Err()
	}
	if err != nil {
		return Meta{}, fmt.Errorf("cannot read the applied position: %w", err)
	}
	return m, nil
}

func (p position) write() kv.Write {
	data := make([]byte, 0, 32)
	for _, n := range [...]uint64{uint64(p.Applied), p.Hash, p.Millis, p.oldestKey, p.nextKey} {
		data = codec.AppendUint(data, n)
	}
	return kv.Write{Key: positionKey, Value: data}
}

func (r clusterRecord) write() kv.Write {
	data, _ := json.Marshal(r) // strings and numbers cannot fail
	return kv.Write{Key: clusterKey, Value: data}
}

// Base is the state on which a replica that is in no cluster would found one.
func (m Meta) Base() cluster.Base { return cluster.Base{Slot: m.Applied, Hash: m.Hash} }

// Adopt makes the replica part of a cluster. The caller flushes the store.
func (r *Replica) Adopt(charter cluster.Charter) error {
	if err := checkFormat(charter.Format); err != nil {
		return err
	}
	r.clusterRecord = clusterRecord{
		Cluster:  charter.ID(),
		Charter:  charter,
		Schedule: paxos.Schedule{{From: charter.Base.Slot + 1, Members: charter.Founders}},
	}
	writes := []kv.Write{r.clusterRecord.write()}
	if charter.Format >= 2 {
		// A new cluster starts its log time afresh. So a restore repairs a log time that had run ahead.
		r.Format, r.Millis = charter.Format, 0
		writes = append(writes, r.writeFormat(), r.position.write())
	}
	return r.store.Commit(writes)
}

// Detach takes a restored store out of its cluster, so that it can found a new one.
func Detach(store kv.Store) error {
	writes := []kv.Write{{Key: clusterKey}}
	err := store.Scan(originPrefix, originEnd, func(key string, _ []byte) bool {
		writes = append(writes, kv.Write{Key: key})
		return true
	})
	if err != nil {
		return err
	}
	return store.Commit(writes)
}

// reconfigure schedules a membership to govern from Alpha slots after the slot being applied. No
// proposer can have used that slot yet, since a proposer uses slot i only after it has applied slot
// i-Alpha.
func (r *Replica) reconfigure(data []byte) Result {
	var change Change
	if err := json.Unmarshal(data, &change); err != nil {
		return refusal(errors.New("not a membership change"))
	}
	old, from := r.Schedule.Latest(), r.Applied+paxos.Alpha
	if change.Replaces != old.From || from <= old.From {
		return refusal(errOvertaken)
	}

	retired := slices.Clone(r.Retired)
	for _, m := range old.Members {
		if !m.ID.Vacant() && !change.Members.Has(m.ID) {
			retired = append(retired, m.ID)
		}
	}
	r.Retired = retired[max(0, len(retired)-maxRetired):]
	r.Schedule = append(slices.Clone(r.Schedule.Since(r.Applied)), paxos.Era{From: from, Members: change.Members})
	r.writes = append(r.writes, r.clusterRecord.write())
	return Result{}
}
