//go:build faults

package fault

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// dir holds a file for each fault that is in force.
var dir = os.Getenv("PAXOSD_FAULTS")

// Now reads the wall clock, and adds the seconds in the file "clock".
func Now() time.Time {
	text, _ := os.ReadFile(filepath.Join(dir, "clock"))
	seconds, _ := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	now := time.Now()
	return time.Unix(now.Unix()+seconds, int64(now.Nanosecond()))
}

// Sync waits for as long as there is a file "hang".
func Sync() {
	for {
		if _, err := os.Stat(filepath.Join(dir, "hang")); err != nil {
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
}
