package wal

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/cespare/xxhash/v2"

	"paxosd/internal/storage/disk"
)

// A segment is a header and then frames, each at a multiple of frameAlign.
// Numbers are little-endian.
//
//	header  magic (8) | version (4) | CRC-32 of those (4) | salt (8) | identity (8) | its sum (8)
//	frame   length (4) | blanks (3) | mark (1) | sum of the payload (8) | seal (8) | payload | padding
//
// The identity is that of the file itself (see [disk.Info]), so a copy of the file can be told from the
// original.
//
// Three things let recovery tell a torn write from a flipped bit. Blanks counts the frame's sectors
// that were written as all zeros. The mark, and 1 to 8 bytes of padding, are not zero, so neither the
// first nor the last sector is among those. If recovery finds more sectors of zeros than blanks says,
// the write was cut short.
//
// Version 1 has no identity, its blanks and mark are 0, and its padding is 0 to 7
// zeros. Every version will keep the first 16 bytes, so that a newer format can be
// told from damage. A damaged salt fails the seal of the first frame.
const (
	magic       = "PAXOSWAL"
	prefixSize  = 16
	frameHeader = 24
	frameAlign  = 8

	markInPlace = 0xf0 // the frame took the place of zeros that were durable
	markGrew    = 0xf1 // it made the file longer

	// Newest is the latest version of the format. Version 3 has the layout of version 2, and only
	// allows more kinds of record in its frames.
	Newest = 3

	// MaxFrame is the size of the largest frame, in bytes.
	MaxFrame = 256 << 20
)

var (
	le    = binary.LittleEndian
	blank [disk.SectorSize]byte
	ones  = bytes.Repeat([]byte{0xff}, frameAlign)
)

// A layout is how one segment is encoded.
type layout struct {
	version int
	// The salt seeds all checksums. Clients never see it, so they cannot write a
	// value that passes for a frame, and the frames of an earlier segment mean
	// nothing in this one.
	salt uint64
}

func (l layout) sum(p []byte) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(l.salt)
	_, _ = d.Write(p) // documented never to fail
	return d.Sum64()
}

// seal is a checksum of a frame's position and of the rest of its header. A valid seal shows that a
// frame was begun at off, whatever became of the payload.
func (l layout) seal(head []byte, off int64) uint64 {
	var b [24]byte
	copy(b[:], head[:16])
	le.PutUint64(b[16:], uint64(off))
	return l.sum(b[:])
}

func (l layout) headerSize() int64 {
	if l.version == 1 {
		return prefixSize + 8
	}
	return prefixSize + 24
}

func (l layout) appendHeader(buf []byte, identity uint64) []byte {
	buf = le.AppendUint32(append(buf, magic...), uint32(l.version))
	buf = le.AppendUint32(buf, crc32.ChecksumIEEE(buf[len(buf)-12:]))
	buf = le.AppendUint64(buf, l.salt)
	if l.version == 1 {
		return buf
	}
	buf = le.AppendUint64(buf, identity)
	return le.AppendUint64(buf, l.sum(buf[len(buf)-8:]))
}

// padding gives what follows a payload of n bytes.
func (l layout) padding(n int) []byte {
	if l.version == 1 {
		return blank[:-n&(frameAlign-1)]
	}
	return ones[n%frameAlign:]
}

// frameSize is the room that a payload of n bytes takes in a segment.
func (l layout) frameSize(n int) int64 { return int64(frameHeader + n + len(l.padding(n))) }

// appendFrame encodes payload as the frame at off, in a file that has size bytes.
func (l layout) appendFrame(buf, payload []byte, off, size int64) []byte {
	start := len(buf)
	buf = append(append(append(buf, blank[:frameHeader]...), payload...), l.padding(len(payload))...)
	frame := buf[start:]
	le.PutUint32(frame, uint32(len(payload)))
	if l.version > 1 {
		le.PutUint32(frame[4:], uint32(blanks(frame, off, frameHeader)))
		frame[7] = markInPlace
		if off+int64(len(frame)) > size {
			frame[7] = markGrew
		}
	}
	le.PutUint64(frame[8:], l.sum(payload))
	le.PutUint64(frame[16:], l.seal(frame, off))
	return buf
}

// sealed reports whether head is the header of a frame at off.
func (l layout) sealed(head []byte, off int64) bool {
	sum, seal := le.Uint64(head[8:]), le.Uint64(head[16:])
	return payloadSize(head) <= MaxFrame && sum|seal != 0 && seal == l.seal(head, off)
}

// intact reports whether a frame whose header is sealed is as it was written.
func (l layout) intact(frame []byte) bool {
	n := payloadSize(frame)
	return l.sum(frame[frameHeader:][:n]) == le.Uint64(frame[8:]) && bytes.Equal(frame[frameHeader+n:], l.padding(n))
}

func payloadSize(head []byte) int { return int(le.Uint32(head)) }

func blanksWritten(head []byte) int { return int(le.Uint32(head[4:]) & (1<<24 - 1)) }

// blanks splits p, which lies at off in the file, at the boundaries of sectors. It counts the pieces
// that hold only zeros, among those that begin at byte from of p or later.
func blanks(p []byte, off int64, from int) (count int) {
	for start := 0; start < len(p); {
		end := min(len(p), start+disk.SectorSize-int((off+int64(start))%disk.SectorSize))
		if start >= from && bytes.Equal(p[start:end], blank[:end-start]) {
			count++
		}
		start = end
	}
	return count
}
