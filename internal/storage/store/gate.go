package store

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/room"
)

const (
	// compactionOutput is how Pebble marks the tables that a compaction writes.
	compactionOutput vfs.DiskWriteCategory = "pebble-compaction"

	// After a compaction did not fit, the gate refuses all compactions for compactionHold, unless more
	// room appears or the hold is lifted.
	compactionHold = time.Minute
	// Pebble retries a failed compaction at once, so during a hold each attempt first sleeps for
	// refusalPause.
	refusalPause = 200 * time.Millisecond
)

// errNoRoom ends a compaction, and Pebble then removes the tables that the compaction has written. It
// does not stop the store.
var errNoRoom = errors.New("there is no room for a compaction")

// A compactionGate keeps compactions from taking the space that the log and the flushes need.
type compactionGate struct {
	measure func() room.Disk

	mu     sync.Mutex
	until  time.Time               // the end of the hold
	tooLow int64                   // the usable space once Pebble had removed the refused compaction's tables; known to be too little
	known  bool                    // tooLow has been measured
	cancel context.CancelCauseFunc // ends the context that untilRefusal gave last
}

// admit gives errNoRoom unless a compaction may begin another table. Too little room starts a hold. The
// refused compaction's tables are then removed, which frees space, but a retry would only fill that
// space again. So the hold ends early only if the room has grown by a table beyond that.
func (g *compactionGate) admit() error {
	if g.held() {
		time.Sleep(refusalPause)
	}
	usable := g.measure().Usable()
	g.mu.Lock()
	defer g.mu.Unlock()
	holding := time.Now().Before(g.until)
	if holding && !g.known {
		g.tooLow, g.known = usable, true
	}
	if holding && usable < g.tooLow+tableSize {
		return g.refuse()
	}
	if usable < 2*tableSize {
		g.until, g.known = time.Now().Add(compactionHold), false
		return g.refuse()
	}
	g.until = time.Time{}
	return nil
}

func (g *compactionGate) refuse() error {
	if g.cancel != nil {
		g.cancel(errNoRoom)
	}
	return errNoRoom
}

// untilRefusal gives a context that ends when any compaction is refused. Only one caller may use it at
// a time.
func (g *compactionGate) untilRefusal(ctx context.Context) (_ context.Context, done func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.cancel = cancel
	return ctx, func() { cancel(nil) }
}

func (g *compactionGate) held() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return time.Now().Before(g.until)
}

// ResumeCompactions ends a hold on compactions, for a caller that has just freed space. The gate may
// not notice that space by itself: it measures tooLow a moment after a refusal, and that measure may
// already include the new room.
func (s *Store) ResumeCompactions() { s.compactions.lift() }

// lift ends a hold. Call it when compactions have more room, or less to write.
func (g *compactionGate) lift() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.until = time.Time{}
}

// measure is [room.Measure] through the store's own file system, which tests replace with a small one.
func measure(files vfs.FS, path string) room.Disk {
	usage, _ := files.GetDiskUsage(path) // on an error the size is 0, which stands for unknown
	return room.Disk{Size: int64(usage.TotalBytes), Free: int64(usage.AvailBytes)}
}
