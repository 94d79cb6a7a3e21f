package list

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"paxosd/internal/testing/rsmtest"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func drop(t *testing.T, state *rsmtest.State, command []byte) TrimResult {
	t.Helper()
	encoded, err := state.Apply(Machine, command)
	if err != nil {
		t.Fatal(err)
	}
	result, err := DecodeTrimResult(encoded)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// tidy does what a janitor would, and counts its commands.
func tidy(t *testing.T, state *rsmtest.State) (commands int) {
	t.Helper()
	for more := NeedsTidy(state, state.Now); more; commands++ {
		result, err := state.Apply(Machine, Tidy())
		more = len(result) > 0
		if err != nil || more != NeedsTidy(state, state.Now) {
			t.Fatalf("Tidy gives %v and %v", result, err)
		}
	}
	return commands
}

// A twin is a list that forgets nothing.
type twin struct {
	values    []string
	times     []time.Time
	first     uint64
	retention Retention
	listed    bool
}

func (m *twin) length() uint64 { return uint64(len(m.values)) }

// droppable gives how many entries are outside the retention at a time.
func (m *twin) droppable(now time.Time) (n uint64) {
	if r := m.retention; r.MaxEntries != 0 {
		n = m.length() - min(r.MaxEntries, m.length())
	}
	for n < m.length() && m.retention.MaxAge != 0 && now.Sub(m.times[n]) > m.retention.MaxAge {
		n++
	}
	return n
}

func (m *twin) step(t *testing.T, state *rsmtest.State, name string, random *rand.Rand) {
	t.Helper()
	switch kind := random.IntN(20); {
	case kind == 0:
		if got := drop(t, state, Delete(name)); got != (TrimResult{true, Info{First: m.length(), Length: m.length()}}) {
			t.Fatalf("Delete gives %+v", got)
		}
		m.first, m.retention, m.listed = m.length(), Retention{}, false
	case kind < 3:
		before := m.first + random.Uint64N(m.length()-m.first+3) - min(m.first, 1)
		ok := before <= m.length()
		if ok {
			m.first = max(m.first, before)
		}
		if got := drop(t, state, Trim(name, before)); got != (TrimResult{ok, Info{m.first, m.length(), m.retention}}) {
			t.Fatalf("Trim before %d gives %+v", before, got)
		}
	case kind < 5:
		m.retention = Retention{[]uint64{0, 0, 1, 500}[random.IntN(4)], []time.Duration{0, 0, time.Millisecond, 9 * time.Second}[random.IntN(4)]}
		m.listed = m.listed || m.retention != Retention{}
		drop(t, state, Retain(name, m.retention))
	default:
		values := make([][]byte, []int{1, 1, 1, 3, 300}[random.IntN(5)])
		for i := range values {
			values[i] = fmt.Appendf(nil, "<%s %d>", name, m.length())
			m.values, m.times, m.listed = append(m.values, string(values[i])), append(m.times, state.Now), true
		}
		if got := apply(t, state, Append(name, values...)); got.Length != m.length() {
			t.Fatalf("Append gives %+v", got)
		}
	}
}

func (m *twin) check(t *testing.T, state *rsmtest.State, name string, random *rand.Rand) {
	t.Helper()
	info := Stat(state, name)
	if info.First < m.first || info.First > max(m.first, m.droppable(state.Now)) || info.Length != m.length() || info.Retention != m.retention {
		t.Fatalf("%q is %+v; it began at %d, and may drop %d", name, info, m.first, m.droppable(state.Now))
	}
	m.first = info.First
	if got := read(t, state, name, m.first, m.length()); !slices.Equal(got, m.values[m.first:]) {
		t.Fatalf("%q reads as %d entries from %d", name, len(got), m.first)
	}
	to, back := random.Uint64N(m.length()+1), uint64(0)
	for index, value := range Backward(state, name, to) {
		back++
		if index != to-back || string(value) != m.values[index] {
			t.Fatalf("backward from %d gives %s at %d", to, value, index)
		}
	}
	if back != to-min(to, m.first) {
		t.Fatalf("backward from %d gives %d entries, down to %d", to, back, m.first)
	}
	if m.first > 0 {
		if got := read(t, state, name, m.first-1, m.length()); got != nil {
			t.Fatalf("a read from a trimmed index gives %d entries", len(got))
		}
		for key, value := range state.Data {
			if bytes.Contains(value, []byte(m.values[m.first-1])) {
				t.Fatalf("%q still holds %s", key, m.values[m.first-1])
			}
		}
	}

	since := state.Now.Add(-time.Duration(random.IntN(20_000)) * time.Millisecond)
	at := func(t time.Time) uint64 {
		i, _ := slices.BinarySearchFunc(m.times, t, time.Time.Compare)
		return uint64(i)
	}
	earliest, latest := at(since.Add(-time.Second+time.Millisecond)), at(since)
	if index, kept := Since(state, name, since); kept && (index < max(earliest, m.first) || index > latest) || !kept && earliest >= m.first {
		t.Fatalf("Since gives %d, %v; want from %d to %d, of a list that starts at %d", index, kept, earliest, latest, m.first)
	}
}

func TestTrimsRetentionAndTimesAgreeWithAListThatForgetsNothing(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		state := &rsmtest.State{Now: noon, ClusterFormat: 2 * (seed % 2)} // 0 is a Tx of someone else's
		lists := map[string]*twin{"a": {}, "a\x00": {}, "ab": {}}
		names := slices.Sorted(maps.Keys(lists))
		for _, name := range names {
			if state.ClusterFormat == 0 { // there, a list keeps times once it has had a retention
				drop(t, state, Retain(name, Retention{MaxEntries: 1 << 40}))
				drop(t, state, Retain(name, Retention{}))
				lists[name].listed = true
			}
		}
		for range 150 {
			state.Now = state.Now.Add([]time.Duration{0, 1, 400, 999, 1000, 3000}[random.IntN(6)] * time.Millisecond)
			name := names[random.IntN(len(names))]
			m := lists[name]
			if state.ClusterFormat == 0 && !m.listed && m.length() == 0 {
				continue // deleted while empty, it would keep none again
			}
			m.step(t, state, name, random)
			m.check(t, state, name, random)
			if random.IntN(4) == 0 {
				state.Now = state.Now.Add(tidyDelay * time.Millisecond)
				tidy(t, state)
				for name, m := range lists {
					m.check(t, state, name, random)
					if m.first < m.droppable(state.Now.Add(-time.Second)) {
						t.Fatalf("seed %d: %q keeps entries from %d under %+v", seed, name, m.first, m.retention)
					}
				}
			}
			listed := maps.Collect(All(state, "", ""))
			for name, m := range lists {
				if info, ok := listed[name]; ok != m.listed || ok && info != Stat(state, name) {
					t.Fatalf("seed %d: %q is listed: %v, as %+v", seed, name, ok, info)
				}
			}
		}
		for _, name := range names {
			drop(t, state, Delete(name))
		}
		for key, value := range state.Data {
			if !strings.HasPrefix(key, keyDeleted) && key != keyUpgrade || len(value) > 32 {
				t.Errorf("seed %d: deleted lists leave %d bytes under %q", seed, len(value), key)
			}
		}
	}
}

