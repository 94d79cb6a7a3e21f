package replica

import (
	"cmp"
	"slices"
	"strings"

	"paxosd/internal/storage/codec"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

const (
	originPrefix = "m/origin/"
	originEnd    = "m/origin0"
)

// An origin records which of one node's values have been applied, so that none is applied twice. A
// value can be chosen in two slots: its proposer retries it in a later slot, and a rival finishes the
// earlier one. The record stays small, because a node proposes each value until it is chosen, which
// closes every gap in the sequence numbers.
type origin struct {
	boot    uint64   // the node's latest boot number; values of earlier ones have no client waiting, and are skipped
	through uint64   // every sequence number up to this one is applied
	beyond  []uint64 // the higher sequence numbers that are applied too, in order
}

func (o *origin) spent(id paxos.ValueID) bool {
	if o == nil || id.Boot > o.boot {
		return false
	}
	return id.Boot < o.boot || id.Seq <= o.through || slices.Contains(o.beyond, id.Seq)
}

// spend records a value as applied, and gives the write that stores the record.
func (r *Replica) spend(id paxos.ValueID) kv.Write {
	o := r.origins[id.Origin]
	if o == nil || o.boot < id.Boot {
		o = &origin{boot: id.Boot}
		r.origins[id.Origin] = o
	}
	o.beyond = append(o.beyond, id.Seq)
	slices.Sort(o.beyond)
	for len(o.beyond) > 0 && o.beyond[0] == o.through+1 {
		o.through++
		o.beyond = slices.Delete(o.beyond, 0, 1)
	}

	data := codec.AppendUint(codec.AppendUint(make([]byte, 0, 16), o.boot), o.through)
	for _, seq := range o.beyond {
		data = codec.AppendUint(data, seq)
	}
	return kv.Write{Key: originPrefix + string(id.Origin), Value: data}
}

// LastOf gives the latest value of a node that was applied.
func (r *Replica) LastOf(node paxos.ID) paxos.ValueID {
	o := r.origins[node]
	if o == nil {
		return paxos.ValueID{}
	}
	last := paxos.ValueID{Origin: node, Boot: o.boot, Seq: o.through}
	if n := len(o.beyond); n > 0 {
		last.Seq = o.beyond[n-1]
	}
	return last
}

func readOrigins(store kv.Reader) (map[paxos.ID]*origin, error) {
	origins := map[paxos.ID]*origin{}
	var bad error
	err := store.Scan(originPrefix, originEnd, func(key string, value []byte) bool {
		r := codec.NewReader(value)
		o := &origin{boot: r.Uint(), through: r.Uint()}
		for r.More() {
			o.beyond = append(o.beyond, r.Uint())
		}
		origins[paxos.ID(strings.TrimPrefix(key, originPrefix))] = o
		bad = r.Err()
		return bad == nil
	})
	return origins, cmp.Or(err, bad)
}
