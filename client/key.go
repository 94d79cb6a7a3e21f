package client

import (
	"crypto/rand"
	"fmt"
	"time"
)

// newKey makes an idempotency key of the time and 80 random bits. Nodes keep keys
// in a sorted store, where one that follows the last is cheaper to look up and to
// add than a random one. A wrong clock loses only that saving.
func newKey(now time.Time) string { return fmt.Sprintf("%011x%s", now.UnixMilli(), rand.Text()[:16]) }
