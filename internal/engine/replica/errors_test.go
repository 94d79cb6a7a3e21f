package replica

import (
	"errors"
	"strings"
	"testing"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
	"paxosd/rsm"
)

var errDisk = errors.New("the disk has failed")

// A flaky store fails one read, after so many that succeed.
type flaky struct {
	kv.Store
	good int
}

func (f *flaky) read() error {
	f.good--
	if f.good == -1 {
		return errDisk
	}
	return nil
}

func (f *flaky) Get(key string) ([]byte, error) {
	if err := f.read(); err != nil {
		return nil, err
	}
	return f.Store.Get(key)
}

func (f *flaky) Scan(start, end string, visit func(string, []byte) bool) error {
	if err := f.read(); err != nil {
		return err
	}
	return f.Store.Scan(start, end, visit)
}

func scanAndCount(tx rsm.Tx, command []byte) ([]byte, error) {
	for range tx.Scan("", "") {
	}
	return count(tx, command)
}

// Taken for a missing key, it would make this replica differ from the others.
func TestAReadThatFailsIsAnErrorAndNothingIsStored(t *testing.T) {
	for name, use := range map[string]func(kv.Store, paxos.Value) error{
		"a slot": func(store kv.Store, v paxos.Value) error {
			r, err := Open(store, scanAndCount)
			if err == nil {
				_, err = r.Apply(paxos.Entry{Slot: 2, Value: v})
			}
			return err
		},
		"a view": func(store kv.Store, _ paxos.Value) error {
			v := View{Store: store}
			v.Get("n")
			for range v.Scan("", "") {
			}
			return v.Err
		},
		"Detach": func(store kv.Store, _ paxos.Value) error { return Detach(store) },
	} {
		for good := 0; ; good++ {
			r := newRig(t, count)
			r.apply(r.batch(invoke("", "")))
			store := &flaky{r.store, good}
			err := use(store, r.batch(invoke("key", "")))
			if store.good >= 0 {
				break
			}
			r.reopen()
			if !errors.Is(err, errDisk) || r.Applied != 1 {
				t.Errorf("%s, after %d reads: got %v, and slot %d is stored", name, good, err, r.Applied)
			}
		}
	}
}

func TestARecordThatCannotBeReadIsAnError(t *testing.T) {
	for key, want := range map[string]string{
		kv.FormatKey: "format", clusterKey: "membership", positionKey: "position", originPrefix + "a": "malformed", queueKey(0): "key number 0",
	} {
		r := newRig(t, count)
		r.apply(r.batch(invoke("first", "")))
		err := r.store.Commit([]kv.Write{{Key: key, Value: []byte{0x80}}})
		if err != nil {
			t.Fatal(err)
		}
		r.Replica, err = Open(r.store, count)
		if err == nil {
			r.keys.keep = 1
			_, err = r.Apply(paxos.Entry{Slot: 2, Value: r.batch(invoke("second", ""))})
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", key, err)
		}
	}
}

func TestWhatAReplicaCannotCarryOutIsNeverPassedOver(t *testing.T) {
	r := newRig(t, count)
	r.expect(r.batch(Command{Kind: Reconfigure}, Command{Kind: Upgrade}), "!not a membership change, !not an upgrade")
	if _, err := r.Apply(paxos.Entry{Slot: 3}); err == nil {
		t.Error("it skipped a slot")
	}
	if _, _, err := ReadBatch(r.batch(Command{}).Data, nil); err == nil {
		t.Error("it read a command of no kind")
	}
	if r.Adopt(cluster.Charter{Format: cluster.NewestFormat + 1}) == nil {
		t.Error("it entered a cluster of a newer format")
	}
}
