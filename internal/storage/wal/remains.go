package wal

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

const (
	// maxMended is the size of the largest frame in which a flipped bit is searched for. The search
	// takes time with the square of the size: a few seconds at this size.
	maxMended = 64 << 10

	// pageSize is the unit in which a bad sector keeps a file from being read.
	pageSize = 4 << 10
)

// Remains is all that can be read of a log, however damaged it is.
type Remains struct {
	Version int
	Runs    [][][]byte // runs of consecutive frames; something was lost between one run and the next
	Damage  []string   // what was lost or mended, for people
}

// Path gives the file that holds the log in the directory dir.
func Path(dir string) string { return filepath.Join(dir, segmentName) }

// ReadRemains reads the log in the directory dir, and writes nothing. Unlike [Open] it goes on after
// damage, so its result is for an operator who has no better copy, and never for an acceptor.
func ReadRemains(dir string) (Remains, error) {
	file, err := os.Open(Path(dir))
	if err != nil {
		return Remains{}, err
	}
	defer func() { _ = file.Close() }() // it was only read
	info, err := file.Stat()
	if err != nil {
		return Remains{}, err
	}
	segment, err := readAround(file, info.Size())
	if err != nil {
		return Remains{}, err
	}
	found, err := remainsOf(segment)
	if err != nil {
		return Remains{}, fmt.Errorf("write-ahead log %s: %w", Path(dir), err)
	}
	return found, nil
}

// readAround reads a whole file. It fills a page that the disk cannot read with 0xff, since zeros would
// be taken for the end of the log.
func readAround(file io.ReaderAt, size int64) ([]byte, error) {
	content := make([]byte, size)
	for off := int64(0); off < size; off += pageSize {
		page := content[off:min(off+pageSize, size)]
		_, err := file.ReadAt(page, off)
		if errors.Is(err, syscall.EIO) || errors.Is(err, syscall.EBADMSG) {
			copy(page, bytes.Repeat(ones, pageSize/len(ones)))
		} else if err != nil {
			return nil, err
		}
	}
	return content, nil
}

func remainsOf(segment []byte) (Remains, error) {
	var found Remains
	l, err := layoutOf(segment)
	if errors.Is(err, ErrCorrupt) || err == nil && !l.begins(segment, l.headerSize()) {
		header := segment[:min(len(segment), int(layout{version: Newest}.headerSize()))]
		mended := mendBit(header, func() bool { l, err := layoutOf(segment); return err == nil && l.begins(segment, l.headerSize()) })
		if mended {
			found.Damage = append(found.Damage, "a flipped bit in its header was mended")
		}
		l, err = layoutOf(segment)
	}
	if err != nil {
		return Remains{}, err
	}
	found.Version, found.Runs = l.version, make([][][]byte, 1)

	written := int64(len(bytes.TrimRight(segment, "\x00")))
	for off := l.headerSize(); off < written; {
		frame, mended := l.frameAt(segment, off)
		if frame == nil {
			next := off + frameAlign
			for next < written && !l.begins(segment, next) {
				next += frameAlign
			}
			found.Damage = append(found.Damage, fmt.Sprintf("bytes %d to %d are damaged, or their write was cut short", off, min(next, written)))
			found.Runs, off = append(found.Runs, nil), next
			continue
		}
		if mended {
			found.Damage = append(found.Damage, fmt.Sprintf("a flipped bit in the frame at byte %d was mended", off))
		}
		run := &found.Runs[len(found.Runs)-1]
		*run = append(*run, frame[frameHeader:][:payloadSize(frame)])
		off += int64(len(frame))
	}
	return found, nil
}

func layoutOf(segment []byte) (layout, error) {
	r := &reader{in: bufio.NewReader(bytes.NewReader(segment)), size: int64(len(segment))}
	err := r.header()
	return r.layout, err
}

// begins reports whether a frame's header is at off.
func (l layout) begins(segment []byte, off int64) bool {
	return off+frameHeader <= int64(len(segment)) && l.sealed(segment[off:], off)
}

// frameAt gives the frame at off, or nil if it is lost. It mends one flipped bit.
func (l layout) frameAt(segment []byte, off int64) (frame []byte, mended bool) {
	rest := segment[off:]
	if !l.begins(segment, off) {
		mended = len(rest) >= frameHeader && mendBit(rest[:frameHeader], func() bool { return l.begins(segment, off) })
		if !mended {
			return nil, false
		}
	}
	size := l.frameSize(payloadSize(rest))
	if size > int64(len(rest)) {
		return nil, false
	}
	frame = slices.Clip(rest[:size])
	switch {
	case l.intact(frame):
		return frame, mended
	case size <= maxMended:
		mended = mendBit(frame[frameHeader:], func() bool { return l.intact(frame) })
		if mended {
			return frame, true
		}
	}
	return nil, false
}

// mendBit flips the one bit of p that makes good true, if there is one. The checksums have 64 bits,
// and a search makes at most 2^19 guesses, so a wrong one passes once in 2^45 searches.
func mendBit(p []byte, good func() bool) bool {
	for i := range p {
		for bit := range 8 {
			p[i] ^= 1 << bit
			if good() {
				return true
			}
			p[i] ^= 1 << bit
		}
	}
	return false
}
