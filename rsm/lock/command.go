package lock

import (
	"encoding/binary"
	"errors"
	"time"

	"paxosd/internal/storage/codec"
)

// Tag is the first byte of every command and key of this machine, so that it
// can share a log and a store with others.
const Tag = 'K'

// The second byte of a command; name, owner and lease follow. Commands stay in
// logs, and results in the store, across upgrades: add kinds, and never change
// one.
const (
	kindLock    = 1
	kindRenew   = 2
	kindUnlock  = 3
	kindInspect = 4
	kindSweep   = 5 // from format 2 on
)

// The first byte of a result. The lock's record follows, if it is held.
const (
	resultOK      = 1
	resultRefused = 2
)

var errResult = errors.New("lock: not the result of a lock command")

// Lock makes the command that takes a lock for owner, who must not be "". It is
// refused if the lock is held, even by owner. A ttl above zero is a lease: the
// lock frees itself after that much log time, unless it is renewed.
func Lock(name, owner string, ttl time.Duration) []byte {
	return encodeCommand(kindLock, name, owner, ttl)
}

// Renew makes the command that starts the holder's lease again. A ttl above
// zero replaces the lease's length. It is refused unless owner holds the lock.
func Renew(name, owner string, ttl time.Duration) []byte {
	return encodeCommand(kindRenew, name, owner, ttl)
}

// Unlock makes the command that frees a lock. It is refused unless owner holds
// the lock.
func Unlock(name, owner string) []byte {
	return encodeCommand(kindUnlock, name, owner, 0)
}

// Inspect makes the command that tells a lock's state, having freed it if its
// lease has run out. See [Get] for when that is needed.
func Inspect(name string) []byte {
	return encodeCommand(kindInspect, name, "", 0)
}

// SweepLocks is how many locks one [Sweep] looks at.
const SweepLocks = 1024

// Sweep makes the command that does what [Inspect] does, for the named lock and for the next
// [SweepLocks] held locks in order of name. Without it, an expired lease that nobody asks about would
// take up room for ever. It is refused until the cluster's format is 2.
func Sweep(from string) []byte {
	return encodeCommand(kindSweep, from, "", 0)
}

func encodeCommand(kind byte, name, owner string, ttl time.Duration) []byte {
	command := codec.AppendBytes(codec.AppendBytes([]byte{Tag, kind}, name), owner)
	return binary.AppendUvarint(command, uint64(max(ttl, 0)))
}

// A Result is what came of a command.
type Result struct {
	OK    bool // false if the command was refused
	State      // of the lock, just after the command
}

// DecodeResult reads the result of any command of this package.
func DecodeResult(result []byte) (Result, error) {
	if len(result) == 0 || (result[0] != resultOK && result[0] != resultRefused) {
		return Result{}, errResult
	}
	state, ok := decodeState(result[1:])
	if !ok {
		return Result{}, errResult
	}
	return Result{OK: result[0] == resultOK, State: state}, nil
}

func encodeResult(ok bool, state State) []byte {
	if ok {
		return appendState([]byte{resultOK}, state)
	}
	return appendState([]byte{resultRefused}, state)
}

// appendState encodes a free lock as nothing, and a held one as owner, token,
// the lease's length in nanoseconds and, unless that is 0, its end in Unix
// seconds and nanoseconds.
func appendState(b []byte, state State) []byte {
	if !state.Held() {
		return b
	}
	b = binary.AppendUvarint(codec.AppendBytes(b, state.Owner), state.Token)
	b = binary.AppendUvarint(b, uint64(state.TTL))
	if state.TTL == 0 {
		return b
	}
	b = binary.AppendUvarint(b, uint64(state.Expires.Unix()))
	return binary.AppendUvarint(b, uint64(state.Expires.Nanosecond()))
}

func decodeState(b []byte) (state State, ok bool) {
	if len(b) == 0 {
		return State{}, true
	}
	r := codec.NewReader(b)
	state = State{Owner: string(r.Bytes()), Token: r.Uint(), TTL: time.Duration(r.Uint())}
	if state.TTL != 0 {
		state.Expires = time.Unix(int64(r.Uint()), int64(r.Uint())).UTC()
	}
	return state, r.Done()
}