func TestATrimReadsLittleHoweverMuchItDrops(t *testing.T) {
	state := &rsmtest.State{Now: noon, ClusterFormat: 2}
	for range 300 {
		state.Now = state.Now.Add(time.Second)
		apply(t, state, Append("a", slices.Repeat([][]byte{[]byte("0123456789")}, 100)...))
	}
	state.BytesRead = 0
	if got := drop(t, state, Retain("a", Retention{MaxAge: 10 * time.Second})); got.First != 28_900 || state.BytesRead > 2000 {
		t.Errorf("got %+v, and read %d bytes", got, state.BytesRead)
	}
}

func TestTidyTakesManyListsInBoundedSteps(t *testing.T) {
	state := &rsmtest.State{Now: noon, ClusterFormat: 2}
	for i := range tidyLists + 1 {
		drop(t, state, Retain(fmt.Sprint(i), Retention{MaxEntries: 1}))
		apply(t, state, Append(fmt.Sprint(i), []byte("1"), []byte("2")))
	}
	state.Now = noon.Add(tidyDelay*time.Millisecond - time.Millisecond)
	if tidy(t, state) != 0 {
		t.Error("entries went before a reader could have them")
	}
	state.Now = noon.Add(time.Hour)
	if first, again := tidy(t, state), tidy(t, state); first != 2 || again != 0 {
		t.Errorf("it took %d commands, and then %d more", first, again)
	}
}

func TestFormatOneStoresWhatTheReleaseDidAndRefusesTheRest(t *testing.T) {
	state := &rsmtest.State{Now: noon, ClusterFormat: 1}
	apply(t, state, Append("a", []byte("x"), []byte("y")))
	for _, command := range [][]byte{Trim("a", 1), Delete("a"), Retain("a", Retention{MaxEntries: 1}), Tidy()} {
		if _, err := state.Apply(Machine, command); err == nil || err.Error() != "list: malformed command" {
			t.Errorf("%q gives %v", command, err)
		}
	}
	if got := fmt.Sprintf("%q", state.Data); got != `map["Lha":"\x02\x02\x01x\x01y"]` {
		t.Errorf("it stores %s", got)
	}
}

func TestEntriesOfFormatOneCountAsMadeAtTheUpgrade(t *testing.T) {
	state := &rsmtest.State{Now: noon.Add(-24 * time.Hour), ClusterFormat: 1}
	for _, name := range []string{"idle", "used"} {
		apply(t, state, Append(name, slices.Repeat([][]byte{[]byte("old")}, 600)...))
	}
	state.Now, state.ClusterFormat = noon, 2
	if tidy(t, state) != 1 {
		t.Fatal("nothing notes the time of the upgrade")
	}
	state.Now = noon.Add(time.Hour)
	apply(t, state, Append("used", []byte("new")))
	for _, name := range []string{"idle", "used"} {
		for since, want := range map[time.Time]uint64{noon: 0, noon.Add(time.Second): 600} {
			if index, kept := Since(state, name, since); index != want || !kept {
				t.Errorf("%s since %v starts at %d, %v", name, since, index, kept)
			}
		}
		if got := drop(t, state, Retain(name, Retention{MaxAge: time.Hour})); got.First != 0 {
			t.Errorf("%s has lost entries within its retention: %+v", name, got)
		}
	}
	state.Now = state.Now.Add(time.Second)
	tidy(t, state)
	if Stat(state, "idle").First != 600 || Stat(state, "used").First != 600 {
		t.Errorf("they are %v", maps.Collect(All(state, "", "")))
	}
}

