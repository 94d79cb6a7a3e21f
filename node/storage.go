package node

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"paxosd/internal/engine/metrics"
	"paxosd/internal/storage/room"
)

const (
	// A node squeezes its store, to free the space of deleted entries, when it has less than squeezeBelow bytes
	// to spare. That is above 0 because peers refuse writes a little before this node has nothing to spare.
	squeezeBelow = 4 << 20
	// squeezeFor is how long squeezing goes on after the shortage has ended, since an operator
	// goes on trimming after the first trim has made room.
	squeezeFor = time.Minute
)

// measureStorage keeps the figures on the data directory up to date. A scrape of the metrics
// only reads those figures, so that it does not hang when the disk does.
func (inc *incarnation) measureStorage() {
	inc.everySecond(func() {
		copies, _ := os.ReadDir(filepath.Join(inc.config.Dir, damagedDir))
		storage := metrics.Storage{SetAside: len(copies), Disk: inc.reserve.Disk()}
		if inc.store != nil {
			storage.StateBytes, storage.Disk.State = inc.store.Size()
		}
		inc.statusMu.Lock()
		defer inc.statusMu.Unlock()
		inc.storage = storage
	})
}

// keepRoom maintains the reserve, which is a file that holds disk space for an emergency. While
// the disk is nearly full, it also squeezes the store.
func (inc *incarnation) keepRoom() {
	var squeezeUntil time.Time
	inc.everySecond(func() {
		inc.reserve.Keep()
		if inc.reserve.Disk().Spare() < squeezeBelow {
			squeezeUntil = time.Now().Add(squeezeFor)
		}
		if time.Now().After(squeezeUntil) {
			return
		}
		// The reserve is released only when the store cannot free space without it, since whatever
		// has filled the disk may take the reserve's space too.
		needsRoom := inc.store.Squeeze(inc.ctx)
		if !needsRoom {
			return
		}
		released := inc.releaseReserve("to free trimmed entries")
		if released {
			inc.store.ResumeCompactions()
		}
	})
}

func (inc *incarnation) everySecond(do func()) {
	for ticks := time.Tick(time.Second); ; {
		do()
		select {
		case <-ticks:
		case <-inc.ctx.Done():
			return
		}
	}
}

// makeRoom releases the reserve if err says that the disk is full, and reports whether that has
// freed any space. If so, the node can open its files again, as it would after a crash.
func (n *Node) makeRoom(err error) bool {
	if !room.IsFull(err) {
		return false
	}
	_ = n.closeStore() // first, or the store would spend the freed space on flushes and compactions
	return n.releaseReserve("to go on after a write has failed")
}

func (n *Node) releaseReserve(purpose string) bool {
	released := n.reserve.Release()
	if released {
		n.log.Error("the disk is full, so this node uses the space that it had reserved", "purpose", purpose)
	}
	return released
}

// A roomCheckingReader reads a snapshot from a peer. It fails before the snapshot takes the
// disk space that the write-ahead log needs.
type roomCheckingReader struct {
	io.Reader
	node            *Node
	read, measureAt int64 // in bytes
}

func (r *roomCheckingReader) Read(p []byte) (int, error) {
	const step = 1 << 20
	if r.read >= r.measureAt {
		if r.node.reserve.Disk().Usable() <= 0 {
			released := r.node.releaseReserve("to receive a snapshot")
			if !released {
				return 0, fmt.Errorf("the rest of the disk is for the log: %w", syscall.ENOSPC)
			}
		}
		r.measureAt = r.read + step
	}
	n, err := r.Reader.Read(p)
	r.read += int64(n)
	return n, err
}
