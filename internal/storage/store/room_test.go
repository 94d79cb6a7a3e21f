package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/kv"
	"paxosd/internal/storage/room"
)

func TestSqueezeGivesBackTheSpaceOfManySmallDeletions(t *testing.T) {
	t.Parallel()
	s := mustOpen(t, vfs.NewMem(), dir)
	fillWithNoise(t, s, 20)
	s.Squeeze(t.Context())
	for i := 0; i < 80; i += 2 {
		must(t, s.Commit([]kv.Write{{Key: fmt.Sprintf("r%04d", i)}}))
	}
	s.Squeeze(t.Context())
	if _, size := s.Size(); size > 11<<20 {
		t.Errorf("half of 20 MiB is deleted, and the tables have %d bytes", size)
	}
	kept, err := read(s)
	must(t, err)
	if len(kept) != 40 {
		t.Errorf("%d keys are left", len(kept))
	}

	compactions := s.db.Metrics().Compact.Count
	must(t, s.Commit([]kv.Write{{Key: "r0001", Value: []byte("new")}}))
	s.Squeeze(t.Context())
	if s.db.Metrics().Compact.Count != compactions {
		t.Error("it has compacted again, though nothing more was deleted")
	}
}

// A volume has the least size for which the margin holds. Other files take all of it but size.
type volume struct {
	vfs.FS
	size   atomic.Int64
	onFull func()
}

func (v *volume) used() (bytes int64) {
	names, _ := v.List(dir)
	for _, name := range names {
		if info, err := v.Stat(v.PathJoin(dir, name)); err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}

func (v *volume) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{TotalBytes: 200 << 20, AvailBytes: uint64(max(v.size.Load()-v.used(), 0))}, nil
}

func (v *volume) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := v.FS.Create(name, category)
	return volumeFile{f, v}, err
}

type volumeFile struct {
	vfs.File
	volume *volume
}

func (f volumeFile) Write(p []byte) (int, error) {
	if f.volume.used()+int64(len(p)) > f.volume.size.Load() {
		f.volume.onFull()
		return 0, syscall.ENOSPC
	}
	return f.File.Write(p)
}

func newVolume(size int64) *volume {
	v := &volume{FS: vfs.NewMem(), onFull: func() {}}
	v.size.Store(size)
	return v
}

func TestACompactionThatDoesNotFitIsPutOffAndTheStoreGoesOn(t *testing.T) {
	t.Parallel()
	v := newVolume(25 << 20)
	s := mustOpen(t, v, dir)
	noise, value := rand.NewChaCha8([32]byte{}), make([]byte, 1<<18)
	for i := range 56 { // each flush spans the others, so that a compaction must rewrite them all
		_, _ = noise.Read(value)
		must(t, s.Commit([]kv.Write{{Key: fmt.Sprintf("r%d-%d", i%8, i), Value: value}}))
		if i%8 == 7 {
			must(t, s.Flush())
		}
	}
	s.Squeeze(t.Context())
	must(t, errors.Join(s.Commit(sample("later", 10).writes()), s.Flush()))
	if !s.compactions.held() {
		t.Fatal("no compaction was put off")
	}

	v.size.Store(100 << 20)
	for deadline := time.Now().Add(compactionHold / 2); s.db.Metrics().Levels[0].Sublevels > 1; s.Squeeze(t.Context()) {
		if time.Now().After(deadline) {
			t.Fatal("there is room, and it does not compact")
		}
	}
}

func TestSqueezeAsksForRoomOnlyWhenThatWouldFreeTrimmedEntries(t *testing.T) {
	t.Parallel()
	v := newVolume(200 << 20)
	s := mustOpen(t, v, dir)
	fillWithNoise(t, s, 8)
	s.Squeeze(t.Context())
	_, size := s.Size()
	for v.used() > size+1<<18 { // Pebble removes old tables in its own time
		time.Sleep(time.Millisecond)
	}
	v.size.Store(size + 1<<20)
	must(t, s.Commit([]kv.Write{{Key: "r0001"}}))
	if s.Squeeze(t.Context()) {
		t.Fatal("it asks for room to free one key")
	}
	for i := 0; i < 32; i += 4 {
		must(t, s.Commit([]kv.Write{{Key: fmt.Sprintf("r%04d", i), End: fmt.Sprintf("r%04d", i+3)}}))
	}
	for deadline := time.Now().Add(10 * time.Second); !s.Squeeze(t.Context()); {
		if time.Now().After(deadline) {
			t.Fatal("it does not ask for room to free most of its state")
		}
	}
}

func TestAGateThatHasRefusedAdmitsNothingUntilThereIsMoreRoom(t *testing.T) {
	t.Parallel()
	d := room.Disk{Size: 200 << 20, Free: 13 << 20}
	g := compactionGate{measure: func() room.Disk { return d }}
	for i, step := range []struct {
		free int64
		want error
	}{{8, errNoRoom}, {30, errNoRoom}, {31, errNoRoom}, {40, nil}, {20, nil}} {
		d.Free = step.free << 20
		if err := g.admit(); !errors.Is(err, step.want) {
			t.Fatalf("step %d gave %v", i, err)
		}
	}
}

func TestRoomThatIsMadeRightAfterARefusalIsUsedOnceTheStoreIsTold(t *testing.T) {
	t.Parallel()
	d := room.Disk{Size: 200 << 20, Free: 8 << 20}
	s := Store{compactions: compactionGate{measure: func() room.Disk { return d }}}
	first := s.compactions.admit()
	d.Free += 25 << 20
	untold := s.compactions.admit()
	s.ResumeCompactions()
	if told := s.compactions.admit(); first == nil || untold == nil || told != nil {
		t.Errorf("a full disk gave %v; one with new room gave %v, and %v once told", first, untold, told)
	}
}

func TestAStoreThatRunsOutOfSpaceLeavesNoUnfinishedTable(t *testing.T) {
	v, want := newVolume(2<<20), sample("flushed", 10)
	s := mustOpen(t, v, dir)
	must(t, errors.Join(s.Commit(want.writes()), s.Flush()))
	before := v.used()
	// As if another write had failed first. Otherwise Pebble may be quick enough to clean up by itself.
	v.onFull = func() { _ = s.health.fail(syscall.ENOSPC) }
	value := make([]byte, 3<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(value)
	var writes []kv.Write
	for i := range 12 {
		writes = append(writes, kv.Write{Key: fmt.Sprint("r", i), Value: value[i<<18:][:1<<18]})
	}
	if err := errors.Join(s.Commit(writes), s.Flush(), s.Close()); !room.IsFull(err) {
		t.Fatalf("it ended with %v", err)
	}
	if names, _ := v.List(dir); v.used() != before {
		t.Errorf("the files take %d bytes more: %s", v.used()-before, strings.Join(names, " "))
	}
	wantState(t, mustOpen(t, v, dir), want)
}