func TestNothingIsDroppedEarlyWhenARestoreHasPutLogTimeBack(t *testing.T) {
	state := &rsmtest.State{Now: noon.Add(time.Hour), ClusterFormat: 2}
	drop(t, state, Retain("a", Retention{MaxEntries: 2, MaxAge: time.Minute}))
	apply(t, state, Append("a", []byte("1")))
	state.Now = noon
	apply(t, state, Append("a", []byte("2"), []byte("3")))
	state.Now = noon.Add(time.Second)
	tidy(t, state)
	if !slices.Equal(read(t, state, "a", 1, 3), []string{"2", "3"}) || Stat(state, "a").First != 1 {
		t.Errorf("it is %+v", Stat(state, "a"))
	}
}

func TestAnAgeReachesEntriesThatWereDatedAheadOfARestore(t *testing.T) {
	state := &rsmtest.State{ClusterFormat: 2}
	for _, at := range []time.Duration{-time.Hour, time.Hour, 2 * time.Hour, 3 * time.Hour, 0} {
		state.Now = noon.Add(at)
		apply(t, state, Append("a", []byte("1")))
	}
	drop(t, state, Retain("a", Retention{MaxAge: time.Minute}))
	for _, c := range []struct {
		after time.Duration
		first uint64
	}{{time.Minute, 1}, {time.Minute + time.Second, 5}} {
		state.Now = noon.Add(c.after)
		tidy(t, state)
		if Stat(state, "a").First != c.first {
			t.Errorf("after %v it is %+v", c.after, Stat(state, "a"))
		}
	}
	if len(state.Data) != 2 {
		t.Errorf("beside the head and the time of the upgrade, it keeps %q", state.Data)
	}
}

func TestATimeAfterATrimIsNeverCalledTrimmed(t *testing.T) {
	state := &rsmtest.State{Now: noon, ClusterFormat: 2}
	apply(t, state, Append("a", []byte("1")))
	drop(t, state, Delete("a"))
	state.Now = noon.Add(time.Millisecond)
	apply(t, state, Append("a", []byte("2")))
	if index, kept := Since(state, "a", state.Now); index != 1 || !kept {
		t.Errorf("it starts at %d, %t", index, kept)
	}
	if _, kept := Since(state, "a", noon); kept {
		t.Error("the time of the entry that was dropped is not called trimmed")
	}
}

func TestATxnSaysWhereEachListThatItReadBegan(t *testing.T) {
	state := &rsmtest.State{ClusterFormat: 2}
	apply(t, state, Append("a", []byte("1"), []byte("2")))
	drop(t, state, Trim("a", 1))
	encoded, _ := state.Apply(Machine, Txn(Op{"a", []byte("3")}, Op{List: "a"}, Op{List: "b"}))
	if got, err := DecodeTxnResult(encoded); err != nil || !slices.Equal(got.Lengths, []uint64{3, 3, 0}) || !slices.Equal(got.Firsts, []uint64{0, 1, 0}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAnAgeIsNeverRoundedDown(t *testing.T) {
	state := &rsmtest.State{ClusterFormat: 2}
	for given, want := range map[time.Duration]time.Duration{
		-1: 0, 1: time.Millisecond, time.Second: time.Second, 1<<63 - 1: (1<<63 - 1) / time.Millisecond * time.Millisecond,
	} {
		if got := drop(t, state, Retain("a", Retention{MaxAge: given})).Retention.MaxAge; got != want {
			t.Errorf("%v becomes %v", given, got)
		}
	}
}

func TestAllTakesAPrefixAndAPlaceToGoOnFrom(t *testing.T) {
	state := &rsmtest.State{ClusterFormat: 2}
	for _, name := range []string{"a", "a\xff", "a\xff\xff", "ab", "b", "\xff"} {
		apply(t, state, Append(name, []byte("1")))
	}
	for _, c := range []struct{ prefix, after, want string }{
		{"", "", "a ab a\xff a\xff\xff b \xff"}, {"a", "", "a ab a\xff a\xff\xff"}, {"a", "a", "ab a\xff a\xff\xff"},
		{"a\xff", "a", "a\xff a\xff\xff"}, {"a", "b", ""}, {"\xff", "", "\xff"}, {"c", "", ""},
	} {
		var got []string
		for name := range All(state, c.prefix, c.after) {
			got = append(got, name)
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%q: got %q", c, got)
		}
	}
}
