package store

import (
	"fmt"
	"hash/crc32"
	"math/bits"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Before Pebble reports a block with a bad checksum, it looks for the flipped bit: it sums the whole
// block again for each of up to 327,680 bits, and nothing can interrupt that. A block is as large as
// the value in it, so the search can take many minutes, for each reader. The store therefore checks
// each block as it comes from the file, and Pebble never gets a large bad one.
//
// Pebble reads a block with one ReadAt of exactly these bytes:
//
//	block  content | compression (1) | masked CRC-32C of those (4)
const (
	blockSumSize = 4

	// A read shorter than minCheckedRead is left to Pebble. It is either the table's footer, which has
	// another layout, or a block so small that the search takes a millisecond.
	minCheckedRead = 1 << 10

	// Pebble's tables store a masked checksum: the CRC rotated by maskRotation, plus maskOffset.
	maskRotation = -15
	maskOffset   = 0xa282ead8
)

var (
	errBadBlock = fmt.Errorf("bad checksum (%w)", pebble.ErrCorruption)
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)
)

// A blockCheckingFS opens tables whose reads fail if a block is damaged.
type blockCheckingFS struct{ vfs.FS }

func (c blockCheckingFS) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	f, err := c.FS.Open(name, opts...)
	if err != nil || !strings.HasSuffix(name, ".sst") {
		return f, err
	}
	return checkedTable{f, c.PathBase(name)}, nil
}

type checkedTable struct {
	vfs.File
	name string
}

func (t checkedTable) ReadAt(block []byte, offset int64) (int, error) {
	n, err := t.File.ReadAt(block, offset)
	if err == nil && n >= minCheckedRead && !endsInBlockSum(block) {
		return 0, fmt.Errorf("the block of %d bytes at byte %d of %s has a %w", n, offset, t.name, errBadBlock)
	}
	return n, err
}

func endsInBlockSum(block []byte) bool {
	end := len(block) - blockSumSize
	return bits.RotateLeft32(crc32.Checksum(block[:end], castagnoli), maskRotation)+maskOffset == le.Uint32(block[end:])
}
