package client

import (
	"testing"
	"time"
)

func TestKeysSortByTheirTime(t *testing.T) {
	last := ""
	for millis := int64(1); millis < time.Date(2500, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli(); millis += 1 + millis/7 {
		key := newKey(time.UnixMilli(millis))
		if key <= last {
			t.Fatalf("%s does not sort after %s", key, last)
		}
		last = key
	}
}

func TestKeysDifferThoughTheClockStandsStill(t *testing.T) {
	for _, now := range []time.Time{time.Now(), {}} {
		keys := map[string]bool{}
		for range 10_000 {
			keys[newKey(now)] = true
		}
		if len(keys) != 10_000 {
			t.Errorf("at %v, only %d keys differ", now, len(keys))
		}
	}
}
