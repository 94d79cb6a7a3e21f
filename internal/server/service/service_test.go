package service

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"paxosd/internal/testing/rsmtest"
	"paxosd/rsm/list"
	"paxosd/rsm/lock"
)

func TestAListAndALockMayShareAName(t *testing.T) {
	var state rsmtest.State
	for _, command := range [][]byte{list.Append("x", []byte("1")), lock.Lock("x", "a", 0)} {
		if _, err := state.Apply(Machine, command); err != nil {
			t.Fatal(err)
		}
	}
	if length, holder := list.Length(&state, "x"), lock.Get(&state, "x").Owner; length != 1 || holder != "a" {
		t.Errorf("length %d, holder %q", length, holder)
	}
}

func FuzzAnyBytesAreRefusedOrLeaveAWholeState(f *testing.F) {
	two := list.Append("a", []byte("1"), []byte("2"))
	for _, seed := range [][]byte{
		nil, list.AppendAt("a", 2, []byte("3")), list.Txn(list.Op{List: "a", Value: []byte("4")}, list.Op{List: "b"}),
		list.Trim("a", 1), list.Delete("a"), list.Retain("a", list.Retention{MaxEntries: 1, MaxAge: time.Second}), list.Tidy(),
		If([]Condition{{HasLength, "a", 2}}, two), If([]Condition{{HasToken, "a", 1}}, two),
		lock.Lock("a", "me", time.Second), lock.Renew("a", "me", 0), lock.Unlock("a", "me"), lock.Inspect("a"), lock.Sweep(""),
	} {
		f.Add(two, seed, seed, false)
		f.Add(two, seed, two, true)
	}
	f.Fuzz(func(t *testing.T, first, second, third []byte, upgraded bool) {
		state := rsmtest.State{ClusterFormat: 1, Now: time.Unix(1000, 0)}
		for _, command := range [][]byte{first, second, third} {
			decodes(command) // decoders are total too
			original := slices.Clone(command)
			result, err := state.Apply(Machine, command)
			// A Tidy or a Sweep says only whether it has left work, and where.
			chore := bytes.HasSuffix(command, list.Tidy()) || bytes.HasPrefix(command, lock.Sweep("")[:2])
			if err == nil && !chore && decodes(result) == 0 {
				t.Fatalf("no decoder reads the result %q", result)
			}
			if !bytes.Equal(command, original) {
				t.Fatal("the command was modified")
			}
			state.Now = state.Now.Add(time.Second)
			if upgraded {
				state.ClusterFormat = 2
			}
		}
		info := list.Stat(&state, "a")
		next := info.First
		for index, value := range list.Entries(&state, "a", info.First, ^uint64(0)) {
			if index != next || len(value) == 0 {
				t.Fatalf("entry %d has index %d and value %q", next, index, value)
			}
			next++
		}
		if info.Length != next {
			t.Fatalf("the length is %d, but the entries end at %d", info.Length, next)
		}
	})
}

// decodes counts the decoders that take result.
func decodes(result []byte) (count int) {
	_, appendErr := list.DecodeResult(result)
	_, txnErr := list.DecodeTxnResult(result)
	_, trimErr := list.DecodeTrimResult(result)
	_, lockErr := lock.DecodeResult(result)
	for _, err := range []error{appendErr, txnErr, trimErr, lockErr} {
		if err == nil {
			count++
		}
	}
	if _, failed := Failed(result); failed {
		count++
	}
	return count
}
