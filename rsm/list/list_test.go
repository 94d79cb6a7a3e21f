package list

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"paxosd/internal/testing/rsmtest"
)

func apply(t *testing.T, state *rsmtest.State, command []byte) Result {
	t.Helper()
	encoded, err := state.Apply(Machine, command)
	if err != nil {
		t.Fatal(err)
	}
	result, err := DecodeResult(encoded)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func read(t *testing.T, state *rsmtest.State, name string, from, to uint64) (values []string) {
	t.Helper()
	for index, value := range Entries(state, name, from, to) {
		if want := from + uint64(len(values)); index != want {
			t.Fatalf("yielded index %d, want %d", index, want)
		}
		values = append(values, string(value))
	}
	return values
}

func TestAnyRangeReadsAsTheSliceThatWasAppended(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	names := []string{"", "a", "a\x00", "ab", strings.Repeat("n", 255)}
	var state rsmtest.State
	model := map[string][]string{}
	for step := range 150 {
		name := names[random.IntN(len(names))]
		index := uint64(len(model[name]))
		values := make([][]byte, []int{1, 1, 3, maxRunEntries, maxRunEntries + 1, 700}[random.IntN(6)])
		for i := range values {
			values[i] = fmt.Appendf(nil, "%d.%d", step, i)
			if random.IntN(300) == 0 {
				values[i] = bytes.Repeat(values[i], maxRunBytes/4)
			}
			model[name] = append(model[name], string(values[i]))
		}
		length := uint64(len(model[name]))
		want := Result{Appended: true, Index: index, Length: length, Slot: uint64(step + 1)}
		if got := apply(t, &state, Append(name, values...)); got != want || Length(&state, name) != length {
			t.Fatalf("got %+v and length %d, want %+v", got, Length(&state, name), want)
		}
		some := random.Uint64N(length)
		for _, r := range [][2]uint64{
			{some, some}, {some, some + 1}, {some, some + random.Uint64N(600)}, {some, ^uint64(0)},
			{index, length}, {max(index, 1) - 1, length}, {length - 1, length}, {length, length + 1},
		} {
			if got := read(t, &state, name, r[0], r[1]); !slices.Equal(got, model[name][r[0]:min(r[1], length)]) {
				t.Fatalf("step %d: entries %v of %d are wrong", step, r, length)
			}
			next := min(r[1], length)
			for index, value := range Backward(&state, name, r[1]) {
				next--
				if index != next || string(value) != model[name][next] {
					t.Fatalf("step %d: backward from %d, entry %d is wrong", step, r[1], next)
				}
			}
			if next != 0 {
				t.Fatalf("step %d: backward from %d stopped at %d", step, r[1], next)
			}
		}
	}
}

func TestReadingOneEntryOfALargeAppendReadsOneRun(t *testing.T) {
	for size, bound := range map[int]int{1: 3 * maxRunEntries, 400: maxRunBytes + 500} {
		var state rsmtest.State
		apply(t, &state, Append("a", slices.Repeat([][]byte{bytes.Repeat([]byte("1"), size)}, 10_000)...))
		for _, index := range []uint64{0, 5_000, 9_999} {
			state.BytesRead = 0
			if got := read(t, &state, "a", index, index+1); len(got) != 1 || state.BytesRead > bound {
				t.Errorf("%d-byte values: %d entries at %d took %d bytes", size, len(got), index, state.BytesRead)
			}
		}
	}
}

func TestAppendAtNeedsTheExactLength(t *testing.T) {
	var state rsmtest.State
	for slot, step := range []struct {
		at   uint64
		want Result
	}{
		{1, Result{}},
		{0, Result{Appended: true, Length: 2}},
		{0, Result{Length: 2}},
		{2, Result{Appended: true, Index: 2, Length: 4}},
	} {
		step.want.Slot = uint64(slot + 1)
		got := apply(t, &state, AppendAt("a", step.at, []byte("x"), []byte("y")))
		if stored := read(t, &state, "a", 0, 9); got != step.want || uint64(len(stored)) != got.Length {
			t.Errorf("at %d: got %+v and %v, want %+v", step.at, got, stored, step.want)
		}
	}
}

func TestATxnSeesItsOwnAppendsInOrder(t *testing.T) {
	var state rsmtest.State
	encoded, err := state.Apply(Machine, Txn(
		Op{List: "a"}, Op{"a", []byte("1")}, Op{"b", []byte("2")}, Op{List: "a"}, Op{"a", []byte("3")}, Op{List: "c"}))
	if err != nil {
		t.Fatal(err)
	}
	result, err := DecodeTxnResult(encoded)
	if err != nil || result.Slot != 1 || !slices.Equal(result.Lengths, []uint64{0, 1, 1, 1, 2, 0}) {
		t.Errorf("got %+v, %v", result, err)
	}
	if got := read(t, &state, "a", 0, 9); !slices.Equal(got, []string{"1", "3"}) {
		t.Errorf("a is %v", got)
	}
	if _, err := DecodeResult(encoded); err == nil {
		t.Error("a transaction's result was read as an append's")
	}
}

func TestMalformedCommandsAreRefused(t *testing.T) {
	whole, txn := Append("a", []byte("12")), Txn(Op{"a", []byte("1")}, Op{"a", []byte("12")})
	for _, command := range [][]byte{
		nil, {Tag}, {Tag, 9}, {'X', kindTxn}, {Tag, kindAppendAt}, Append("a"), Append("a", []byte("1"), nil),
		whole[:len(whole)-1], txn[:len(txn)-1],
	} {
		if result, err := new(rsmtest.State).Apply(Machine, command); err == nil {
			t.Errorf("%q gave %q", command, result)
		}
	}
}

// Logs and stores hold these bytes, so a later version must still read them.
func TestTheEncodingNeverChanges(t *testing.T) {
	var state rsmtest.State
	for _, step := range []struct {
		command         []byte
		encoded, result string
	}{
		{Append("a", []byte("1"), []byte("22")), "L\x01\x01a\x011\x0222", "\x01\x01\x00\x02"},
		{AppendAt("a", 300, []byte("3")), "L\x02\xac\x02\x01a\x013", "\x02\x02\x00\x02"},
		{Txn(Op{"a", []byte("4")}, Op{List: "b"}), "L\x03\x01a\x014\x01b\x00", "\x03\x03\x03\x00"},
	} {
		if result, _ := state.Apply(Machine, step.command); string(step.command) != step.encoded || string(result) != step.result {
			t.Errorf("%q gave %q, want %q giving %q", step.command, result, step.encoded, step.result)
		}
	}
	long := strings.Repeat("x", maxHeadBytes)
	for _, command := range [][]byte{Append("a", []byte(long)), Append("a", []byte("5"))} {
		apply(t, &state, command)
	}
	want := map[string][]byte{
		"Lr\x01a\x00\x00\x00\x00\x00\x00\x00\x04": []byte("\x04\x011\x0222\x014\x80\x04" + long),
		"Lha": []byte("\x05\x01\x015"),
	}
	if !maps.EqualFunc(state.Data, want, bytes.Equal) {
		t.Errorf("stored %q", state.Data)
	}
}

func TestSmallAppendsShareStoreKeys(t *testing.T) {
	var state rsmtest.State
	for range 1000 {
		apply(t, &state, Append("a", []byte("1234567")))
	}
	if got := read(t, &state, "a", 0, 2000); len(got) != 1000 || len(state.Data) > 20 {
		t.Errorf("%d entries under %d keys", len(got), len(state.Data))
	}
}

func TestAMissingRunEndsTheEntriesAndIsNeverSkipped(t *testing.T) {
	for _, lost := range []uint64{1, 2, 3} {
		var state rsmtest.State
		for _, size := range []int{maxHeadBytes, maxHeadBytes, maxHeadBytes, 1} {
			apply(t, &state, Append("a", bytes.Repeat([]byte("1"), size)))
		}
		state.Delete(runKey("a", lost))
		if got := read(t, &state, "a", 0, 4); uint64(len(got)) != lost-1 {
			t.Errorf("without run %d: %d entries", lost, len(got))
		}
	}
}

func BenchmarkMachine(b *testing.B) {
	for _, count := range []int{1, 1000} {
		command := Append("a", slices.Repeat([][]byte{[]byte("1234567")}, count)...)
		b.Run(fmt.Sprint(count, "-values"), func(b *testing.B) {
			var state rsmtest.State
			for b.Loop() {
				if _, err := Machine(&state, command); err != nil {
					b.Fatal(err)
				}
				if len(state.Data) > 100 {
					clear(state.Data)
				}
			}
		})
	}
}
