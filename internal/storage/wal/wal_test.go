package wal

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/disk/simdisk"
)

// A writer runs a log through faults, and knows what it may find afterwards.
type writer struct {
	t      *testing.T
	rng    *rand.Rand
	dir    *simdisk.Dir
	log    *Log
	acked  []string // what the log has reported durable
	unsure []string // what it holds if the call that failed took effect
	stale  bool     // a crash has left stale blocks
}

func (w *writer) crash() { w.stale = w.dir.Crash() || w.stale }

func newWriter(t *testing.T, seed int) *writer {
	return &writer{t: t, rng: seeded(seed), dir: simdisk.New(seeded(seed))}
}

func (w *writer) open() error {
	w.t.Helper()
	l, got, err := load(w.dir)
	if errors.Is(err, simdisk.ErrPowerCut) || errors.Is(err, syscall.EIO) {
		return err
	}
	must(w.t, err)
	if !slices.Equal(got, w.acked) && !slices.Equal(got, w.unsure) {
		w.t.Fatalf("recovered %.4q, want %.4q or %.4q", got, w.acked, w.unsure)
	}
	if slices.Contains(w.dir.Names(), tempName) {
		w.t.Fatal("the temporary file is still there")
	}
	// Frames that were replayed may be acted on, so they too must last. A first
	// frame that was not cannot come back, nor can any other.
	w.log = l
	if l.Doubt != "" {
		if !w.stale {
			w.t.Fatalf("a plain torn write gives the doubt %q", l.Doubt)
		}
		return nil // nothing is acted on until a Replace
	}
	w.acked, w.unsure = got, got
	return nil
}

func (w *writer) write(replace bool, size int) (err error) {
	frame := noise(w.rng, size)
	if replace || len(w.acked) == 0 || w.log.Doubt != "" {
		w.unsure, err = []string{frame}, w.log.Replace(Newest, []byte(frame))
	} else {
		w.unsure, err = append(slices.Clip(w.acked), frame), w.log.Append([]byte(frame))
	}
	if err == nil {
		w.acked = w.unsure
	}
	return err
}

