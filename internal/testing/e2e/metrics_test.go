package e2e

import (
	"crypto/rand"
	"encoding/hex"
	"testing"

	"paxosd/internal/testing/proctest"
)

func TestMetricsShowADiskFillingUp(t *testing.T) {
	slow(t)
	c := proctest.New(t, 1, "--checkpoint-slots", "1")
	n, value := c[0], make([]byte, 400_000)
	n.Dir = proctest.SmallDisk(t, "64m")
	c.Start()
	for range 10 {
		_, _ = rand.Read(value) // it cannot fail
		n.Must(request{Path: proctest.Patient("/append?tail=0"), Body: `{"value":"` + hex.EncodeToString(value) + `"}`})
	}
	proctest.Await(t, "the state to show", func() bool { return n.Metric("paxosd_state_bytes") > 3e6 })
	if size, free := n.Metric("paxosd_disk_size_bytes"), n.Metric("paxosd_disk_free_bytes"); size != 64<<20 || free > size-3e6 || free < size/4 {
		t.Errorf("%v of %v bytes are free", free, size)
	}
}
