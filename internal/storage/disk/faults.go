//go:build faults

package disk

import (
	"os"
	"path/filepath"
	"time"
)

// In a build for tests, each sync waits for as long as $PAXOSD_FAULTS has a file "hang".
func init() {
	hang := filepath.Join(os.Getenv("PAXOSD_FAULTS"), "hang")
	beforeSync = func() {
		for {
			if _, err := os.Stat(hang); err != nil {
				return
			}
			time.Sleep(10 * time.Millisecond)
		}
	}
}
