//go:build faults

package node

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// In a build for tests, this process's wall clock is ahead by the seconds in the file
// $PAXOSD_FAULTS/clock. The machine's own clock is left alone.
func init() {
	offset := filepath.Join(os.Getenv("PAXOSD_FAULTS"), "clock")
	wallClock = func() time.Time {
		text, _ := os.ReadFile(offset)
		seconds, _ := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
		now := time.Now()
		return time.Unix(now.Unix()+seconds, int64(now.Nanosecond()))
	}
}
