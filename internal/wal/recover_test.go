package wal

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"strings"
	"testing"

	"paxosd/internal/disk/simdisk"
)

func TestLastFrameCutAtAnyByteIsDropped(t *testing.T) {
	rng := seeded(1)
	tails := map[string]func(missing int) string{
		"nothing":      func(int) string { return "" },
		"zeros":        func(missing int) string { return zeros(missing + 100) },
		"garbage":      func(missing int) string { return noise(rng, missing) },
		"more garbage": func(missing int) string { return noise(rng, missing+99) },
	}
	for name, tail := range tails {
		t.Run(name, func(t *testing.T) {
			for _, size := range []int{0, 1, 8, 603} {
				whole := segment(t, "first", "second", noise(rng, size))
				for cut := len(segment(t, "first", "second")); cut <= len(whole); cut++ {
					data, want := whole[:cut]+tail(len(whole)-cut), []string{"first", "second"}
					if strings.HasPrefix(data, whole) { // the tail happens to be what was cut
						want = append(want, whole[len(whole)-int(frameSize(size))+frameHeader:][:size])
					}
					dir := holding(t, data)
					must(t, wantFrames(t, dir, want...).Append([]byte("next")))
					dir.Crash()
					wantFrames(t, dir, append(want, "next")...)
				}
			}
		})
	}
}

func TestAnyFlippedBitBeforeTheLastFrameIsRefused(t *testing.T) {
	earlier := []string{"first", "", noise(seeded(1), 43), "eight..."}
	end := len(segment(t, earlier...))
	whole := segment(t, append(earlier, "last")...)
	// Even the header of the last frame proves that the others were synced.
	for _, data := range []string{whole, whole + zeros(64), whole[:end+frameHeader]} {
		for bit := range end * 8 {
			_ = wantRefused(t, flip(data, bit), ErrCorrupt)
		}
	}
}

func TestDamageIsRefusedHoweverFarTheNextFrameIs(t *testing.T) {
	damaged := len(segment(t, "first"))
	for _, around := range []int{readBuffer, 2 * readBuffer} {
		for size := around - 64; size <= around+64; size += frameAlign {
			whole := segment(t, "first", noise(seeded(size), size), "last")
			_ = wantRefused(t, whole[:damaged]+zeros(512)+whole[damaged+512:], ErrCorrupt)
		}
	}
}

func TestFirstFrameIsNeverTakenForTorn(t *testing.T) {
	whole := segment(t, "a checkpoint")
	for cut := range len(whole) {
		_ = wantRefused(t, whole[:cut], ErrCorrupt)
	}
	for bit := range len(whole) * 8 {
		_ = wantRefused(t, flip(whole, bit), ErrCorrupt)
	}
}

func TestFramesOutOfPlaceAreRefused(t *testing.T) {
	whole, size := segment(t, "1", "2", "3", "4"), int(frameSize(1))
	second, third, fourth := headerSize+size, headerSize+2*size, headerSize+3*size
	_ = wantRefused(t, whole[:second]+whole[third:fourth]+whole[second:third]+whole[fourth:], ErrCorrupt)
}

// A client chooses the bytes of a payload, and a new block may hold bytes of an
// older segment. Neither may make a torn frame look like damage.
func TestFramesOfAnotherSegmentMeanNothing(t *testing.T) {
	dir := simdisk.New(seeded(1))
	l := start(t, dir, "old 1", "old 2", "old 3")
	old := contents(t, dir)
	must(t, l.Replace([]byte("new 1")))
	wantFrames(t, holding(t, contents(t, dir)[:l.end]+old[l.end:]), "new 1")
}

func TestNewerVersionIsRefusedByName(t *testing.T) {
	header := le.AppendUint32([]byte(magic), version+1)
	header = le.AppendUint32(header, crc32.ChecksumIEEE(header))
	for _, rest := range []string{"", segment(t, "first")[len(header):]} {
		err := wantRefused(t, string(header)+rest, ErrNewer)
		if want := fmt.Sprintf("version %d, and this one reads up to %d", version+1, version); !strings.Contains(err.Error(), want) {
			t.Errorf("%q does not say %q", err, want)
		}
	}
}

func TestVersion1IsReadForEver(t *testing.T) {
	data, err := os.ReadFile("testdata/v1.wal")
	must(t, err)
	wantFrames(t, holding(t, string(data)), "a checkpoint", "", "a vote")
}

func TestReplayErrorNamesTheFileAndChangesNothing(t *testing.T) {
	data, refusal := segment(t, "first")+"torn", errors.New("not a record")
	dir := holding(t, data)
	_, err := Open(dir, func([]byte) error { return refusal })
	if !errors.Is(err, refusal) || !strings.Contains(err.Error(), segmentName) || contents(t, dir) != data {
		t.Fatalf("got %v", err)
	}
}

// FuzzOpen overwrites part of a good log and cuts it. From offset 0 that is any
// file at all.
func FuzzOpen(f *testing.F) {
	frames := []string{"first", "", noise(seeded(1), 70), "last"}
	whole := segment(f, frames...)
	f.Add("", uint16(0), uint16(len(whole)))
	f.Add("\xff", uint16(60), uint16(len(whole)))
	f.Add("garbage", uint16(len(whole)-10), uint16(len(whole)-3))
	f.Add(whole, uint16(headerSize), uint16(1000))
	f.Fuzz(func(t *testing.T, patch string, at, size uint16) {
		from := min(int(at), len(whole))
		data := whole[:from] + patch + whole[min(from+len(patch), len(whole)):]
		data = data[:min(int(size), len(data))]
		dir := holding(t, data)
		l, got, err := load(dir)
		if errors.Is(err, ErrNewer) {
			return
		} else if err != nil {
			_ = wantRefused(t, data, ErrCorrupt)
			return
		}
		if len(got) == 0 || len(got) > len(frames) || !slices.Equal(got, frames[:len(got)]) {
			t.Fatalf("recovered %q, which was never written", got)
		}
		if len(got) < len(frames) && strings.HasPrefix(data, segment(t, frames[:len(got)+1]...)) {
			t.Fatalf("frame %d is intact and was dropped", len(got))
		}
		must(t, l.Append([]byte("next")))
		dir.Crash()
		wantFrames(t, dir, append(got, "next")...)
	})
}
