package node

import (
	"os"
	"path/filepath"
	"syscall"
	"time"

	"paxosd/internal/engine/metrics"
)

// measureStorage keeps the figures on the data directory up to date. A scrape does not
// look for itself, or it would hang with the disk that it should report.
func (inc *incarnation) measureStorage() {
	for ticks := time.Tick(time.Second); ; {
		copies, _ := os.ReadDir(filepath.Join(inc.config.Dir, damagedDir))
		var fs syscall.Statfs_t
		_ = syscall.Statfs(inc.config.Dir, &fs) // a disk that cannot say shows no free space
		storage := metrics.Storage{
			SetAside:  len(copies),
			FreeBytes: int64(fs.Bavail * uint64(fs.Bsize)), SizeBytes: int64(fs.Blocks * uint64(fs.Bsize)),
		}
		if inc.store != nil {
			storage.StateBytes = inc.store.Size()
		}
		inc.statusMu.Lock()
		inc.storage = storage
		inc.statusMu.Unlock()
		select {
		case <-ticks:
		case <-inc.ctx.Done():
			return
		}
	}
}
