package replica

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

func (r *rig) adopt(format uint64) {
	if err := r.Adopt(cluster.Charter{Base: r.Base(), Format: format}); err != nil {
		r.t.Fatal(err)
	}
}

// numbered gives commands with the keys from first up to end.
func numbered(first, end int) (commands []Command) {
	for i := first; i < end; i++ {
		commands = append(commands, invoke(strconv.Itoa(i), ""))
	}
	return commands
}

// randomKeys gives mostly few commands, about half of them repeats.
func randomKeys(rng *rand.Rand, used *int) (commands []Command) {
	for range rng.IntN([]int{3, 3, 10, 200}[rng.IntN(4)]) {
		key := *used
		if rng.IntN(2) == 0 {
			key -= rng.IntN(min(key, 1000) + 1)
		}
		*used = max(*used, key+1)
		commands = append(commands, invoke(strconv.Itoa(key), []string{"", "", "", "other", "refuse"}[rng.IntN(5)]))
	}
	return commands
}

func TestAReplicaWithAFilterDoesWhatOneWithoutDoes(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 0))
		plain, filtered := newRig(t, count), newRig(t, count)
		both := []*rig{plain, filtered}
		for _, r := range both {
			r.adopt(2)
		}
		keep, used := uint64(1+rng.IntN(600)), 0
		older := kv.NewMemory()
		for range 150 {
			commands := randomKeys(rng, &used)
			insert := func(c Command) {
				commands = append(commands, c)
				i, last := rng.IntN(len(commands)), len(commands)-1
				commands[i], commands[last] = commands[last], commands[i]
			}
			switch state := plain.store.(*kv.Memory); rng.IntN(50) {
			case 0, 1: // a restart, or a snapshot
				filtered.store = state.Clone()
				filtered.reopen()
			case 2:
				older = state.Clone()
			case 3: // a crash that loses slots, or a restore
				restore := rng.IntN(2) == 0
				for _, r := range both {
					r.store = older.Clone()
					r.reopen()
					if restore {
						r.adopt(max(r.Format, 2))
					}
				}
			case 4, 5:
				insert(NewUpgrade(plain.Schedule.Latest(), 3))
			case 6, 7:
				insert(Command{Kind: Forget})
			case 8, 9, 10:
				plain.now = plain.now.Add(40 * time.Minute)
			}
			plain.keys.keep, filtered.keys.keep, plain.keys.filter = keep, keep, filter{}
			v := plain.batch(commands...)
			if want, got := plain.apply(v), filtered.apply(v); got != want || filtered.Hash != plain.Hash {
				t.Fatalf("seed %d, slot %d: it gave %q, want %q, or the hashes differ", seed, plain.Applied, got, want)
			}
		}
		if stored := plain.stored(keyPrefix, "k0"); uint64(stored) != plain.nextKey-plain.oldestKey {
			t.Fatalf("seed %d: %d keys are stored, numbered from %d up to %d", seed, stored, plain.oldestKey, plain.nextKey)
		}
	}
}

// A watched store counts the keys that are asked of it, and the records that scans visit.
type watched struct {
	kv.Store
	gets, visits int
}

func (w *watched) Get(key string) ([]byte, error) {
	w.gets++
	return w.Store.Get(key)
}

func (w *watched) Scan(start, end string, visit func(string, []byte) bool) error {
	return w.Store.Scan(start, end, func(key string, value []byte) bool { w.visits++; return visit(key, value) })
}

func TestAFilterLoadsALittleInEachSlotAndThenSparesTheStore(t *testing.T) {
	const stored, perSlot = 5000, 10
	r := newRig(t, count)
	r.apply(r.batch(numbered(0, stored)...))
	store := &watched{Store: r.store}
	r.store = store
	r.reopen()
	next := stored
	for ; next < 2*stored; next += perSlot {
		r.apply(r.batch(numbered(next, next+perSlot)...))
		if store.visits > perSlot*loadPerKey {
			t.Fatalf("slot %d read %d records", r.Applied, store.visits)
		}
		store.visits = 0
	}
	if store.gets > stored/10 {
		t.Errorf("%d new keys took %d searches", stored, store.gets)
	}
	r.apply(r.batch(numbered(0, next)...))
	r.expect(r.batch(invoke("", "")), strconv.Itoa(next+1))
}

