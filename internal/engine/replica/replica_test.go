package replica

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"paxosd/internal/engine/bundle"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
	"paxosd/rsm"
)

// count adds one to a counter, and gives it.
func count(tx rsm.Tx, command []byte) ([]byte, error) {
	n, _ := strconv.Atoi(string(tx.Get("n")))
	result := strconv.AppendInt(nil, int64(n+1), 10)
	tx.Set("n", result)
	if string(command) == "refuse" {
		return nil, fmt.Errorf("refused at %d", n)
	}
	return result, nil
}

type rig struct {
	*Replica
	t   *testing.T
	now time.Time
	seq uint64
}

func newRig(t *testing.T, machine rsm.Machine) *rig {
	r := &rig{Replica: &Replica{store: kv.NewMemory(), machine: machine}, t: t, now: time.UnixMilli(1e12)}
	r.reopen()
	return r
}

func (r *rig) reopen() {
	var err error
	r.Replica, err = Open(r.store, r.machine)
	if err != nil {
		r.t.Fatal(err)
	}
}

func invoke(key, data string) Command { return Command{Kind: Invoke, Key: key, Data: []byte(data)} }

func (r *rig) batch(commands ...Command) paxos.Value {
	r.seq++
	v := paxos.Value{ID: paxos.ValueID{Origin: "a", Boot: 1, Seq: r.seq}, Data: NewBatch(uint64(r.now.UnixMilli()), 0)}
	for _, c := range commands {
		v.Data = c.AppendTo(v.Data)
	}
	return v
}

// apply gives the results, each as its outcome and its data.
func (r *rig) apply(v paxos.Value) string {
	r.t.Helper()
	results, err := r.Apply(paxos.Entry{Slot: r.Applied + 1, Value: v})
	if err != nil {
		r.t.Fatal(err)
	}
	var words []string
	for _, result := range results {
		words = append(words, []string{"", "!", "reused"}[result.Outcome]+string(result.Data))
	}
	return strings.Join(words, ", ")
}

func (r *rig) expect(v paxos.Value, want string) {
	r.t.Helper()
	if got := r.apply(v); got != want {
		r.t.Fatalf("slot %d gave %q, want %q", r.Applied, got, want)
	}
}

func TestEachBatchOfABundleTakesEffectOnceAndHasItsOwnResults(t *testing.T) {
	r := newRig(t, count)
	a, b, c := r.batch(invoke("", "")), r.batch(invoke("", ""), invoke("", "")), r.batch(invoke("", ""))
	r.expect(a, "1")
	r.expect(bundle.Join("p", 1, 1, []paxos.Value{c, a, b, c}), "2, 3, 4")
	if ofA, ofB, ofC := r.ResultsOf(a.ID), r.ResultsOf(b.ID), r.ResultsOf(c.ID); ofA != nil || len(ofB) != 2 || string(ofB[0].Data) != "3" || len(ofC) != 1 {
		t.Errorf("the results are %v, %v and %v", ofA, ofB, ofC)
	}
	r.reopen()
	r.expect(bundle.Join("p", 1, 2, []paxos.Value{b, c}), "")
}

func TestABundleThatCannotBeReadIsNotApplied(t *testing.T) {
	r := newRig(t, count)
	whole := bundle.Join("p", 1, 1, []paxos.Value{r.batch(invoke("", "")), r.batch(invoke("", ""))})
	for _, v := range []paxos.Value{{ID: whole.ID, Data: []byte{1}}, bundle.Join("p", 1, 2, []paxos.Value{whole})} {
		r.reopen()
		if _, err := r.Apply(paxos.Entry{Slot: 1, Value: v}); err == nil {
			t.Errorf("%q is applied", v.Data)
		}
	}
}

func TestAChangeOfMembersIsFoundInABundle(t *testing.T) {
	r := newRig(t, count)
	change := r.batch(NewReconfiguration(paxos.Era{From: 7}, nil))
	if got := Changes(bundle.Join("p", 1, 1, []paxos.Value{r.batch(invoke("", "")), change})); len(got) != 1 || got[0].Replaces != 7 {
		t.Errorf("it finds %v", got)
	}
}

