package lock

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"paxosd/internal/testing/rsmtest"
)

// A step is a command, some seconds into a test, and what must come of it.
type step struct {
	second  int
	command []byte
	ok      bool
	owner   string
	token   uint64
}

// play runs steps, which are all about the lock "l".
func play(t *testing.T, steps ...step) {
	t.Helper()
	for _, start := range []time.Time{{}, time.Unix(1_800_000_000, 999)} {
		var state rsmtest.State
		for i, s := range steps {
			state.Now = start.Add(time.Duration(s.second) * time.Second)
			encoded, err := state.Apply(Machine, s.command)
			if err != nil {
				t.Fatalf("step %d: %v", i, err)
			}
			got, err := DecodeResult(encoded)
			if err != nil || got.OK != s.ok || got.Owner != s.owner || got.Token != s.token {
				t.Fatalf("step %d: got %+v, %v; want %v, %q, %d", i, got, err, s.ok, s.owner, s.token)
			}
			if stored := Get(&state, "l"); stored != got.State {
				t.Fatalf("step %d: the result says %+v, but Get says %+v", i, got.State, stored)
			}
		}
	}
}

func TestOnlyTheHolderUnlocksAndTokensGrow(t *testing.T) {
	play(t,
		step{0, Unlock("l", "a"), false, "", 0},
		step{0, Lock("l", "a", 0), true, "a", 1},
		step{0, Lock("l", "a", 0), false, "a", 1},
		step{1e9, Lock("l", "b", 0), false, "a", 1},
		step{1e9, Unlock("l", "b"), false, "a", 1},
		step{1e9, Renew("l", "b", 0), false, "a", 1},
		step{1e9, Renew("l", "a", 0), true, "a", 1},
		step{1e9, Unlock("l", "a"), true, "", 0},
		step{1e9, Lock("l", "a", 0), true, "a", 2},
	)
}

func TestALeaseEndsOnTimeUnlessRenewed(t *testing.T) {
	play(t,
		step{0, Lock("l", "a", 10*time.Second), true, "a", 1},
		step{9, Renew("l", "a", 0), true, "a", 1},
		step{18, Lock("l", "b", 0), false, "a", 1},
		step{19, Lock("l", "b", time.Second), true, "b", 2},
		step{19, Renew("l", "b", 5*time.Second), true, "b", 2},
		step{23, Renew("l", "b", 0), true, "b", 2},
		step{27, Inspect("l"), true, "b", 2},
		step{28, Inspect("l"), true, "", 0},
	)
}

func TestAnEndedLeaseCannotBeRenewedOrUnlocked(t *testing.T) {
	for _, command := range [][]byte{Renew("l", "a", 0), Unlock("l", "a")} {
		play(t, step{0, Lock("l", "a", time.Second), true, "a", 1}, step{1, command, false, "", 0})
	}
}

func TestTheLongestLeaseDoesNotWrapAround(t *testing.T) {
	play(t, step{0, Lock("l", "a", math.MaxInt64), true, "a", 1}, step{1e9, Inspect("l"), true, "a", 1})
}

func TestASweepClearsTheEndedLeasesOfOnePage(t *testing.T) {
	state := rsmtest.State{ClusterFormat: 2, Now: time.Unix(1000, 0)}
	name := func(i int) string { return fmt.Sprintf("%04d", i) }
	for i := range SweepLocks + 3 {
		ttl := cmp.Or(map[int]time.Duration{2: time.Hour}[i], time.Second)
		if _, err := Machine(&state, Lock(name(i), "a", ttl)); err != nil {
			t.Fatal(err)
		}
	}
	state.Now = state.Now.Add(time.Second)
	if _, err := state.Apply(Machine, Sweep(name(1))); err != nil {
		t.Fatal(err)
	}
	left := slices.Sorted(maps.Keys(maps.Collect(All(&state, "", ""))))
	if want := []string{name(0), name(2), name(SweepLocks + 2)}; !slices.Equal(left, want) {
		t.Errorf("it leaves %q, want %q", left, want)
	}
}

func TestMalformedCommandsAreRefused(t *testing.T) {
	whole := Lock("l", "a", 0)
	for _, command := range [][]byte{
		nil, Lock("l", "", 0), Unlock("l", ""), Renew("l", "", 0), encodeCommand(9, "l", "a", 0),
		whole[:len(whole)-1], append(Lock("l", "a", 0), 0), append([]byte{'X'}, whole[1:]...),
		[]byte("K\x01\x01l\x01a\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"),
	} {
		if result, err := new(rsmtest.State).Apply(Machine, command); err == nil {
			t.Errorf("%q gave %q", command, result)
		}
	}
}

// Logs and stores hold these bytes, so a later version must still read them.
func TestTheEncodingNeverChanges(t *testing.T) {
	state := rsmtest.State{Now: time.Unix(7, 1)}
	for _, s := range []struct {
		command         []byte
		encoded, result string
	}{
		{Lock("l", "a", 5), "K\x01\x01l\x01a\x05", "\x01\x01a\x01\x05\x07\x06"},
		{Renew("l", "b", 0), "K\x02\x01l\x01b\x00", "\x02\x01a\x01\x05\x07\x06"},
		{Lock("m", "b", 0), "K\x01\x01m\x01b\x00", "\x01\x01b\x02\x00"},
		{Unlock("m", "b"), "K\x03\x01m\x01b\x00", "\x01"},
		{Inspect("m"), "K\x04\x01m\x00\x00", "\x01"},
		{Sweep("m"), "K\x05\x01m\x00\x00", "\x01"},
	} {
		if result, _ := state.Apply(Machine, s.command); string(s.command) != s.encoded || string(result) != s.result {
			t.Errorf("%q gave %q, want %q giving %q", s.command, result, s.encoded, s.result)
		}
	}
	if want := (map[string][]byte{"Khl": []byte("\x01a\x01\x05\x07\x06"), "Kt": {2}}); !maps.EqualFunc(state.Data, want, bytes.Equal) {
		t.Errorf("stored %q", state.Data)
	}
}
