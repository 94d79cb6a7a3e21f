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
	seeds := [][]byte{
		nil, list.Append("a", []byte("1"), []byte("2")), list.AppendAt("a", 2, []byte("3")),
		list.Txn(list.Op{List: "a", Value: []byte("4")}, list.Op{List: "b"}),
		lock.Lock("a", "me", time.Second), lock.Renew("a", "me", 0), lock.Unlock("a", "me"), lock.Inspect("a"),
	}
	for i, seed := range seeds {
		f.Add(seeds[max(i, 1)-1], seed)
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var state rsmtest.State
		for _, command := range [][]byte{first, second} {
			decodes(command) // decoders are total too
			original := slices.Clone(command)
			result, err := state.Apply(Machine, command)
			if err == nil && decodes(result) == 0 {
				t.Fatalf("no decoder reads the result %q", result)
			}
			if !bytes.Equal(command, original) {
				t.Fatal("the command was modified")
			}
		}
		var count uint64
		for index, value := range list.Entries(&state, "a", 0, ^uint64(0)) {
			if index != count || len(value) == 0 {
				t.Fatalf("entry %d has index %d and value %q", count, index, value)
			}
			count++
		}
		if length := list.Length(&state, "a"); length != count {
			t.Fatalf("length %d, but %d entries", length, count)
		}
	})
}

// decodes counts the decoders that take result.
func decodes(result []byte) (count int) {
	_, appendErr := list.DecodeResult(result)
	_, txnErr := list.DecodeTxnResult(result)
	_, lockErr := lock.DecodeResult(result)
	for _, err := range []error{appendErr, txnErr, lockErr} {
		if err == nil {
			count++
		}
	}
	return count
}
