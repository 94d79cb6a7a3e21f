package service

import (
	"paxosd/internal/storage/codec"
	"paxosd/rsm"
	"paxosd/rsm/list"
	"paxosd/rsm/lock"
)

// conditionTag starts a command with conditions. After it come the count of conditions; the
// test, name and number of each; and a command of the lists.
//
// The tag also starts the result if a condition is false. After it come that condition's place,
// and the number and owner that were found. No result of the lists starts with this tag.
const conditionTag = 'C'

// A Test is what a [Condition] asks.
type Test uint64

// The tests are stored in the log.
const (
	HasLength Test = 1 // the list's length is the number
	HasToken  Test = 2 // the lock is held, and its token is the number
	Keeps     Test = 3 // the list's first index is at most the number
)

// A Condition is on one list or lock.
type Condition struct {
	Test   Test
	Name   string
	Number uint64
}

// If wraps a command of the lists so that it is applied only if all conditions hold. They are judged
// in the same step as the command. If there are any, the cluster's format must be at least 2.
func If(conditions []Condition, command []byte) []byte {
	if len(conditions) == 0 {
		return command
	}
	guarded := codec.AppendUint([]byte{conditionTag}, uint64(len(conditions)))
	for _, c := range conditions {
		guarded = codec.AppendUint(codec.AppendBytes(codec.AppendUint(guarded, c.Test), c.Name), c.Number)
	}
	return codec.AppendBytes(guarded, command)
}

// A Failure tells of the first condition that was false.
type Failure struct {
	Place  int
	Number uint64 // the length, token or first index that was found
	Owner  string // of the lock, if it is held
}

// Failed reads the result of [If]. If failed is false, all conditions held, and result is that
// of the wrapped command.
func Failed(result []byte) (_ Failure, failed bool) {
	if len(result) == 0 || result[0] != conditionTag {
		return Failure{}, false
	}
	r := codec.NewReader(result[1:])
	return Failure{Place: int(r.Uint()), Number: r.Uint(), Owner: string(r.Bytes())}, true
}

func applyIf(tx rsm.Tx, guarded []byte) ([]byte, error) {
	r := codec.NewReader(guarded[1:])
	for place, count := uint64(0), r.Uint(); place < count; place++ {
		c := Condition{Test(r.Uint()), string(r.Bytes()), r.Uint()}
		if r.Err() != nil || c.Test < HasLength || c.Test > Keeps {
			return nil, errCommand
		}
		if found, ok := c.judge(tx); !ok {
			return codec.AppendBytes(codec.AppendUint(codec.AppendUint([]byte{conditionTag}, place), found.Number), found.Owner), nil
		}
	}
	command := r.Bytes()
	if r.Err() != nil || r.More() {
		return nil, errCommand
	}
	return list.Machine(tx, command)
}

func (c Condition) judge(tx rsm.Tx) (found Failure, ok bool) {
	if c.Test == HasToken {
		// Inspect goes through the locks' machine, which ends a lease that has run out. It never fails.
		encoded, _ := lock.Machine(tx, lock.Inspect(c.Name))
		state, _ := lock.DecodeResult(encoded)
		return Failure{Number: state.Token, Owner: state.Owner}, state.Held() && state.Token == c.Number
	}
	info := list.Stat(tx, c.Name)
	if c.Test == Keeps {
		return Failure{Number: info.First}, info.First <= c.Number
	}
	return Failure{Number: info.Length}, info.Length == c.Number
}
