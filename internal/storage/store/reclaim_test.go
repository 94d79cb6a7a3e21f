package store

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/kv"
)

// fillWithNoise stores megabytes that do not compress, under keys from "r" to "s".
func fillWithNoise(t *testing.T, s *Store, megabytes int) {
	noise, value := rand.NewChaCha8([32]byte{}), make([]byte, 1<<18)
	for i := range 4 * megabytes {
		_, _ = noise.Read(value)
		must(t, s.Commit([]kv.Write{{Key: fmt.Sprintf("r%04d", i), Value: value}}))
	}
	must(t, s.Flush())
}

func TestAnIdleStoreGivesBackTheSpaceOfADeletedRange(t *testing.T) {
	t.Parallel()
	s, kept := mustOpen(t, vfs.NewMem(), dir), state{"q": "before", "s": "after"}
	must(t, s.Commit(kept.writes()))
	fillWithNoise(t, s, 3) // too little for Pebble to compact
	must(t, s.Commit([]kv.Write{{Key: "r", End: "s"}}))
	for deadline := time.Now().Add(time.Minute); s.db.Metrics().Total().TablesSize > 64<<10; time.Sleep(reclaimWait / 40) {
		if time.Now().After(deadline) {
			t.Fatalf("the tables still have %d bytes", s.db.Metrics().Total().TablesSize)
		}
	}
	wantState(t, s, kept)
}

func TestAStoreWhoseDiskFillsAsItGivesBackSpaceStopsAndCloses(t *testing.T) {
	s, _, full := fillable(t, state{})
	full.Store(false)
	fillWithNoise(t, s, 2)
	full.Store(true)
	must(t, s.Commit([]kv.Write{{Key: "r", Value: []byte("needs a flush first")}}))
	s.deletions <- deletion{start: []byte("r"), end: []byte("s")}
	wantMention(t, <-s.Failed(), "the disk is full")
	wantMention(t, s.Close(), "the disk is full")
}