func TestABatchChosenTwiceIsAppliedOnce(t *testing.T) {
	r := newRig(t, count)
	first, second, third := r.batch(invoke("", "")), r.batch(invoke("", "")), r.batch(invoke("", ""))
	r.expect(second, "1")
	r.expect(second, "")
	r.reopen()
	r.expect(second, "")
	r.expect(first, "2")
	r.expect(first, "")
	r.expect(paxos.Value{}, "")

	reborn := first
	reborn.ID.Boot++
	r.expect(reborn, "3")
	r.expect(third, "") // of an earlier incarnation, for which the record is gone
}

func TestAKeyTakesEffectOnceAndKeepsItsResultOrRefusal(t *testing.T) {
	r := newRig(t, count)
	r.expect(r.batch(invoke("k", "x"), invoke("k", "x"), invoke("no", "refuse"), invoke("", "x")), "1, 1, !refused at 1, 2")
	r.reopen()
	r.expect(r.batch(invoke("k", "x"), invoke("k", "y"), invoke("no", "refuse"), invoke("", "x")), "1, reused, !refused at 1, 3")
}

func TestAKeyIsForgottenOnlyWhenBothOldAndOutnumbered(t *testing.T) {
	r := newRig(t, count)
	r.keys.keep = 2
	r.expect(r.batch(invoke("a", ""), invoke("b", ""), invoke("c", "")), "1, 2, 3")
	r.now = r.now.Add(time.Hour - time.Millisecond)
	r.expect(r.batch(invoke("d", ""), invoke("a", "")), "4, 1")
	r.now = r.now.Add(100 * time.Hour)
	r.expect(r.batch(invoke("e", ""), invoke("c", "")), "5, 3") // a and b go, and no more at a time
	r.expect(r.batch(invoke("a", ""), invoke("e", ""), invoke("c", "")), "6, 5, 7")
}

func TestLogTimeNeverGoesBack(t *testing.T) {
	r := newRig(t, func(tx rsm.Tx, _ []byte) ([]byte, error) {
		return fmt.Append(nil, tx.Slot(), tx.Time().Unix()), nil
	})
	r.expect(r.batch(invoke("", "")), "1 1000000000")
	r.reopen()
	r.now = r.now.Add(-time.Hour)
	r.expect(r.batch(invoke("", "")), "2 1000000000")
}

func TestTheHashTellsReplicasThatWroteDifferentlyApart(t *testing.T) {
	hash := func(write func(rsm.Tx)) uint64 {
		r := newRig(t, func(tx rsm.Tx, _ []byte) ([]byte, error) { write(tx); return nil, nil })
		r.apply(r.batch(invoke("", "")))
		r.reopen()
		r.apply(paxos.Value{})
		return r.Hash
	}
	seen := map[uint64]int{}
	for i, write := range []func(rsm.Tx){
		func(rsm.Tx) {},
		func(tx rsm.Tx) { tx.Delete("a") },
		func(tx rsm.Tx) { tx.Set("a", nil) },
		func(tx rsm.Tx) { tx.Set("a", []byte("b")) },
		func(tx rsm.Tx) { tx.Set("ab", nil) },
		func(tx rsm.Tx) { tx.Set("a", []byte("c")) },
		func(tx rsm.Tx) { tx.Set("c", []byte("b")) },
	} {
		first, again := hash(write), hash(write)
		if other, taken := seen[first]; taken || first != again {
			t.Errorf("machine %d has no hash of its own (machine %d)", i, other)
		}
		seen[first] = i
	}
}

// Nodes of different releases compare their hashes.
func TestTheHashOfALogNeverChanges(t *testing.T) {
	r := newRig(t, count)
	if err := r.Adopt(cluster.Charter{Format: 2}); err != nil {
		t.Fatal(err)
	}
	r.apply(r.batch(invoke("key", ""), invoke("", "refuse"), NewUpgrade(r.Schedule.Latest(), 2)))
	r.apply(r.batch(invoke("", "")))
	if r.Hash != 0xadd51e0599bc60e8 {
		t.Errorf("it is %#x", r.Hash)
	}
}

func TestATransactionBehavesAsAMapThatRefusalsRollBack(t *testing.T) {
	random, model := rand.New(rand.NewPCG(2, 2)), map[string]string{}
	key := func() string { return []string{"", "a", "b", "c", "d", "\xff"}[random.IntN(6)] }
	r := newRig(t, func(tx rsm.Tx, _ []byte) ([]byte, error) {
		next := maps.Clone(model)
		for range random.IntN(6) {
			switch k, v := key(), strings.Repeat("v", random.IntN(3)); random.IntN(3) {
			case 0:
				tx.Set(k, []byte(v))
				next[k] = v
			case 1:
				tx.Delete(k)
				delete(next, k)
			default:
				compare(t, tx, next, k, key())
			}
		}
		if random.IntN(3) == 0 {
			return nil, errors.New("refused")
		}
		model = next
		return nil, nil
	})
	for i := range 1000 {
		r.apply(r.batch(slices.Repeat([]Command{invoke("", "")}, 1+random.IntN(4))...))
		compare(t, &View{Store: r.store}, model, "", "")
		if i%10 == 0 {
			r.reopen()
		}
	}
}

