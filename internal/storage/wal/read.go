package wal

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"paxosd/internal/storage/disk"
)

// readBuffer is how much is read at a time.
const readBuffer = 16 << 10

var (
	// ErrCorrupt means that the log has lost something that was durable.
	ErrCorrupt = errors.New("is corrupt")

	// ErrNewer means that a later version of paxosd wrote the log.
	ErrNewer = errors.New("was written by a newer paxosd")
)

func corrupt(format string, args ...any) error {
	return fmt.Errorf("the file %w: %s", ErrCorrupt, fmt.Sprintf(format, args...))
}

// A reader goes through one segment, and changes nothing.
type reader struct {
	layout
	in   *bufio.Reader
	file disk.File
	size int64

	identity  uint64 // in the header; 0 in version 1
	last, end int64  // the offsets at which the last good frame begins and ends
	next      []byte // the frame that begins at end, as far as it can be read; after read, the first bad frame
}

// read gives the good frames at the start of a segment to replay.
func read(file disk.File, replay func([]byte) error) (*reader, error) {
	size, err := file.Size()
	if err != nil {
		return nil, err
	}
	r := &reader{in: bufio.NewReaderSize(io.NewSectionReader(file, 0, size), readBuffer), file: file, size: size}
	if err := r.header(); err != nil {
		return nil, err
	}
	if err := r.frames(replay); err != nil {
		return nil, err
	}
	if r.last == 0 {
		return nil, corrupt("its first frame is bad")
	}
	return r, nil
}

// fill reads on until p has n bytes, or the file ends.
func (r *reader) fill(p []byte, n int64) ([]byte, error) {
	have, n := len(p), min(n, r.size-r.end)
	p = slices.Grow(p, int(n)-have)[:n]
	_, err := io.ReadFull(r.in, p[have:])
	return p, err
}

func (r *reader) header() error {
	h, err := r.fill(nil, prefixSize)
	switch {
	case err != nil:
		return err
	case len(h) < prefixSize || string(h[:8]) != magic || le.Uint32(h[12:]) != crc32.ChecksumIEEE(h[:12]) || le.Uint32(h[8:]) == 0:
		return corrupt("its header is bad")
	case le.Uint32(h[8:]) > Newest:
		return fmt.Errorf("the file %w: it has format version %d, and this one reads up to %d. Run the newer paxosd",
			ErrNewer, le.Uint32(h[8:]), Newest)
	}
	r.version = int(le.Uint32(h[8:]))
	h, err = r.fill(h, r.headerSize())
	if err != nil {
		return err
	}
	r.end = int64(len(h))
	if r.end < r.headerSize() {
		return corrupt("its header is cut short")
	}
	r.salt = le.Uint64(h[prefixSize:])
	if r.version > 1 {
		r.identity = le.Uint64(h[prefixSize+8:])
	}
	if !slices.Equal(h, r.appendHeader(nil, r.identity)) {
		return corrupt("its header is bad")
	}
	return nil
}

func (r *reader) frames(replay func([]byte) error) (err error) {
	for {
		r.next, err = r.fill(nil, frameHeader)
		if err != nil || !r.begun() {
			return err
		}
		n := payloadSize(r.next)
		r.next, err = r.fill(r.next, r.frameSize(n))
		if err != nil || r.cutOff() || !r.intact(r.next) {
			return err
		}
		if err := replay(r.next[frameHeader:][:n:n]); err != nil {
			return fmt.Errorf("frame at byte %d: %w", r.end, err)
		}
		r.last, r.end = r.end, r.end+r.frameSize(n)
	}
}

// begun reports whether next starts with a sealed header, which shows that a frame was begun at end.
func (r *reader) begun() bool { return len(r.next) >= frameHeader && r.sealed(r.next, r.end) }

// cutOff reports whether the file ends within the frame in next.
func (r *reader) cutOff() bool { return int64(len(r.next)) < r.frameSize(payloadSize(r.next)) }

// A tail is what follows the good frames.
type tail int

const (
	clean   tail = iota // zeros, or nothing
	torn                // a write that was cut short, so no reply can have depended on it
	unclear             // damage, or stale blocks that a power cut has left in a file that grew
	damaged             // a frame that was written whole, and has been damaged since
)

// tail judges what follows the good frames. It gives ErrCorrupt if another frame was begun after the
// first bad one, which proves that the bad frame was once durable.
func (r *reader) tail() (tail, error) {
	written, err := r.scanRest()
	switch {
	case err != nil || !written:
		return clean, err
	case !r.begun() && (len(r.next) < frameHeader || blanks(r.next, r.end, 0) > 0):
		return torn, nil
	case !r.begun():
		return unclear, nil
	case payloadSize(r.next) == 0: // an empty frame, whose loss costs nothing
		return torn, nil
	case r.cutOff() || blanks(r.next, r.end, frameHeader) > blanksWritten(r.next):
		return torn, nil
	case r.next[7] == markInPlace:
		return damaged, nil
	}
	return unclear, nil
}

// scanRest reports whether anything but zeros follows the good frames, and gives ErrCorrupt if a later
// frame does. The length of the bad frame cannot be trusted, so every aligned offset is tried.
func (r *reader) scanRest() (written bool, err error) {
	r.in.Reset(io.NewSectionReader(r.file, r.end, r.size-r.end))
	for off := r.end; off < r.size; off += frameAlign {
		head, err := r.in.Peek(int(min(frameHeader, r.size-off)))
		if err != nil {
			return false, err
		}
		if string(head) != string(blank[:len(head)]) {
			written = true
			if off > r.end && len(head) == frameHeader && r.sealed(head, off) {
				return true, corrupt("the frame at byte %d is bad, and another follows at byte %d", r.end, off)
			}
		}
		_, _ = r.in.Discard(frameAlign) // fails only at the end
	}
	return written, nil
}
