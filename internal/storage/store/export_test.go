package store

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// bulky gives a view of a state that spans several positions of an Export, and compresses well.
func bulky(t *testing.T) (*View, []byte) {
	s, want := mustOpen(t, vfs.NewMem(), dir), state{}
	for i := range 100 {
		want[fmt.Sprintf("d/%03d", i)] = strings.Repeat(fmt.Sprintf("%03d", i), positionSpacing/100)
	}
	must(t, install(s, bytes.NewReader(want.stream())))
	v, err := s.View()
	must(t, err)
	return v, want.stream()
}

func TestExportGoesOnFromAnyOffset(t *testing.T) {
	v, want := bulky(t)
	x, size := v.NewExport(), int64(len(want))
	must(t, x.WriteFrom(io.Discard, size/2))
	at := x.positions[1].offset
	if from := x.positionBefore(at + 1); from.offset != at {
		t.Errorf("an export from byte %d starts to read at byte %d", at+1, from.offset)
	}
	must(t, v.store.Commit(sample("later", 1).writes()))
	for _, offset := range []int64{0, 1, at - 1, at, at + 1, size - 1, size} {
		var got bytes.Buffer
		must(t, x.WriteFrom(&got, offset))
		if !bytes.Equal(got.Bytes(), want[offset:]) {
			t.Errorf("from byte %d of %d come %d wrong bytes", offset, size, got.Len())
		}
	}
}

func TestSizeOfAnExportIsEstimatedThoughTablesAreCompressed(t *testing.T) {
	v, stream := bulky(t)
	size, err := v.EstimateSize()
	must(t, err)
	if ratio := float64(size) / float64(len(stream)); ratio < 0.9 || ratio > 1.1 {
		t.Errorf("%d bytes are estimated as %d", len(stream), size)
	}
}
