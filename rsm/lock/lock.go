// Package lock is a state machine of named locks, with fencing tokens and
// optional leases.
//
// A lease runs in log time, so every replica ends it at the same command. It
// does not stop a holder that has paused from acting after its end: whatever
// the lock guards must refuse a token lower than the highest it has seen.
package lock

import (
	"encoding/binary"
	"errors"
	"iter"
	"time"

	"paxosd/internal/storage/codec"
	"paxosd/rsm"
	"paxosd/rsm/internal/host"
)

// A held lock has a record, and a free one has none. One counter makes the
// tokens of all locks, so they keep growing though a free lock leaves nothing.
const (
	recordPrefix = string(rune(Tag)) + "h"
	tokenKey     = string(rune(Tag)) + "t"
)

var errCommand = errors.New("lock: malformed command")

// State is who holds a lock. The zero State is a free lock.
type State struct {
	Owner   string
	Token   uint64        // higher than that of every earlier grant
	TTL     time.Duration // the lease's length, or 0 if there is no lease
	Expires time.Time     // the log time at which the lease ends, if there is one
}

// Held reports whether anyone holds the lock.
func (s State) Held() bool { return s.Owner != "" }

// Expired reports whether the lock has a lease that has run out by now.
func (s State) Expired(now time.Time) bool {
	return s.TTL != 0 && !now.Before(s.Expires)
}

// leased gives s with a lease of ttl that starts now.
func (s State) leased(now time.Time, ttl time.Duration) State {
	s.TTL, s.Expires = ttl, now.Add(ttl)
	return s
}

// Get gives the state in which the last command left a lock.
//
// Log time moves only with commands, so Get may still show a lease after its end. A reader whose own
// clock says that the lease has ended must not call the lock free, as the holder may yet renew it
// through a node with a slower clock. Such a reader must send [Inspect].
func Get(view rsm.View, name string) State {
	state, _ := decodeState(view.Get(recordPrefix + name))
	return state
}

// All yields by name the locks that the last commands left held, as [Get] does, whose
// names start with prefix and, unless after is empty, come after that.
func All(view rsm.View, prefix, after string) iter.Seq2[string, State] {
	return func(yield func(string, State) bool) {
		for key, stored := range view.Scan(host.Range(recordPrefix, prefix, after)) {
			if state, _ := decodeState(stored); !yield(key[len(recordPrefix):], state) {
				return
			}
		}
	}
}

// Machine is the [rsm.Machine] for the commands that this package makes. It refuses
// any other bytes.
func Machine(tx rsm.Tx, command []byte) ([]byte, error) {
	r := codec.NewReader(command)
	tag, kind := r.Byte(), r.Byte()
	name, owner, ttl := string(r.Bytes()), string(r.Bytes()), time.Duration(r.Uint())
	known := kind == kindInspect || kind == kindSweep && host.Format(tx) != 1 || (kind >= kindLock && kind <= kindUnlock && owner != "")
	if !r.Done() || tag != Tag || !known || ttl < 0 {
		return nil, errCommand
	}

	state := current(tx, name, Get(tx, name))
	switch {
	case kind == kindInspect:
	case kind == kindSweep:
		sweep(tx, name)
	case kind == kindLock && !state.Held():
		state = put(tx, name, State{Owner: owner, Token: nextToken(tx)}.leased(tx.Time(), ttl))
	case kind == kindRenew && state.Owner == owner:
		if ttl == 0 {
			ttl = state.TTL
		}
		state = put(tx, name, state.leased(tx.Time(), ttl))
	case kind == kindUnlock && state.Owner == owner:
		state = put(tx, name, State{})
	default:
		return encodeResult(false, state), nil
	}
	return encodeResult(true, state), nil
}

// current brings a lock's stored state up to log time. Any command that finds a lease expired also
// removes it, so that no later Get shows the lock held.
func current(tx rsm.Tx, name string, state State) State {
	switch {
	case state.Expired(tx.Time()):
		return put(tx, name, State{})
	case state.TTL != 0 && state.Expires.After(tx.Time().Add(state.TTL)):
		// The lease began at a log time that had run ahead, and a restore has since set log time back.
		// Start the lease again from now.
		return put(tx, name, state.leased(tx.Time(), state.TTL))
	}
	return state
}

func sweep(tx rsm.Tx, after string) {
	seen := 0
	for name, state := range All(tx, "", after) {
		current(tx, name, state)
		seen++
		if seen == SweepLocks {
			return
		}
	}
}

func put(tx rsm.Tx, name string, state State) State {
	if state.Held() {
		tx.Set(recordPrefix+name, appendState(nil, state))
	} else {
		tx.Delete(recordPrefix + name)
	}
	return state
}

func nextToken(tx rsm.Tx) uint64 {
	last, _ := binary.Uvarint(tx.Get(tokenKey))
	tx.Set(tokenKey, binary.AppendUvarint(nil, last+1))
	return last + 1
}