func compare(t *testing.T, v rsm.View, model map[string]string, start, end string) {
	t.Helper()
	var got, want []string
	for k, value := range v.Scan(start, end) {
		got = append(got, k+"="+string(value))
	}
	for _, k := range slices.Sorted(maps.Keys(model)) {
		if start <= k && (end == "" || k < end) {
			want = append(want, k+"="+model[k])
		}
	}
	for stop := range got {
		for range v.Scan(start, end) { // the runtime panics if a scan goes on after a break
			stop--
			if stop < 0 {
				break
			}
		}
	}
	value, exists := model[start]
	if found := v.Get(start); !slices.Equal(got, want) || (found != nil) != exists || string(found) != value {
		t.Fatalf("from %q to %q: got %q and first %q, want %q", start, end, got, found, want)
	}
}

func TestAKeyTooLargeForTheStoreRefusesTheCommand(t *testing.T) {
	r := newRig(t, func(tx rsm.Tx, command []byte) ([]byte, error) {
		tx.Set("before", nil)
		tx.Set(string(command), nil)
		return nil, nil
	})
	if got := r.apply(r.batch(invoke("", strings.Repeat("k", maxKey+1)))); !strings.HasPrefix(got, "!a key may have") {
		t.Errorf("the command gave %q", got)
	}
	compare(t, &View{Store: r.store}, nil, "", "")
}

func TestACommandOfAnUnknownKindStopsTheReplica(t *testing.T) {
	r := newRig(t, count)
	_, err := r.Apply(paxos.Entry{Slot: 1, Value: r.batch(invoke("", ""), Command{Kind: 99})})
	r.reopen()
	if err == nil || !strings.Contains(err.Error(), "upgrade") || r.Applied != 0 {
		t.Errorf("got %v, and slot %d is stored", err, r.Applied)
	}
}

func TestOfTwoRacingMembershipChangesOneGovernsFromAlphaSlotsOn(t *testing.T) {
	a, b, c := paxos.Member{ID: "a#1", Weight: 1}, paxos.Member{ID: "b#1", Weight: 1}, paxos.Member{ID: "c#1", Weight: 1}
	r := newRig(t, count)
	if err := r.Adopt(cluster.Charter{Founders: paxos.Members{a, b, c}}); err != nil {
		t.Fatal(err)
	}
	era := r.Schedule.Latest()
	r.expect(r.batch(NewReconfiguration(era, paxos.Members{a, b})), "")
	r.expect(r.batch(NewReconfiguration(era, paxos.Members{c})), "!"+errOvertaken.Error())
	r.reopen()
	if s := r.Schedule; len(s.At(paxos.Alpha)) != 3 || len(s.At(1+paxos.Alpha)) != 2 || !slices.Equal(r.Retired, []paxos.ID{c.ID}) {
		t.Errorf("the schedule is %v, and %v are retired", s, r.Retired)
	}
}

func FuzzReadBatch(f *testing.F) {
	f.Add(invoke("key", "data").AppendTo(NewBatch(5, 0)))
	f.Fuzz(func(t *testing.T, batch []byte) {
		_, commands, err := ReadBatch(batch, nil)
		if err != nil {
			return
		}
		again := NewBatch(0, 0)
		for _, c := range commands {
			again = c.AppendTo(again)
		}
		if _, reread, err := ReadBatch(again, nil); err != nil || fmt.Sprint(reread) != fmt.Sprint(commands) {
			t.Errorf("%v came back as %v, %v", commands, reread, err)
		}
	})
}

func TestTheAppliedBatchesOfEveryNodeOutliveARestart(t *testing.T) {
	r := newRig(t, count)
	ofA, ofB := r.batch(invoke("", "")), r.batch(invoke("", ""))
	ofB.ID.Origin = "b"
	r.expect(ofA, "1")
	r.expect(ofB, "2")
	r.reopen()
	r.expect(ofA, "")
	r.expect(ofB, "")
}
