package store

import (
	"bytes"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/kv"
)

func glance(t *testing.T, s *Store, key string) []byte {
	v, err := s.View()
	if err != nil {
		t.Error(err)
		return nil
	}
	defer v.Close()
	value, err := v.Get(key)
	if err != nil {
		t.Error(err)
	}
	return value
}

func TestANewViewSeesTheLastCommitOrInstall(t *testing.T) {
	s := mustOpen(t, vfs.NewMem(), "store")
	want := func(value string) {
		t.Helper()
		for range 2 {
			got := glance(t, s, "k")
			if string(got) != value {
				t.Fatalf("got %q, want %q", got, value)
			}
			clear(got) // it is the reader's own
		}
	}
	must(t, s.Commit([]kv.Write{{Key: "k", Value: []byte("old")}}))
	want("old")
	var snapshot bytes.Buffer
	must(t, exportTo(s, &snapshot))

	earlier, err := s.View()
	must(t, err)
	must(t, s.Commit([]kv.Write{{Key: "k", Value: []byte("new")}}))
	want("new")
	earlier.Close()
	want("new")

	must(t, install(s, &snapshot))
	want("old")
}

func TestAViewFromDuringAChangeIsNotPassedOn(t *testing.T) {
	s := mustOpen(t, vfs.NewMem(), "store")
	must(t, s.iterators.change(func() error {
		glance(t, s, "k")
		err := s.db.Set([]byte("k"), []byte("new"), pebble.NoSync)
		if got := glance(t, s, "k"); string(got) != "new" {
			t.Errorf("got %q after the write", got)
		}
		return err
	}))
}

// An open iterator would keep the files of entries that are trimmed on the disk.
func TestAnIdleStoreClosesItsIterators(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, vfs.NewMem(), "store")
	open := func() int {
		s.iterators.mu.Lock()
		defer s.iterators.mu.Unlock()
		return len(s.iterators.open)
	}
	glance(t, s, "k")
	for deadline := time.Now().Add(30 * time.Second); open() > 0; time.Sleep(maxIdleAge / 20) {
		if time.Now().After(deadline) {
			t.Fatal("an iterator is still open")
		}
	}
}

func TestViewsNeverGoBackUnderCommits(t *testing.T) {
	const commits = 3000
	s := mustOpen(t, vfs.NewMem(), "store")
	var shown atomic.Int64
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for got := 0; got < commits && !t.Failed(); {
				least := shown.Load()
				got, _ = strconv.Atoi(string(glance(t, s, "k")))
				if int64(got) < least {
					t.Errorf("a view has %d after another showed %d", got, least)
				}
				shown.CompareAndSwap(least, int64(got))
			}
		})
	}
	for i := 1; i <= commits; i++ {
		must(t, s.Commit([]kv.Write{{Key: "k", Value: []byte(strconv.Itoa(i))}}))
	}
	readers.Wait()
}
