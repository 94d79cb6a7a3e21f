package service

import (
	"errors"
	"testing"
	"time"

	"paxosd/internal/testing/rsmtest"
	"paxosd/rsm/list"
	"paxosd/rsm/lock"
)

var appendOut = list.Append("out", []byte("1"))

func TestTheFirstFalseConditionStopsTheCommandAndIsNamed(t *testing.T) {
	state := rsmtest.State{ClusterFormat: 2, Now: time.Unix(1000, 0)}
	for _, command := range [][]byte{list.Append("a", []byte("1"), []byte("2")), list.Trim("a", 1), lock.Lock("l", "me", time.Second)} {
		if _, err := state.Apply(Machine, command); err != nil {
			t.Fatal(err)
		}
	}
	holding := []Condition{{HasLength, "a", 2}, {Keeps, "a", 1}, {HasToken, "l", 1}}
	expect := func(conditions []Condition, want Failure, wantFailed bool) {
		t.Helper()
		before := list.Length(&state, "out")
		result, err := state.Apply(Machine, If(conditions, appendOut))
		got, failed := Failed(result)
		if appended := list.Length(&state, "out") > before; err != nil || got != want || failed != wantFailed || appended == failed {
			t.Errorf("%v gives %+v, %t, %v; appended: %t", conditions, got, failed, err, appended)
		}
	}
	expect(holding, Failure{}, false)
	for condition, want := range map[Condition]Failure{
		{HasLength, "a", 1}: {3, 2, ""}, {HasLength, "a", 3}: {3, 2, ""}, {Keeps, "a", 0}: {3, 1, ""},
		{HasToken, "l", 0}: {3, 1, "me"}, {HasToken, "l", 2}: {3, 1, "me"}, {HasToken, "free", 0}: {3, 0, ""},
	} {
		expect(append(holding[:3:3], condition, Condition{HasLength, "a", 9}), want, true)
	}
	state.Now = state.Now.Add(time.Second - time.Millisecond)
	expect(holding, Failure{}, false)
	state.Now = state.Now.Add(time.Millisecond)
	expect(holding, Failure{Place: 2}, true)
}

func TestMalformedConditionsAreRefused(t *testing.T) {
	holds := []Condition{{HasLength, "a", 0}}
	whole := If(holds, appendOut)
	commands := [][]byte{
		If([]Condition{{0, "a", 0}}, appendOut), If([]Condition{{Keeps + 1, "a", 0}}, appendOut),
		If(holds, whole), If(holds, lock.Lock("l", "me", 0)), append(If(holds, appendOut), 0),
	}
	for size := range whole {
		commands = append(commands, whole[:size])
	}
	for _, command := range commands {
		state := rsmtest.State{ClusterFormat: 2}
		if result, err := state.Apply(Machine, command); err == nil {
			t.Errorf("%q gives %q", command, result)
		}
	}
}

// The error's text is stored under an idempotency key, so it must be the release's too.
func TestFormatOneRefusesConditionsAndSweepsAsTheReleaseDoes(t *testing.T) {
	state := rsmtest.State{ClusterFormat: 1}
	for _, length := range []uint64{0, 1} {
		if result, err := state.Apply(Machine, If([]Condition{{HasLength, "a", length}}, appendOut)); !errors.Is(err, errCommand) {
			t.Errorf("a condition gives %q, %v", result, err)
		}
	}
	if result, err := state.Apply(Machine, lock.Sweep("")); err == nil || err.Error() != "lock: malformed command" {
		t.Errorf("a sweep gives %q, %v", result, err)
	}
}
