// Package wal is the acceptor's write-ahead log: checksummed frames in one
// segment file, which each checkpoint replaces.
//
// A frame is written only after the one before it is durable. Recovery rests on
// that: only the last frame can be torn, and any other bad frame is damage.
package wal

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"paxosd/internal/storage/disk"
)

const (
	segmentName = "paxos.wal"
	tempName    = "paxos.wal.tmp"

	// A sync is quickest when the write changed neither the file's size nor its allocation of blocks.
	// So zeros are written ahead of the frames: as many as the segment is long, within these bounds, so
	// that a short-lived segment stays cheap.
	minAhead = 16 << 10
	maxAhead = 256 << 10

	// No zeros are written ahead after a frame of this size. For such frames, to write every byte twice
	// costs more than the quicker sync saves.
	largeFrame = 64 << 10

	// maxKeptBuffer bounds the memory held between calls.
	maxKeptBuffer = 8 << 20
)

var (
	errClosed    = errors.New("the write-ahead log is closed")
	errNoSegment = errors.New("a write-ahead log that is empty or in doubt must begin with Replace")
	errReplaced  = errors.New("the file was removed, replaced or cut while the node ran")
)

// A Log is an open write-ahead log. It is not safe for concurrent use.
type Log struct {
	Findings
	layout

	dir      disk.Dir
	file     disk.File // nil until there is a segment
	identity uint64    // of the file
	end      int64     // where the next frame goes
	size     int64     // of the file, which is all zeros from end on
	buf      []byte

	// After a failed write or sync nobody knows what is on the disk, and a sync that is tried again can
	// succeed without writing. So the first error is final.
	err error
}

// Version gives the version of the segment, or 0 if there is no segment.
func (l *Log) Version() int { return l.version }

// Append adds a frame durably. The caller may reuse frame afterwards.
func (l *Log) Append(frame []byte) error {
	if err := l.admit(frame); err != nil {
		return err
	}
	if l.file == nil || l.Doubt != "" {
		return errNoSegment
	}
	return l.fail(l.write(segmentName, l.appendFrame(l.buf[:0], frame, l.end, l.size)))
}

// Probe tests the disk: it writes and syncs a few zeros as an Append would, and adds no frame.
func (l *Log) Probe() error {
	if l.err != nil || l.file == nil || l.Doubt != "" {
		return l.err
	}
	defer func(end int64) { l.end = end }(l.end)
	return l.fail(l.write(segmentName, append(l.buf[:0], blank[:frameAlign]...)))
}

// Replace makes frame the only one in the log, atomically and durably, in a segment
// of the given version.
func (l *Log) Replace(version int, frame []byte) error {
	if err := l.admit(frame); err != nil {
		return err
	}
	err := l.replace(version, frame)
	if err != nil {
		_ = l.dir.Remove(tempName) // if this fails, the next Open removes it
	}
	return l.fail(err)
}

func (l *Log) replace(version int, frame []byte) error {
	if old := l.file; old != nil {
		// If the directory has been removed or replaced, to create a new segment there would hide the
		// fact.
		if err := l.check(segmentName); err != nil {
			return err
		}
		defer func() { _ = old.Close() }() // it has nothing unsynced
	}
	var err error
	l.file, err = l.dir.Create(tempName)
	if err != nil {
		return err
	}
	info, err := l.dir.Stat(tempName)
	if err != nil {
		return err
	}
	l.layout, l.identity, l.end, l.size, l.Findings = layout{version, l.dir.Salt()}, info.Identity, 0, 0, Findings{}
	if err := l.write(tempName, l.appendFrame(l.appendHeader(l.buf[:0], l.identity), frame, l.headerSize(), 0)); err != nil {
		return err
	}
	if err := l.dir.Rename(tempName, segmentName); err != nil {
		return err
	}
	return l.dir.Sync()
}

// Close releases the file. It writes nothing: every frame is durable already.
func (l *Log) Close() error {
	file := l.file
	l.file, l.err = nil, errClosed
	if file == nil {
		return nil
	}
	return file.Close()
}

func (l *Log) admit(frame []byte) error {
	if l.err == nil && len(frame) > MaxFrame {
		return fmt.Errorf("a frame of %d bytes is over the write-ahead log's limit of %d", len(frame), MaxFrame)
	}
	return l.err
}

// write puts buf at the end of the segment, which has that name, and syncs.
func (l *Log) write(name string, buf []byte) error {
	if cap(buf) <= maxKeptBuffer {
		l.buf = buf
	}
	if _, err := l.file.WriteAt(buf, l.end); err != nil {
		return err
	}
	l.end += int64(len(buf))
	if l.end > l.size {
		l.size = l.end
		if len(buf) < largeFrame {
			ahead := min(max(l.end, minAhead), maxAhead)
			if err := l.file.Zero(l.end, ahead); err != nil {
				return err
			}
			l.size += ahead
		}
	}
	if err := l.file.Sync(); err != nil {
		return err
	}
	return l.check(name)
}

// check makes sure that name still leads to the open file, so that the next start would find it. Writes
// to a file that has been removed go on succeeding.
func (l *Log) check(name string) error {
	info, err := l.dir.Stat(name)
	if errors.Is(err, fs.ErrNotExist) || err == nil && (info.Identity != l.identity || info.Size != l.size) {
		return errReplaced
	}
	return err
}

func (l *Log) fail(err error) error {
	switch {
	case err == nil:
	case errors.As(err, new(syscall.Errno)):
		l.err = fmt.Errorf("cannot write %s: %w; free some space or repair the disk, then start the node again", l.dir.Path(segmentName), err)
	default:
		l.err = fmt.Errorf("cannot write %s: %w", l.dir.Path(segmentName), err)
	}
	return l.err
}
