// Package rsmtest runs a state machine on a map, for tests.
package rsmtest

import (
	"iter"
	"maps"
	"slices"
	"time"

	"paxosd/rsm"
)

// State is an [rsm.Tx] in memory. The zero State is empty and ready for use.
type State struct {
	Now       time.Time // log time
	Data      map[string][]byte
	BytesRead int // in all the values that Get and Scan have given

	// If ClusterFormat is set, Apply gives the machine a Tx that also has Format and
	// Discard, as a node's Tx does.
	ClusterFormat uint64

	slot uint64
}

// hosted is the Tx of rsm/internal/host.
type hosted struct {
	*State
	discards [][2]string
}

func (h *hosted) Format() uint64 { return h.ClusterFormat }

func (h *hosted) Discard(start, end string) { h.discards = append(h.discards, [2]string{start, end}) }

// Apply runs command in the next slot, and undoes its writes if it is refused.
func (s *State) Apply(machine rsm.Machine, command []byte) ([]byte, error) {
	s.slot++
	before := maps.Clone(s.Data)
	var tx rsm.Tx = s
	node := &hosted{State: s}
	if s.ClusterFormat != 0 {
		tx = node
	}
	result, err := machine(tx, command)
	for _, d := range node.discards {
		maps.DeleteFunc(s.Data, func(key string, _ []byte) bool { return d[0] <= key && key < d[1] })
	}
	if err != nil {
		s.Data = before
	}
	return result, err
}

// Get implements [rsm.View].
func (s *State) Get(key string) []byte {
	s.BytesRead += len(s.Data[key])
	return s.Data[key]
}

// Scan implements [rsm.View]. It zeroes each value once the next is asked for,
// so that a caller that wrongly keeps a value fails its test.
func (s *State) Scan(start, end string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		data := maps.Clone(s.Data)
		for _, key := range slices.Sorted(maps.Keys(data)) {
			if key < start || (end != "" && key >= end) {
				continue
			}
			value := slices.Clone(data[key])
			s.BytesRead += len(value)
			more := yield(key, value)
			clear(value)
			if !more {
				return
			}
		}
	}
}

// Set implements [rsm.Tx].
func (s *State) Set(key string, value []byte) {
	if s.Data == nil {
		s.Data = map[string][]byte{}
	}
	s.Data[key] = value
}

// Delete implements [rsm.Tx].
func (s *State) Delete(key string) { delete(s.Data, key) }

// Slot implements [rsm.Tx].
func (s *State) Slot() uint64 { return s.slot }

// Time implements [rsm.Tx].
func (s *State) Time() time.Time { return s.Now }