// script takes every path: a first segment, appends within the zeros and past
// them, a later segment, and recovery.
func (w *writer) script() error {
	for _, step := range []func() error{
		w.open,
		func() error { return w.write(true, 700) },
		func() error { return w.write(false, 1500) },
		func() error { return w.write(false, minAhead) },
		func() error { return w.write(true, 1200) },
		func() error { return w.write(false, 0) },
		w.open,
		func() error { return w.write(false, 900) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// atEveryOperation stops the script at each operation in turn, and calls then.
func atEveryOperation(t *testing.T, then func(*writer)) {
	for op, finished := 1, false; !finished; op++ {
		for seed := range 25 {
			w := newWriter(t, op*100+seed)
			w.dir.CutPowerAt(op)
			finished = w.script() == nil
			then(w)
			w.crash()
			must(t, w.open())
			must(t, w.write(false, 10))
			w.crash()
			must(t, w.open())
		}
	}
}

func TestPowerCutAtAnyOperationLosesNothingAcknowledged(t *testing.T) {
	atEveryOperation(t, func(*writer) {})
}

// A killed process leaves its unsynced writes visible, so the next one replays
// them. A power cut must not then take them back.
func TestWhatWasReplayedAfterAKillSurvivesAPowerCut(t *testing.T) {
	atEveryOperation(t, func(w *writer) {
		w.dir.CutPowerAt(0)
		must(t, w.open())
	})
}

func TestFaultsUponFaultsLoseNothingAcknowledged(t *testing.T) {
	for seed := range 150 {
		w := newWriter(t, seed)
		for range 30 {
			w.dir.CutPowerAt(1 + w.rng.IntN(30))
			if w.rng.IntN(8) == 0 {
				w.dir.FailNextSync()
			}
			for err := w.open(); err == nil; err = w.write(w.rng.IntN(8) == 0, w.rng.IntN(1500)) {
				if w.rng.IntN(10) == 0 {
					w.dir.FailNextSync()
				}
			}
			if w.rng.IntN(2) == 0 {
				w.crash()
			}
		}
		w.crash()
		must(t, w.open())
	}
}

func TestFailedSyncIsFinal(t *testing.T) {
	for _, replace := range []bool{false, true} {
		w := newWriter(t, 1)
		must(t, w.script())
		w.dir.FailNextSync()
		first := w.write(replace, 10)
		before := contents(t, w.dir)
		for _, err := range []error{first, w.log.Append([]byte("again")), w.log.Replace(Newest, []byte("again"))} {
			if !errors.Is(err, syscall.EIO) || !strings.Contains(err.Error(), w.dir.Path(segmentName)) {
				t.Fatalf("got %v, want EIO and the file's name", err)
			}
		}
		if contents(t, w.dir) != before {
			t.Fatal("the log wrote after a failed sync")
		}
	}
}

func TestFrameWhoseSyncFailedIsDurableOnceReplayed(t *testing.T) {
	dir := simdisk.New(seeded(1))
	l := start(t, dir, "first")
	dir.FailNextSync()
	if l.Append([]byte("in the page cache only")) == nil {
		t.Fatal("the sync did not fail")
	}
	wantFrames(t, dir, "first", "in the page cache only")
	dir.Crash()
	wantFrames(t, dir, "first", "in the page cache only")
}

func TestFullDiskGivesAClearErrorNoLeftoversAndRecovery(t *testing.T) {
	for _, replace := range []bool{false, true} {
		for _, room := range []int64{0, 1, frameHeader + 1, 5000, 2*minAhead + 100} {
			w := newWriter(t, 1)
			must(t, w.script())
			w.dir.SetCapacity(w.dir.Used() + room)
			err := w.write(replace, 3*minAhead)
			if !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "free some space") {
				t.Fatalf("got %v, want ENOSPC and the remedy", err)
			}
			if names := w.dir.Names(); !slices.Equal(names, []string{segmentName}) {
				t.Fatalf("left %q", names)
			}
			must(t, w.open()) // with the disk still full
			w.dir.SetCapacity(0)
			must(t, w.write(false, 10))
			w.crash()
			must(t, w.open())
		}
	}
}

func TestNothingIsAcknowledgedInAFileThatTheNextStartWouldNotFind(t *testing.T) {
	for name, mishap := range map[string]func(dir, file string) error{
		"removed":      func(dir, _ string) error { return os.RemoveAll(dir) },
		"file removed": func(_, file string) error { return os.Remove(file) },
		"moved":        func(dir, _ string) error { return os.Rename(dir, dir+".old") },
		"cut":          func(_, file string) error { return os.Truncate(file, 0) },
		"replaced by a copy": func(dir, _ string) error {
			return errors.Join(os.Rename(dir, dir+".old"), os.CopyFS(dir, os.DirFS(dir+".old")))
		},
	} {
		for call, write := range map[string]func(*Log) error{
			"Append":  func(l *Log) error { return l.Append([]byte("a vote")) },
			"Replace": func(l *Log) error { return l.Replace(Newest, []byte("a vote")) },
			"Probe":   (*Log).Probe,
		} {
			path := filepath.Join(t.TempDir(), "wal")
			dir, err := disk.OpenDir(path)
			must(t, err)
			l := start(t, dir, "first")
			must(t, errors.Join(write(l), mishap(path, dir.Path(segmentName))))
			if err := write(l); !errors.Is(err, errReplaced) {
				t.Errorf("%s: %s gave %v", name, call, err)
			}
			must(t, l.Close())
		}
	}
}

func TestAProbeSyncsAndAddsNothing(t *testing.T) {
	dir := simdisk.New(seeded(1))
	frames := []string{"first", noise(seeded(1), 2*largeFrame), "last"} // no zeros follow the second
	l := start(t, dir, frames[:2]...)
	must(t, errors.Join(l.Probe(), l.Probe(), l.Append([]byte("last")), l.Probe()))
	dir.Crash()
	l = wantFrames(t, dir, frames...)
	dir.FailNextSync()
	if l.Findings != (Findings{}) || !errors.Is(l.Probe(), syscall.EIO) {
		t.Errorf("recovery found %+v, or the probe did not sync", l.Findings)
	}
}

func TestVerifyFindsAnyFlippedBitOfAnOpenLog(t *testing.T) {
	dir := simdisk.New(seeded(1))
	l := start(t, dir, "first", "second")
	for bit := range 8 * l.end {
		must(t, l.Verify())
		dir.FlipBit(segmentName, bit)
		if !errors.Is(l.Verify(), ErrCorrupt) {
			t.Fatalf("bit %d went unnoticed", bit)
		}
		dir.FlipBit(segmentName, bit)
	}
}

func TestMisuseIsRefusedAndHarmless(t *testing.T) {
	dir := simdisk.New(seeded(1))
	l := wantFrames(t, dir)
	if err := l.Append([]byte("early")); !errors.Is(err, errNoSegment) {
		t.Errorf("Append before Replace gave %v", err)
	}
	must(t, l.Replace(Newest, []byte("first")))
	if huge := make([]byte, MaxFrame+1); l.Append(huge) == nil || l.Replace(Newest, huge) == nil {
		t.Error("took a frame that recovery would not")
	}
	must(t, l.Append([]byte("second")))
	must(t, l.Close())
	if err := l.Replace(Newest, []byte("late")); !errors.Is(err, errClosed) {
		t.Errorf("Replace after Close gave %v", err)
	}
	wantFrames(t, dir, "first", "second")
}

func TestRealDirectoryKeepsFramesAndReplaceGivesTheSpaceBack(t *testing.T) {
	dir, err := disk.OpenDir(t.TempDir() + "/wal")
	must(t, err)
	frames := []string{"first", noise(seeded(1), 4*largeFrame), "", noise(seeded(2), minAhead)}
	must(t, start(t, dir, frames...).Close())
	l := wantFrames(t, dir, frames...)
	must(t, l.Replace(Newest, []byte("checkpoint")))
	if size := len(contents(t, dir)); size > 2*minAhead {
		t.Errorf("the file still has %d bytes", size)
	}
	must(t, l.Close())
	must(t, wantFrames(t, dir, "checkpoint").Close())
}

func TestALargeFrameLeavesLittleBehindInMemoryOrOnDisk(t *testing.T) {
	dir := simdisk.New(seeded(1))
	l := start(t, dir, zeros(maxKeptBuffer), "small")
	if ahead := dir.Used() - l.end; cap(l.buf) > maxKeptBuffer || ahead != maxAhead {
		t.Errorf("it keeps a buffer of %d bytes, and %d zeros ahead", cap(l.buf), ahead)
	}
}

func BenchmarkAppend(b *testing.B) {
	for _, size := range []int{100, 4 << 10, 32 << 10, 1 << 20} {
		b.Run(fmt.Sprintf("bytes=%d", size), func(b *testing.B) {
			benchmark(b, size, (*Log).Append)
		})
	}
}

func BenchmarkReplace(b *testing.B) {
	benchmark(b, 1000, func(l *Log, frame []byte) error { return l.Replace(Newest, frame) })
}

func benchmark(b *testing.B, size int, write func(*Log, []byte) error) {
	dir, err := disk.OpenDir(b.TempDir())
	must(b, err)
	l, frame := start(b, dir, "first"), []byte(noise(seeded(1), size))
	defer l.Close()
	b.SetBytes(int64(size))
	b.ReportAllocs()
	for b.Loop() {
		must(b, write(l, frame))
	}
}
