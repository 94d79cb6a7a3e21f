// Package wal is the acceptor's write-ahead log: checksummed frames in one
// segment file, which each checkpoint replaces.
//
// A frame is written only after the one before it is durable. Recovery rests on
// that: only the last frame can be torn, and any other bad frame is damage.
package wal

import (
	"errors"
	"fmt"

	"paxosd/internal/disk"
)

const (
	segmentName = "paxos.wal"
	tempName    = "paxos.wal.tmp"

	// A sync is quickest when the write changed neither the file's size nor its
	// blocks, so zeros are written ahead: as many as the segment is long, within
	// these bounds, so that a short-lived segment stays cheap.
	minAhead = 16 << 10
	maxAhead = 256 << 10

	// From this size on, writing a frame's bytes twice costs more than it saves.
	largeFrame = 64 << 10

	// maxKeptBuffer bounds the memory held between calls.
	maxKeptBuffer = 8 << 20
)

var (
	errClosed    = errors.New("the write-ahead log is closed")
	errNoSegment = errors.New("an empty write-ahead log must begin with Replace")
)

// A Log is an open write-ahead log. It is not safe for concurrent use.
type Log struct {
	dir  disk.Dir
	file disk.File // nil until there is a segment
	salt salt
	end  int64 // where the next frame goes
	size int64 // of the file, which is all zeros from end on
	buf  []byte

	// After a failed write or sync nobody knows what is on the disk, and a sync
	// that is tried again can succeed without writing. So an error is for good.
	err error
}

// Append adds a frame durably. The caller may reuse frame afterwards.
func (l *Log) Append(frame []byte) error {
	if err := l.admit(frame); err != nil {
		return err
	}
	if l.file == nil {
		return errNoSegment
	}
	return l.fail(l.write(l.salt.appendFrame(l.buf[:0], frame, l.end)))
}

// Replace makes frame the only one in the log, atomically and durably.
func (l *Log) Replace(frame []byte) error {
	if err := l.admit(frame); err != nil {
		return err
	}
	err := l.replace(frame)
	if err != nil {
		_ = l.dir.Remove(tempName) // or else Open does
	}
	return l.fail(err)
}

func (l *Log) replace(frame []byte) error {
	file, err := l.dir.Create(tempName)
	if err != nil {
		return err
	}
	if old := l.file; old != nil {
		defer func() { _ = old.Close() }() // it has nothing unsynced
	}
	l.file, l.salt, l.end, l.size = file, salt(l.dir.Salt()), 0, 0
	if err := l.write(l.salt.appendFrame(l.salt.appendHeader(l.buf[:0]), frame, headerSize)); err != nil {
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

// write puts buf at the end of the segment, and syncs.
func (l *Log) write(buf []byte) error {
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
	return l.file.Sync()
}

func (l *Log) fail(err error) error {
	if err != nil {
		l.err = fmt.Errorf("cannot write %s: %w; free some space or repair the disk, then start the node again",
			l.dir.Path(segmentName), err)
	}
	return l.err
}
