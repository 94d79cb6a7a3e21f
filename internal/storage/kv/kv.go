// Package kv is the little that applied state needs from a key-value store.
// Pebble provides it in production, and memory in the simulator.
package kv

// FormatKey holds the cluster's format as a decimal number, from format 2 on.
const FormatKey = "m/format"

// A Reader reads one consistent state.
type Reader interface {
	// Get gives a value that the caller may keep, or nil if there is none. An
	// empty value is not nil.
	Get(key string) ([]byte, error)

	// Scan visits the keys in [start, end) in order until visit returns false.
	// A value is valid only during its visit.
	Scan(start, end string, visit func(key string, value []byte) bool) error
}

// A Write sets Key to Value, or deletes it if Value is nil. With an End, it deletes
// all the keys in [Key, End).
type Write struct {
	Key   string
	Value []byte
	End   string
}

// A Store is a Reader that one goroutine changes.
type Store interface {
	Reader

	// Commit makes all the writes visible at once. They need not be durable:
	// a crash returns the store to the state after some earlier Commit, no
	// earlier than its last flush.
	Commit(writes []Write) error
}
