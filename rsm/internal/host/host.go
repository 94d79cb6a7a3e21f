// Package host is what the built-in state machines use of a node beyond [rsm.Tx], which
// is released and can gain no methods. They also run on a Tx that has none of this.
package host

import "paxosd/rsm"

// A Tx is the [rsm.Tx] that a node gives.
type Tx interface {
	// Format is the cluster's. While it is 1, a machine must do exactly what the nodes
	// that support no more would do.
	Format() uint64
	// Discard removes the keys from start up to end, at a cost that does not depend on
	// how many they are. They go when the slot ends, and must never be set again.
	Discard(start, end string)
}

// An Estimator is the [rsm.View] that a node gives to a reader.
type Estimator interface {
	// Estimate gives about the space on disk of the keys from start up to end, or 0.
	Estimate(start, end string) uint64
}

// Format gives the cluster's format, or 0 if tx does not tell.
func Format(tx rsm.Tx) uint64 {
	if node, ok := tx.(Tx); ok {
		return node.Format()
	}
	return 0
}

// Copied tells a node that the command has stored so many bytes beyond its own size.
func Copied(tx rsm.Tx, bytes int) {
	if node, ok := tx.(interface{ Copied(bytes int) }); ok {
		node.Copied(bytes)
	}
}

// Discard is [Tx.Discard] for any tx.
func Discard(tx rsm.Tx, start, end string) {
	if node, ok := tx.(Tx); ok {
		node.Discard(start, end)
		return
	}
	for key := range tx.Scan(start, end) {
		tx.Delete(key)
	}
}

// Range gives the bounds of the keys that are space and then a name which starts with
// prefix and, unless after is empty, comes after that.
func Range(space, prefix, after string) (start, end string) {
	start = space + prefix
	if after != "" {
		start = max(start, space+after+"\x00")
	}
	bound := []byte(space + prefix)
	for bound[len(bound)-1] == 0xff {
		bound = bound[:len(bound)-1]
	}
	bound[len(bound)-1]++
	return start, string(bound)
}
