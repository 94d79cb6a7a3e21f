package store

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func flip(p []byte, bit int) []byte {
	p = slices.Clone(p)
	p[bit/8] ^= 1 << (bit % 8)
	return p
}

// streamOf encodes keys as they come, with a right checksum.
func streamOf(keys ...string) []byte {
	var buf bytes.Buffer
	e := newEncoder(&buf, sha256.New())
	e.header(firstVersion)
	for _, key := range keys {
		e.add([]byte(key), []byte("value"))
	}
	_ = e.finish() // a Buffer takes everything
	return buf.Bytes()
}

func TestDamagedOrTruncatedStreamIsRefused(t *testing.T) {
	good := streamOf("a", "m/b")
	must(t, Verify(bytes.NewReader(good)))
	bad := [][]byte{
		append(slices.Clone(good), 0), slices.Concat(good, good), []byte(`{"this": "is some other file"}`),
		streamOf("b", "a"), streamOf("a", "a"), streamOf(""), streamOf("\x1f"), streamOf(flushesKey),
	}
	for i := range good {
		bad = append(bad, good[:i])
	}
	for bit := range len(good) * 8 {
		bad = append(bad, flip(good, bit))
	}
	fs, want := vfs.NewMem(), sample("old", 3)
	s := mustOpen(t, fs, dir)
	must(t, s.Commit(want.writes()))
	for _, stream := range bad {
		_, stageErr := s.Stage(bytes.NewReader(stream))
		if err := Verify(bytes.NewReader(stream)); !errors.Is(err, ErrBadStream) || !errors.Is(stageErr, ErrBadStream) {
			t.Fatalf("%q: Verify gave %v and Stage %v", stream, err, stageErr)
		}
		wantNothingStaged(t, fs)
	}
	wantState(t, s, want)
}

func TestNewerStreamIsRefusedByName(t *testing.T) {
	err := Verify(bytes.NewReader(appendCRC(le.AppendUint32([]byte(streamMagic), formatVersion+1))))
	wantMention(t, err, ErrNewer.Error(), "version 3, and this one reads up to 2")
}

func TestClaimedSizeTakesNoMemoryUntilItsBytesArrive(t *testing.T) {
	stream := append(streamOf()[:streamHeader], appendCRC(le.AppendUint32(le.AppendUint16(nil, 1), maxValue))...)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	wantMention(t, Verify(bytes.NewReader(stream)), "cut short")
	runtime.ReadMemStats(&after)
	if took := after.TotalAlloc - before.TotalAlloc; took > maxValue/16 {
		t.Errorf("%d bytes of stream took %d of memory", len(stream), took)
	}
}

func TestStageBoundsTheMetadataItHolds(t *testing.T) {
	_, err := mustOpen(t, vfs.NewMem(), dir).Stage(bytes.NewReader(state{"m/x": strings.Repeat("x", maxMetaSize)}.stream()))
	wantMention(t, err, "bytes of metadata")
}

func TestBrokenConnectionDoesNotStopTheStore(t *testing.T) {
	fs, want, broken := vfs.NewMem(), sample("old", 5000), errors.New("connection reset")
	s := mustOpen(t, fs, dir)
	must(t, s.Commit(want.writes()))
	_, stageErr := s.Stage(io.MultiReader(bytes.NewReader(want.stream()[:1000]), iotest.ErrReader(broken)))
	r, w := io.Pipe()
	r.CloseWithError(broken)
	if err := exportTo(s, w); !errors.Is(err, broken) || !errors.Is(stageErr, broken) {
		t.Fatalf("Export gave %v and Stage %v", err, stageErr)
	}
	wantNothingStaged(t, fs)
	wantState(t, s, want)
}

// FuzzStream checks that a stream is accepted only if it is exactly the
// encoding of the entries that it gave.
func FuzzStream(f *testing.F) {
	f.Add(streamOf())
	f.Add(streamOf("a", "m/b"))
	f.Add(streamOf("b", "a"))
	f.Add(state{"empty": ""}.stream())
	f.Fuzz(func(t *testing.T, stream []byte) {
		got := state{}
		err := decode(bytes.NewReader(stream), func(key, value []byte) error {
			got[string(key)] = string(value)
			return checkEntry(string(key), len(value))
		})
		if err == nil && !bytes.Equal(got.stream(), stream) {
			t.Fatalf("accepted as %q", got)
		}
		if err != nil && !errors.Is(err, ErrBadStream) && !errors.Is(err, ErrNewer) {
			t.Fatal(err)
		}
	})
}
