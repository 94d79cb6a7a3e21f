//go:build !faults

// Package fault lets a test give one process a wrong clock or a disk that hangs,
// and leave the machine's own alone. It does so only under the build tag faults.
package fault

import "time"

// Now reads the wall clock.
func Now() time.Time { return time.Now() }

// Sync comes before each sync of the write-ahead log.
func Sync() {}
