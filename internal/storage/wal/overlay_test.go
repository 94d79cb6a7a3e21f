package wal

import (
	"errors"
	"testing"

	"paxosd/internal/storage/disk"
)

// An overlay has the segment in its lower layer until that is first opened.
type overlay struct {
	disk.Dir
	keepsBirths bool // or else the copy has the identity of the original
	copied      bool
}

func (o *overlay) Open(name string) (disk.File, error) {
	o.copied = true
	return o.Dir.Open(name)
}

func (o *overlay) Stat(name string) (disk.Info, error) {
	info, err := o.Dir.Stat(name)
	switch {
	case o.copied && o.keepsBirths:
		info.Identity += 1 << 40
	case o.copied:
		info.Changed++
	}
	return info, err
}

func TestALogThatIsCopiedByOpeningIsInDoubtUntilItIsReplaced(t *testing.T) {
	inEachVersion(t, func(t *testing.T, version int) {
		for _, keepsBirths := range []bool{true, false} {
			dir := &overlay{Dir: holding(t, segmentAt(t, version, "first", "second")), keepsBirths: keepsBirths}
			l := wantFrames(t, dir, "first", "second")
			if l.Doubt != isCopy {
				t.Fatalf("with times of birth %v, the doubt is %q", keepsBirths, l.Doubt)
			}
			if version > 1 {
				must(t, l.Close())
				l = wantFrames(t, dir, "first", "second")
				if l.Doubt != isCopy {
					t.Fatalf("with times of birth %v, the second doubt is %q", keepsBirths, l.Doubt)
				}
			}
			must(t, l.Replace(Newest, []byte("third")))
			must(t, errors.Join(l.Append([]byte("fourth")), l.Close()))
			l = wantFrames(t, dir, "third", "fourth")
			if l.Doubt != "" {
				t.Errorf("with times of birth %v, a new segment has the doubt %q", keepsBirths, l.Doubt)
			}
		}
	})
}