func TestAFilterIsBoundedHoweverManyKeysThereAreOrWere(t *testing.T) {
	if f := newFilter(position{nextKey: 1e9}); 8*len(f.words) != 16<<20 || f.replaceAt != 2e9 {
		t.Errorf("for a billion keys it has %d words, and lasts until key %d", len(f.words), f.replaceAt)
	}
	r := newRig(t, count)
	store := &watched{Store: r.store}
	r.store = store
	r.reopen()
	r.adopt(3)
	r.keys.keep = 100
	const keys = 10_000
	for next := 0; next < keys; next += 10 {
		r.now = r.now.Add(time.Hour)
		r.apply(r.batch(numbered(next, next+10)...))
	}
	if words := len(r.keys.filter.words); words != minFilterWords || store.gets > keys/10 {
		t.Errorf("it has %d words, and made %d searches", words, store.gets)
	}
}

func TestAGapInTheQueueIsAnErrorAndNotAFilterThatLacksKeys(t *testing.T) {
	for _, damage := range []kv.Write{{Key: queueKey(0)}, {Key: queueKey(2)}, {Key: queueKey(2), Value: []byte{1, 9}}} {
		r := newRig(t, count)
		r.apply(r.batch(numbered(0, 3)...))
		if err := r.store.Commit([]kv.Write{damage}); err != nil {
			t.Fatal(err)
		}
		if _, err := r.Apply(paxos.Entry{Slot: 2}); err == nil {
			t.Errorf("it passed over %+v", damage)
		}
	}
}

func TestASlotsKeysShareRecordsFromFormat3OnAndStillGoOneByOne(t *testing.T) {
	r := newRig(t, count)
	r.adopt(2)
	r.keys.keep = 5
	expect := func(oldest, end, records int) {
		t.Helper()
		if got := r.stored(queuePrefix, "q0"); got != records || r.stored(keyPrefix, "k0") != end-oldest || !r.Remembers(strconv.Itoa(oldest)) {
			t.Fatalf("there are %d records and %d keys, from number %d", got, r.stored(keyPrefix, "k0"), r.oldestKey)
		}
	}
	r.apply(r.batch(append(append(numbered(0, 3), NewUpgrade(r.Schedule.Latest(), 3)), numbered(3, 4+maxPerRecord)...)...))
	end := 4 + maxPerRecord
	expect(0, end, 3+2)
	r.expect(r.batch(invoke("0", ""), invoke("3", "")), "1, 4")

	r.now = r.now.Add(time.Hour)
	r.apply(r.batch(numbered(end, end+3)...))
	expect(3*forgetPerKey, end+3, 3)
	r.apply(r.batch(Command{Kind: Forget}))
	expect(end+3-5, end+3, 3)
	if r.HasOldKeys(r.Millis) {
		t.Error("it has more to forget")
	}
}

// The hash covers every write, and is the one that the second release comes to.
func TestBelowFormat3KeysAreStoredAsTheSecondReleaseStoresThem(t *testing.T) {
	rng, used := rand.New(rand.NewPCG(1, 0)), 0
	r := newRig(t, count)
	r.adopt(2)
	r.keys.keep = 100
	for range 100 {
		r.now = r.now.Add(7 * time.Minute)
		r.apply(r.batch(randomKeys(rng, &used)...))
	}
	if got := fmt.Sprintf("%x, keys %d to %d", r.Hash, r.oldestKey, r.nextKey); got != "9af00323762e22b1, keys 1875 to 2196" {
		t.Errorf("got %s", got)
	}
}
