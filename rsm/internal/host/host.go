// Package host is what the built-in state machines use of a node beyond [rsm.Tx], which is released and
// can gain no methods. The machines also run on a Tx that has none of these methods.
package host

import "paxosd/rsm"

// A Tx is the [rsm.Tx] that a node gives.
type Tx interface {
	// Format gives the cluster's format. Some members may support no later format, so a machine must do
	// exactly what a release of that format would do.
	Format() uint64
	// Discard removes the keys from start up to end, at a cost that does not depend on their number.
	// They are removed when the slot ends, and must never be set again.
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

// Copied tells a node that the command has stored this many bytes beyond its own size, so that the node
// can allow for them in the room on its disk.
func Copied(tx rsm.Tx, bytes int) {
	if node, ok := tx.(interface{ Copied(bytes int) }); ok {
		node.Copied(bytes)
	}
}

// Discard is [Tx.Discard] for any tx. If tx lacks that method, it deletes the keys one by one.
func Discard(tx rsm.Tx, start, end string) {
	if node, ok := tx.(Tx); ok {
		node.Discard(start, end)
		return
	}
	for key := range tx.Scan(start, end) {
		tx.Delete(key)
	}
}

// Range gives the bounds for a scan of the keys space+name, where name starts with prefix and, unless
// after is empty, sorts after it.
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
