package replica

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
	"paxosd/rsm"
)

func (r *rig) stored(start, end string) (keys int) {
	if err := r.store.Scan(start, end, func(string, []byte) bool { keys++; return true }); err != nil {
		r.t.Fatal(err)
	}
	return keys
}

func TestTheNewestKeysStayHoweverOldAndTheRestLeaveNothingBehind(t *testing.T) {
	r := newRig(t, count)
	r.keys.keep = 3
	for i := range 9 {
		r.now = r.now.Add(time.Hour)
		r.apply(r.batch(invoke(strconv.Itoa(i), "")))
	}
	if keys, queued := r.stored(keyPrefix, "k0"), r.stored(queuePrefix, "q0"); keys != 3 || queued != 3 {
		t.Errorf("%d keys are stored, and %d queued", keys, queued)
	}
	r.keys.keep, r.now = 1, r.now.Add(time.Hour)
	r.expect(r.batch(invoke("x", ""), invoke("y", ""), invoke("8", "")), "10, 11, 12") // 8 is just an hour old
}

func TestTheRecordOfAppliedBatchesShrinksAsItsGapsClose(t *testing.T) {
	r := newRig(t, count)
	first, second, third := r.batch(), r.batch(), r.batch()
	for _, v := range []paxos.Value{third, second, first} {
		r.apply(v)
		if r.LastOf("a") != third.ID {
			t.Errorf("after %v, the latest is %v", v.ID, r.LastOf("a"))
		}
	}
	r.reopen()
	if len(r.origins["a"].beyond) > 0 {
		t.Errorf("the record is %+v", r.origins["a"])
	}
}

func TestOnlyTheLatestFormerMembersAreRemembered(t *testing.T) {
	r := newRig(t, count)
	for i := range maxRetired + 2 {
		r.expect(r.batch(NewReconfiguration(r.Schedule.Latest(), paxos.Members{{ID: paxos.ID(fmt.Sprint("a#", i))}, {ID: paxos.NewID(fmt.Sprint(i), "")}})), "")
	}
	if len(r.Retired) != maxRetired || r.Retired[0] != "a#1" || slices.ContainsFunc(r.Retired, paxos.ID.Vacant) {
		t.Errorf("%d are remembered, from %v on", len(r.Retired), r.Retired[:2])
	}
}

func TestOneSlotHoldsAtMostOneMembershipChange(t *testing.T) {
	r := newRig(t, count)
	if err := r.Adopt(cluster.Charter{}); err != nil {
		t.Fatal(err)
	}
	r.expect(r.batch(NewReconfiguration(r.Schedule.Latest(), nil), NewReconfiguration(paxos.Era{From: 1 + paxos.Alpha}, nil)), ", !"+errOvertaken.Error())
}

func TestTheCacheIsBounded(t *testing.T) {
	const size = maxCached / 4
	for name, machine := range map[string]rsm.Machine{
		"of what is read": func(tx rsm.Tx, _ []byte) ([]byte, error) { tx.Get(fmt.Sprint("old", tx.Slot()-10)); return nil, nil },
		"of what is written": func(tx rsm.Tx, _ []byte) ([]byte, error) {
			tx.Set(fmt.Sprint(tx.Slot()), make([]byte, size))
			return nil, nil
		},
		"of long keys": func(tx rsm.Tx, _ []byte) ([]byte, error) {
			tx.Get(fmt.Sprint(tx.Slot(), string(make([]byte, size))))
			return nil, nil
		},
	} {
		r := newRig(t, func(tx rsm.Tx, _ []byte) ([]byte, error) {
			tx.Set(fmt.Sprint("old", tx.Slot()), make([]byte, size))
			return nil, nil
		})
		for range 10 {
			r.apply(r.batch(invoke("", "")))
		}
		r.machine = machine
		r.reopen()
		var kept []int
		for range 8 {
			r.apply(r.batch(invoke("", "")))
			kept = append(kept, len(r.tx.cells))
		}
		if !slices.Equal(kept, []int{1, 2, 3, 0, 1, 2, 3, 0}) {
			t.Errorf("%s: slot after slot, it has %v keys", name, kept)
		}
	}
}

func TestAWriteAtTheLimitsIsAllowedAndOnePastThemRefusesOnlyItsCommand(t *testing.T) {
	room := make([]byte, maxValue+1)
	r := newRig(t, func(tx rsm.Tx, command []byte) ([]byte, error) {
		var key, value int
		_, _ = fmt.Sscan(string(command), &key, &value)
		tx.Set(string(room[:key]), room[:value])
		return nil, errors.New("allowed") // and not worth storing
	})
	r.expect(r.batch(invoke("", fmt.Sprint(1, maxValue+1)), invoke("", fmt.Sprint(maxKey, maxValue))),
		"!a key may have 16384 bytes and a value 67108864; the command wrote 1 and 67108865, !allowed")
}

func TestNothingIsKeptToUndoASlotThatIsStored(t *testing.T) {
	r := newRig(t, count)
	r.apply(r.batch(invoke("key", "")))
	if len(r.keys.undo)+len(r.tx.undo) > 0 {
		t.Errorf("it keeps %v and %v", r.keys.undo, r.tx.undo)
	}
}
