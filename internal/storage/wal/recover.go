package wal

import (
	"errors"
	"fmt"
	"io/fs"

	"paxosd/internal/storage/disk"
)

const isCopy = "its data directory is a copy"

// Findings is what recovery has to report of a log that it did not refuse.
type Findings struct {
	// Dropped says which frame was left out and why, if one was.
	Dropped string
	// Doubt says why the log may lack frames that were durable, if it may. Its frames
	// then stay as they were found, and the next write must be a Replace.
	Doubt string
}

// Open recovers the log in dir and gives its frames, in order, to replay, which
// may keep them. They count only if Open succeeds. If there are none, the log is
// new and the first call must be Replace.
//
//	found                                      means             so
//	a temporary file                           Replace was cut   remove it
//	no segment                                 a new log         no frames
//	a newer version                            a downgrade       refuse
//	a bad header or first frame                damage            refuse
//	a bad frame, and a seal anywhere after     damage            refuse
//	a last frame that lacks a sector           Append was cut    drop it
//	a bad last frame, written over zeros       damage            refuse
//	any other bad last frame                   either            doubt
//	another file's identity in the header      a copy            doubt
//	another file once it is open               a copy            doubt
//
// A segment that is refused is left as it was.
func Open(dir disk.Dir, replay func(frame []byte) error) (*Log, error) {
	return open(dir, replay, false)
}

// Salvage is Open for an operator who accepts a loss. It drops the first bad frame
// and all after it, and the log is then in doubt.
func Salvage(dir disk.Dir, replay func(frame []byte) error) (*Log, error) {
	return open(dir, replay, true)
}

func open(dir disk.Dir, replay func([]byte) error, salvage bool) (*Log, error) {
	l := &Log{dir: dir}
	if err := l.recover(replay, salvage); err != nil {
		_ = l.Close()
		return nil, fmt.Errorf("write-ahead log %s: %w", dir.Path(segmentName), err)
	}
	return l, nil
}

func (l *Log) recover(replay func([]byte) error, salvage bool) (err error) {
	if err := l.dir.Remove(tempName); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	unopened, err := l.dir.Stat(segmentName)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	l.file, err = l.dir.Open(segmentName)
	if err != nil {
		return err
	}
	// If the file lay in a lower layer of an overlay file system, opening it has just copied it. The
	// lower layer stays as it is, and any number of other nodes may have started from it.
	info, err := l.dir.Stat(segmentName)
	if err != nil {
		return err
	}
	copiedByOpening := info != unopened
	r, err := read(l.file, replay)
	if err != nil {
		return err
	}
	l.layout, l.identity, l.end, l.size = r.layout, info.Identity, r.end, r.size

	found, err := r.tail()
	if found == damaged {
		err = corrupt("its last frame, at byte %d, was written whole and is bad", r.end)
	}
	switch {
	case errors.Is(err, ErrCorrupt) && salvage:
		l.Dropped, l.Doubt = fmt.Sprintf("all from byte %d on: %v", r.end, err), "its log is damaged"
	case err != nil:
		return err
	case found == torn:
		l.Dropped = fmt.Sprintf("the frame at byte %d, whose write was cut short", r.end)
	case found == unclear:
		l.Dropped, l.Doubt = fmt.Sprintf("the frame at byte %d, which may be damaged", r.end), "the last frame of its log may be damaged"
	}
	switch {
	case r.version > 1 && r.identity != info.Identity:
		l.Doubt = isCopy
	case copiedByOpening:
		l.Doubt = isCopy
		return l.markAsCopy()
	}
	if l.Doubt != "" {
		return nil
	}
	return l.truncateAndSync(r.last)
}

// markAsCopy is for a copy that has the identity of its original, as on an overlay file system whose
// files have no time of birth. It writes a wrong identity into the header, so that the next Open finds
// a copy too. Version 1 has no place for an identity, and stays as it is. The header lies within one
// sector, so the write cannot be torn.
func (l *Log) markAsCopy() error {
	if _, err := l.file.WriteAt(l.appendHeader(nil, ^l.identity), 0); err != nil {
		return err
	}
	return l.file.Sync()
}

// truncateAndSync drops the tail and makes the rest durable: the last writer may have been killed
// before it synced its last frame or its rename. The last frame, which begins at last, is also written
// again: if its sync had failed, the kernel may have marked its pages clean without writing them.
func (l *Log) truncateAndSync(last int64) error {
	frame := make([]byte, l.end-last)
	if _, err := l.file.ReadAt(frame, last); err != nil {
		return err
	}
	if err := l.file.Truncate(l.end); err != nil {
		return err
	}
	l.size = l.end
	if _, err := l.file.WriteAt(frame, last); err != nil {
		return err
	}
	if err := l.file.Sync(); err != nil {
		return err
	}
	return l.dir.Sync()
}

// Verify reads the open log back from the disk. An ErrCorrupt does not stop the log: a Replace repairs
// it.
func (l *Log) Verify() error {
	file, err := l.dir.Open(segmentName)
	if err != nil {
		return l.fail(err)
	}
	defer func() { _ = file.Close() }() // it was only read
	r, err := read(file, func([]byte) error { return nil })
	if err == nil && (r.layout != l.layout || r.end != l.end) {
		err = corrupt("it is not as it was written, from byte %d on", r.end)
	}
	if err != nil {
		return fmt.Errorf("write-ahead log %s: %w", l.dir.Path(segmentName), err)
	}
	return nil
}
