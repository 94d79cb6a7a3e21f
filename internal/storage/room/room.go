// Package room says how a node divides the free space of its disk. As the disk fills, the state stops
// growing first, when only the margin is left. Spools, snapshots and compactions stop at the floor at
// the latest. The rest is for the log and the store's flushes.
package room

import (
	"fmt"
	"math"
)

const (
	mebibyte = 1 << 20

	// The margin is the space that the state may not grow into. It is for the log, the writes that are
	// under way, a compaction and a restart.
	maxMargin = 256 * mebibyte
	// The reserve is enough to start, apply the log again, trim, and compact.
	maxReserve = 32 * mebibyte

	// plenty is the room that is assumed on a disk of unknown size. It is small enough to add to
	// without overflow.
	plenty = math.MaxInt64 / 4
)

// A Disk is the file system of a data directory, in bytes.
type Disk struct {
	Size     int64 // 0 if the file system does not tell
	Free     int64
	Reserved int64 // held by the node's [Reserve], and so not free
	State    int64 // about what a copy of the node's state would take
}

func (d Disk) margin() int64 { return min(d.Size/2, maxMargin) }

func (d Disk) reserve() int64 { return min(d.Size/8, maxReserve) }

// floor is the space that only the log and the store's flushes may use.
func (d Disk) floor() int64 { return d.reserve() / 4 }

// Spare gives how much the state may still grow. It is negative once the margin is in use.
func (d Disk) Spare() int64 {
	if d.Size == 0 {
		return plenty
	}
	return d.Free + d.Reserved - d.margin()
}

// Usable gives the free space above the floor, which anything may take.
func (d Disk) Usable() int64 {
	if d.Size == 0 {
		return plenty
	}
	return d.Free - d.floor()
}

// ForSpool gives how much a spool may take: the slots that the sender of a snapshot saves on disk for
// its receiver. A spool may use half of the margin. So the cluster refuses growth first, which lets the
// spool drain before it has to be given up.
func (d Disk) ForSpool() int64 { return min(d.Spare()+d.margin()/2, d.Usable()) }

// ForSnapshot gives how much an incoming snapshot may take. It may borrow from the reserve as much as
// the removal of the old state will give back.
func (d Disk) ForSnapshot() int64 { return d.Usable() + min(d.Reserved, d.State) }

// Exhausted reports whether what is left is needed to trim, and to compact what was trimmed.
func (d Disk) Exhausted() bool { return d.Usable()+d.Reserved < d.reserve() }

// Describe gives a number of bytes for a message, rounded up.
func Describe(bytes int64) string { return fmt.Sprintf("%d MiB", (max(bytes, 0)+mebibyte-1)/mebibyte) }
