package wal

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/disk/simdisk"
)

func TestLastFrameCutAtAnyByteIsDroppedWithoutDoubt(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version int) {
		for _, size := range []int{0, 1, 8, 603} {
			whole := segmentAt(t, version, "first", "second", noise(seeded(size), size))
			begin := len(segmentAt(t, version, "first", "second"))
			for cut := begin; cut < len(whole); cut++ {
				dir := holding(t, whole[:cut])
				l := wantFrames(t, dir, "first", "second")
				if l.Doubt != "" || (l.Dropped != "") != (strings.Trim(whole[begin:cut], "\x00") != "") {
					t.Fatalf("cut at byte %d of the frame, recovery found %+v", cut-begin, l.Findings)
				}
				must(t, l.Append([]byte("next")))
				dir.Crash()
				wantFrames(t, dir, "first", "second", "next")
			}
		}
	})
}

// Each sector is old or new, and the old ones are zeros.
func TestLastFrameThatLacksAnySectorsIsDroppedWithoutDoubt(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version int) {
		// The frame begins at each place in a sector, and has blank sectors of its own.
		for shift := 0; shift < disk.SectorSize; shift += frameAlign {
			first := noise(seeded(1), 1+shift)
			begin := len(segmentAt(t, version, first))
			whole := segmentAt(t, version, first, noise(seeded(2), 600)+zeros(1100)+"end")
			for lost := 1; lost < 1<<6; lost++ {
				data := []byte(whole + zeros(100))
				for i := begin; i < len(whole); i++ {
					if lost>>(i/disk.SectorSize-begin/disk.SectorSize)&1 == 1 {
						data[i] = 0
					}
				}
				if strings.HasPrefix(string(data), whole) {
					continue
				}
				if l := wantFrames(t, holding(t, string(data)), first); l.Doubt != "" {
					t.Fatalf("at byte %d, without the sectors %b: %+v", begin, lost, l.Findings)
				}
			}
		}
	})
}

// The sector with the rest of the header is blank until the header is filled in, and must not be counted.
func TestATornFrameWhoseHeaderIsInTwoSectorsAndWhosePayloadBeginsWithZerosIsDropped(t *testing.T) {
	first := noise(seeded(1), disk.SectorSize-int(newest.headerSize())-frameHeader-2*frameAlign)
	whole := segment(t, first, zeros(disk.SectorSize)+"end")
	if l := wantFrames(t, holding(t, whole[:2*disk.SectorSize]+zeros(disk.SectorSize)), first); l.Doubt != "" {
		t.Errorf("recovery found %+v", l.Findings)
	}
}

func TestAFlippedBitInTheLastFrameIsNeverTakenForATornWrite(t *testing.T) {
	for _, shift := range []int{0, 416, 424, 432, 440} { // its header or its end meets that of a sector
		for _, payload := range []string{"\x01", zeros(8), "paid" + zeros(1100) + "\x01"} {
			first := noise(seeded(1), 8+shift)
			begin, whole := len(segment(t, first)), segment(t, first, payload)
			for bit := 8 * begin; bit < 8*len(whole); bit++ {
				data := flip(whole, bit) + zeros(64)
				if bit/8 >= begin+frameHeader {
					_ = wantRefused(t, data, ErrCorrupt)
				} else {
					wantDoubt(t, holding(t, data), first)
				}
			}
		}
	}
}

// wantDoubt opens a log that must be in doubt, and stay so until it is replaced.
func wantDoubt(t *testing.T, dir *simdisk.Dir, want ...string) {
	t.Helper()
	before := contents(t, dir)
	l := wantFrames(t, dir, want...)
	if l.Doubt == "" || l.Append([]byte("a vote")) == nil || l.Probe() != nil || contents(t, dir) != before {
		t.Fatalf("recovery found %+v, or the file was written to", l.Findings)
	}
	must(t, l.Replace(Newest, []byte("settled")))
	l = wantFrames(t, dir, "settled")
	if l.Findings != (Findings{}) {
		t.Fatalf("after a Replace, recovery found %+v", l.Findings)
	}
}

func TestWhatMayBeStaleBlocksIsDoubtAndNotDamage(t *testing.T) {
	wantDoubt(t, holding(t, segment(t, "first")+noise(seeded(1), 100)), "first")
	// These frames made the file grow, or are of a version that does not say.
	for version, last := range map[int]string{1: noise(seeded(1), 100), 2: noise(seeded(1), 2*minAhead)} {
		whole := segmentAt(t, version, "first", last)
		wantDoubt(t, holding(t, flip(whole, 8*(len(whole)-50))), "first")
	}
}

