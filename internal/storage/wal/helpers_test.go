package wal

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/disk/simdisk"
)

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

func must(tb testing.TB, err error) {
	if err != nil {
		tb.Helper()
		tb.Fatal(err)
	}
}

// noise gives n bytes, none of them zero.
func noise(rng *rand.Rand, n int) string {
	p := make([]byte, n)
	for i := range p {
		p[i] = byte(1 + rng.IntN(255))
	}
	return string(p)
}

func load(dir disk.Dir) (l *Log, frames []string, err error) {
	l, err = Open(dir, func(frame []byte) error { frames = append(frames, string(frame)); return nil })
	return l, frames, err
}

// wantFrames opens the log, which must hold exactly want.
func wantFrames(tb testing.TB, dir disk.Dir, want ...string) *Log {
	tb.Helper()
	l, got, err := load(dir)
	must(tb, err)
	if !slices.Equal(got, want) {
		tb.Fatalf("recovered %d frames %.12q, want %d %.12q", len(got), got, len(want), want)
	}
	return l
}

// start makes a log of frames in an empty directory.
func start(tb testing.TB, dir disk.Dir, frames ...string) *Log {
	tb.Helper()
	return startAt(tb, Newest, dir, frames...)
}

func startAt(tb testing.TB, version int, dir disk.Dir, frames ...string) *Log {
	tb.Helper()
	l := wantFrames(tb, dir)
	must(tb, l.Replace(version, []byte(frames[0])))
	for _, frame := range frames[1:] {
		must(tb, l.Append([]byte(frame)))
	}
	return l
}

// segment gives the bytes of a log of frames, without the zeros ahead.
func segment(tb testing.TB, frames ...string) string { return segmentAt(tb, Newest, frames...) }

func segmentAt(tb testing.TB, version int, frames ...string) string {
	dir := simdisk.New(seeded(0))
	end := startAt(tb, version, dir, frames...).end
	return contents(tb, dir)[:end]
}

var newest = layout{version: Newest}

func inEachVersion(t *testing.T, test func(t *testing.T, version int)) {
	for version := 1; version <= Newest; version++ {
		t.Run(fmt.Sprint("version ", version), func(t *testing.T) { test(t, version) })
	}
}

func contents(tb testing.TB, dir disk.Dir) string {
	f, err := dir.Open(segmentName)
	must(tb, err)
	defer f.Close()
	size, err := f.Size()
	must(tb, err)
	p := make([]byte, size)
	_, err = io.ReadFull(io.NewSectionReader(f, 0, size), p)
	must(tb, err)
	return string(p)
}

// holding gives a directory whose segment is data, in the very file that segment wrote.
func holding(tb testing.TB, data string) *simdisk.Dir {
	dir := simdisk.New(seeded(0))
	f, err := dir.Create(segmentName)
	must(tb, err)
	_, err = f.WriteAt([]byte(data), 0)
	must(tb, errors.Join(err, f.Sync(), f.Close(), dir.Sync()))
	return dir
}

// wantRefused gives the error with which Open refuses data.
func wantRefused(tb testing.TB, data string, want error) error {
	tb.Helper()
	dir := holding(tb, data)
	_, frames, err := load(dir)
	if !errors.Is(err, want) || !strings.Contains(err.Error(), dir.Path(segmentName)) {
		tb.Fatalf("got %d frames and error %v, want %q and the file's name", len(frames), err, want)
	}
	if contents(tb, dir) != data {
		tb.Fatal("the file was changed")
	}
	return err
}

func flip(data string, bit int) string {
	p := []byte(data)
	p[bit/8] ^= 1 << (bit % 8)
	return string(p)
}

func zeros(n int) string { return string(make([]byte, n)) }
