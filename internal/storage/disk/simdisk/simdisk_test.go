package simdisk

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"paxosd/internal/storage/disk"
)

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// write fills one sector with each letter.
func write(f disk.File, letters string) error {
	var p []byte
	for _, letter := range letters {
		p = append(p, strings.Repeat(string(letter), sectorSize)...)
	}
	_, err := f.WriteAt(p, 0)
	return err
}

// letters is the inverse of write, with ? for any other sector.
func letters(d *Dir, name string) (found string) {
	c := d.visible[name].visible
	p := make([]byte, c.size)
	c.read(p, 0)
	for sector := range slices.Chunk(p, sectorSize) {
		if sector[0] == 0 || strings.Count(string(sector), string(sector[:1])) != sectorSize {
			sector = []byte("?")
		}
		found += string(sector[:1])
	}
	return found
}

// synced gives a directory with the durable file "f", of two sectors "oo".
func synced(t *testing.T, seed uint64) (*Dir, disk.File) {
	d := New(rand.New(rand.NewPCG(seed, 0)))
	f, err := d.Create("f")
	check(t, err)
	check(t, write(f, "oo"), f.Sync(), d.Sync())
	return d, f
}

func TestCrashLeavesEveryOutcomeThatADiskMayAndNoOther(t *testing.T) {
	for _, c := range []struct {
		name   string
		change func(*Dir, disk.File) error
		want   string
	}{
		{"synced write", func(_ *Dir, f disk.File) error { return errors.Join(write(f, "nn"), f.Sync()) }, "f=nn"},
		{"unsynced write", func(_ *Dir, f disk.File) error { return write(f, "nn") }, "f=nn f=no f=on f=oo"},
		{"unsynced growth", func(_ *Dir, f disk.File) error { return write(f, "oon") }, "f=oo f=oo? f=oon"},
		{"unsynced rename", func(d *Dir, _ disk.File) error { return d.Rename("f", "g") }, "f=oo g=oo"},
		{"synced rename", func(d *Dir, _ disk.File) error { return errors.Join(d.Rename("f", "g"), d.Sync()) }, "g=oo"},
		{"sync after a failed one", func(d *Dir, f disk.File) error {
			d.FailNextSync()
			if err := errors.Join(write(f, "nn"), f.Sync()); !errors.Is(err, syscall.EIO) {
				return errors.New("the sync did not fail")
			}
			return f.Sync()
		}, "f=oo"},
	} {
		seen := map[string]bool{}
		for seed := range uint64(200) {
			d, f := synced(t, seed)
			check(t, c.change(d, f))
			d.Crash()
			for _, name := range d.Names() {
				seen[name+"="+letters(d, name)] = true
			}
		}
		if got := strings.Join(slices.Sorted(maps.Keys(seen)), " "); got != c.want {
			t.Errorf("%s: saw %s, want %s", c.name, got, c.want)
		}
	}
}

func TestCrashFollowsFromTheSeed(t *testing.T) {
	run := func() string {
		d, f := synced(t, 7)
		for range 20 {
			check(t, write(f, strings.Repeat("n", 1+int(d.Salt()%50))))
			d.Crash()
			f, _ = d.Open("f")
		}
		return string(d.visible["f"].visible.data)
	}
	if first, second := run(), run(); first != second {
		t.Error("two runs differ")
	}
}

func TestPowerCutFailsEverythingUntilCrashWhichEndsOpenFiles(t *testing.T) {
	d, f := synced(t, 1)
	d.CutPowerAt(2)
	check(t, f.Sync())
	for _, err := range []error{write(f, "nn"), f.Sync(), d.Remove("f")} {
		if !errors.Is(err, ErrPowerCut) {
			t.Errorf("got %v during the cut", err)
		}
	}
	d.Crash()
	if err := write(f, "nn"); !errors.Is(err, fs.ErrClosed) || letters(d, "f") != "oo" {
		t.Errorf("a file opened before the crash gave %v, and holds %s", err, letters(d, "f"))
	}
}

func TestFullDiskTakesWhatFits(t *testing.T) {
	d, f := synced(t, 1)
	d.SetCapacity(3 * sectorSize)
	if err := write(f, "abcd"); !errors.Is(err, syscall.ENOSPC) || letters(d, "f") != "abc" {
		t.Errorf("got %v and %s", err, letters(d, "f"))
	}
}

func TestFlippedBitOutlastsACrash(t *testing.T) {
	d, _ := synced(t, 1)
	d.FlipBit("f", 8*sectorSize)
	d.Crash()
	if got := letters(d, "f"); got != "o?" || d.Written("f") != 2*sectorSize {
		t.Errorf("got %s", got)
	}
}