func TestACopyKnowsThatItIsOne(t *testing.T) {
	dir := simdisk.New(seeded(1))
	start(t, dir, "first", "second")
	wantDoubt(t, dir.Copy(seeded(2)), "first", "second")

	path := t.TempDir()
	open := func(name string) disk.Dir {
		dir, err := disk.OpenDir(filepath.Join(path, name))
		must(t, err)
		return dir
	}
	must(t, start(t, open("a"), "first").Close())
	must(t, errors.Join(os.CopyFS(path+"/copied", os.DirFS(path+"/a")), os.Rename(path+"/a", path+"/moved")))
	for name, doubt := range map[string]bool{"copied": true, "moved": false} {
		l := wantFrames(t, open(name), "first")
		must(t, l.Close())
		if (l.Doubt != "") != doubt {
			t.Errorf("%s: recovery found %+v", name, l.Findings)
		}
	}
}

func TestSalvageKeepsTheFramesBeforeTheDamageAndSaysWhatItDrops(t *testing.T) {
	var frames []string
	data := flip(segment(t, "first", "second", "third"), 8*(len(segment(t, "first"))+frameHeader))
	l, err := Salvage(holding(t, data), func(frame []byte) error { frames = append(frames, string(frame)); return nil })
	must(t, err)
	if !slices.Equal(frames, []string{"first"}) || l.Doubt == "" || l.Dropped == "" {
		t.Errorf("it kept %q, and found %+v", frames, l.Findings)
	}
}

func TestAnyFlippedBitBeforeTheLastFrameIsRefused(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version int) {
		earlier := []string{"first", "", noise(seeded(1), 43), "eight..."}
		end := len(segmentAt(t, version, earlier...))
		whole := segmentAt(t, version, append(earlier, "last")...)
		// Even the header of the last frame proves that the others were synced.
		for _, data := range []string{whole, whole + zeros(64), whole[:end+frameHeader]} {
			for bit := range end * 8 {
				_ = wantRefused(t, flip(data, bit), ErrCorrupt)
			}
		}
	})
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
	whole, size := segment(t, "1", "2", "3", "4"), int(newest.frameSize(1))
	second := int(newest.headerSize()) + size
	third, fourth := second+size, second+2*size
	_ = wantRefused(t, whole[:second]+whole[third:fourth]+whole[second:third]+whole[fourth:], ErrCorrupt)
}

// A client chooses the bytes of a payload, and a new block may hold bytes of an
// older segment. Neither may make a torn frame look like damage.
func TestFramesOfAnotherSegmentMeanNothing(t *testing.T) {
	dir := simdisk.New(seeded(1))
	l := start(t, dir, "old 1", "old 2", "old 3")
	old := contents(t, dir)
	must(t, l.Replace(Newest, []byte("new 1")))
	wantFrames(t, holding(t, contents(t, dir)[:l.end]+old[l.end:]), "new 1")
}

func TestNewerVersionIsRefusedByName(t *testing.T) {
	header := le.AppendUint32([]byte(magic), Newest+1)
	header = le.AppendUint32(header, crc32.ChecksumIEEE(header))
	for _, rest := range []string{"", segment(t, "first")[len(header):]} {
		err := wantRefused(t, string(header)+rest, ErrNewer)
		if want := fmt.Sprintf("version %d, and this one reads up to %d", Newest+1, Newest); !strings.Contains(err.Error(), want) {
			t.Errorf("%q does not say %q", err, want)
		}
	}
}

func TestEveryVersionIsReadForEver(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version int) {
		data, err := os.ReadFile(fmt.Sprintf("testdata/v%d.wal", version))
		must(t, err)
		if l := wantFrames(t, holding(t, string(data)), "a checkpoint", "", "a vote"); l.Version() != version {
			t.Errorf("it has version %d", l.Version())
		}
	})
}

// Until its cluster's format rises, a node may go back to the release that wrote such a file.
func TestEveryVersionIsWrittenAsItWas(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version int) {
		data, err := os.ReadFile(fmt.Sprintf("testdata/v%d.wal", version))
		must(t, err)
		l := layout{version: version, salt: le.Uint64(data[prefixSize:])}
		got := l.appendFrame(l.appendHeader(nil, le.Uint64(data[prefixSize+8:])), []byte("a checkpoint"), l.headerSize(), 0)
		for _, frame := range []string{"", "a vote"} {
			got = l.appendFrame(got, []byte(frame), int64(len(got)), int64(len(data)))
		}
		if !strings.HasPrefix(string(data), string(got)) {
			t.Errorf("got %q", got)
		}
	})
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
	f.Add(whole, uint16(newest.headerSize()), uint16(1000))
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
		if l.Doubt != "" {
			wantDoubt(t, dir, got...)
			return
		}
		must(t, l.Append([]byte("next")))
		dir.Crash()
		wantFrames(t, dir, append(got, "next")...)
	})
}
