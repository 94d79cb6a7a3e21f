package wal

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/cespare/xxhash/v2"
)

// A segment is a header and then frames, each at a multiple of frameAlign.
// Numbers are little-endian.
//
//	header  magic (8) | version (4) | CRC-32 of those (4) | salt (8)
//	frame   length (8) | sum of the payload (8) | seal (8) | payload | zeros
//
// Every version will keep the first 16 bytes, so that a newer format can be
// told from damage. A damaged salt fails the seal of the first frame.
const (
	magic       = "PAXOSWAL"
	version     = 1
	headerSize  = 24
	frameHeader = 24
	frameAlign  = 8

	// MaxFrame is the size of the largest frame, in bytes.
	MaxFrame = 256 << 20
)

var le = binary.LittleEndian

// A salt seeds all the checksums of one segment. Clients never see it, so they
// cannot write a value that passes for a frame, and the frames of an earlier
// segment mean nothing in this one.
type salt uint64

func (s salt) sum(p []byte) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(uint64(s))
	_, _ = d.Write(p) // documented never to fail
	return d.Sum64()
}

// seal binds a frame's length and sum to its position. It shows that a frame
// was begun there, whatever became of the payload.
func (s salt) seal(head []byte, off int64) uint64 {
	var b [24]byte
	copy(b[:], head[:16])
	le.PutUint64(b[16:], uint64(off))
	return s.sum(b[:])
}

func (s salt) appendHeader(buf []byte) []byte {
	buf = le.AppendUint32(append(buf, magic...), version)
	buf = le.AppendUint32(buf, crc32.ChecksumIEEE(buf[len(buf)-12:]))
	return le.AppendUint64(buf, uint64(s))
}

// appendFrame encodes payload as the frame at off.
func (s salt) appendFrame(buf, payload []byte, off int64) []byte {
	buf = le.AppendUint64(buf, uint64(len(payload)))
	buf = le.AppendUint64(buf, s.sum(payload))
	buf = le.AppendUint64(buf, s.seal(buf[len(buf)-16:], off))
	buf = append(buf, payload...)
	return append(buf, make([]byte, -len(payload)&(frameAlign-1))...)
}

// sealed reports whether head is the header of a frame at off.
func (s salt) sealed(head []byte, off int64) bool {
	length, sum, seal := le.Uint64(head), le.Uint64(head[8:]), le.Uint64(head[16:])
	return length <= MaxFrame && sum|seal != 0 && seal == s.seal(head, off)
}

// frameSize is the room that a payload of n bytes takes in a segment.
func frameSize(n int) int64 { return int64(frameHeader + n + -n&(frameAlign-1)) }
