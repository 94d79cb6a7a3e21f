package replica

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"paxosd/rsm"
)

// fork appends to one slice twice. With spare capacity, the second overwrites the first.
func fork(b []byte) []byte {
	first := append(b, '1') //nolint:gocritic // the mistake under test
	_ = append(b, '2')
	return first
}

// Each machine runs twice, after "k" was set to "v" from a slice with room to spare.
func TestAMachineSharesNoBytesWithItsReplica(t *testing.T) {
	scratch := []byte{0}
	for name, c := range map[string]struct {
		machine func(tx rsm.Tx, command []byte) []byte
		want    string // both results, and then "k"
	}{
		"appends to what Get gave": {func(tx rsm.Tx, _ []byte) []byte { return fork(tx.Get("k")) }, "v1, v1 v"},
		"appends to its command":   {func(_ rsm.Tx, command []byte) []byte { return fork(command) }, "a1, b1 v"},
		"modifies what Get gave": {func(tx rsm.Tx, _ []byte) []byte {
			value := tx.Get("k")
			value[0]++
			return value
		}, "w, w v"},
		"modifies its command": {func(_ rsm.Tx, command []byte) []byte { command[0] = 'x'; return command }, "x, x v"},
		"modifies what it has set": {func(tx rsm.Tx, command []byte) []byte {
			tx.Set("k", command)
			command[0] = 'x'
			return tx.Get("k")
		}, "a, b b"},
		"modifies and keeps what Scan gave": {func(tx rsm.Tx, _ []byte) []byte {
			tx.Set("j", []byte("s")) // before the stored keys, and after them
			tx.Set("m", []byte("x"))
			var values [][]byte
			for _, value := range tx.Scan("", "") {
				value[0]++
				values = append(values, value)
			}
			return slices.Concat(append(values, tx.Get("j"), tx.Get("m"))...)
		}, "twvysx, twvysx v"},
		"uses its result again": {func(_ rsm.Tx, command []byte) []byte { copy(scratch, command); return scratch }, "a, b v"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, restart := range []bool{false, true} {
				r := newRig(t, func(tx rsm.Tx, command []byte) ([]byte, error) {
					if len(command) > 0 {
						return c.machine(tx, command), nil
					}
					tx.Set("k", append(make([]byte, 0, 64), 'v'))
					tx.Set("l", []byte("u"))
					return nil, nil
				})
				r.apply(r.batch(invoke("", "")))
				if restart {
					r.reopen()
				}
				batch := r.batch(invoke("", "a"), invoke("", "b"))
				sent := bytes.Clone(batch.Data)
				if got := r.apply(batch) + " " + string(r.tx.Get("k")); got != c.want || !bytes.Equal(batch.Data, sent) {
					t.Errorf("restarted: %t; it gives %q, want %q; the batch is %q", restart, got, c.want, batch.Data)
				}
			}
		})
	}
}

// discarding takes commands of words: "set K", "discard START END", "get K" and "refuse".
func discarding(t rsm.Tx, command []byte) (result []byte, err error) {
	for step := range strings.SplitSeq(string(command), ", ") {
		switch words := strings.Fields(step); words[0] {
		case "set":
			t.Set(words[1], []byte(words[1]))
		case "discard":
			t.(*tx).Discard(words[1], words[2])
		case "get":
			result = append(result, t.Get(words[1])...)
		default:
			err = errors.New("no")
		}
	}
	return result, err
}

const getAll = "get a, get b, get c, get d"

func TestADiscardTakesItsRangeWhenTheSlotEndsWhateverIsCached(t *testing.T) {
	for _, restart := range []bool{false, true} {
		r := newRig(t, discarding)
		r.apply(r.batch(invoke("", "set a, set b, set d")))
		if restart {
			r.reopen()
		}
		r.expect(r.batch(invoke("", "set c, discard b d, discard d a"), invoke("", getAll)), ", abcd")
		r.expect(r.batch(invoke("", getAll)), "ad")
		compare(t, &View{Store: r.store}, map[string]string{"a": "a", "d": "d"}, "", "")
	}
}

func TestARefusalTakesBackOnlyItsOwnDiscards(t *testing.T) {
	r := newRig(t, discarding)
	r.apply(r.batch(invoke("", "set a, set b, set c, set d")))
	r.expect(r.batch(invoke("", "discard a b"), invoke("", "discard b c, refuse"), invoke("", "discard c d")), ", !no, ")
	r.expect(r.batch(invoke("", getAll)), "bd")
}

func TestTheHashTellsDiscardsApart(t *testing.T) {
	seen := map[uint64]string{}
	for _, command := range []string{"get a", "discard a b", "discard a c", "discard b c"} {
		r := newRig(t, discarding)
		r.apply(r.batch(invoke("", command)))
		if seen[r.Hash] != "" {
			t.Errorf("%q and %q have one hash", command, seen[r.Hash])
		}
		seen[r.Hash] = command
	}
}

func TestADiscardLeavesTheWritesOfLaterSlotsAlone(t *testing.T) {
	r := newRig(t, discarding)
	r.apply(r.batch(invoke("", "discard a d")))
	r.apply(r.batch(invoke("", "set b")))
	r.expect(r.batch(invoke("", getAll)), "b")
}

func TestAMachineSeesTheFormatAsOfItsOwnCommand(t *testing.T) {
	r := newRig(t, func(t rsm.Tx, _ []byte) ([]byte, error) { return []byte{'0' + byte(t.(*tx).Format())}, nil })
	r.expect(r.batch(invoke("", ""), NewUpgrade(r.Schedule.Latest(), 2), invoke("", "")), "1, , 2")
}
