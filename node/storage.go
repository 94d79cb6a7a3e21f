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
	// squeezeBelow is over 0 because peers refuse writes a little before this node has nothing to spare.
	squeezeBelow = 4 << 20
	// squeezeFor outlasts a shortage, since an operator goes on trimming after the first trim has made room.
	squeezeFor = time.Minute
)

// measureStorage keeps the figures on the data directory up to date. A scrape does not
// look for itself, or it would hang with the disk that it should report.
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

// keepRoom holds the reserve, and frees all that can be freed while the disk is nearly full.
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
		// The reserve goes no sooner, since whatever has filled the disk may take that space too.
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

// makeRoom gives up the reserve if err is that of a full disk, and reports whether there was one.
// The node can then open its files again, as it would after a crash.
func (n *Node) makeRoom(err error) bool {
	if !room.IsFull(err) {
		return false
	}
	_ = n.closeStore() // first, since a store that is well would use the space to flush and compact
	return n.releaseReserve("to go on after a write has failed")
}

func (n *Node) releaseReserve(purpose string) bool {
	released := n.reserve.Release()
	if released {
		n.log.Error("the disk is full, so this node uses the space that it had reserved", "purpose", purpose)
	}
	return released
}

// A roomyReader ends a snapshot before that takes the space which the log needs.
type roomyReader struct {
	io.Reader
	node            *Node
	read, measureAt int64 // in bytes
}

func (r *roomyReader) Read(p []byte) (int, error) {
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
