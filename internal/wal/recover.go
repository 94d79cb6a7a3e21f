package wal

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"

	"paxosd/internal/disk"
)

// readBuffer is how much recovery reads at a time.
const readBuffer = 16 << 10

var (
	// ErrCorrupt means that the log has lost something that was durable.
	ErrCorrupt = errors.New("is corrupt")

	// ErrNewer means that a later version of paxosd wrote the log.
	ErrNewer = errors.New("was written by a newer paxosd")
)

// Open recovers the log in dir and gives its frames, in order, to replay, which
// may keep them. They count only if Open succeeds, and are durable by then. If
// there are none, the log is new and the first call must be Replace.
//
//	found                                     means             so
//	a temporary file                          Replace was cut   remove it
//	no segment                                a new log         no frames
//	a bad header                              damage            refuse
//	a newer version                           a downgrade       refuse
//	a bad first frame                         damage            refuse
//	a bad frame, and a seal anywhere after    damage            refuse
//	a bad frame or none, and no seal after    Append was cut    drop the rest
//
// A segment that is refused is left as it was.
func Open(dir disk.Dir, replay func(frame []byte) error) (*Log, error) {
	l := &Log{dir: dir}
	if err := l.recover(replay); err != nil {
		_ = l.Close()
		return nil, fmt.Errorf("write-ahead log %s: %w", dir.Path(segmentName), err)
	}
	return l, nil
}

func (l *Log) recover(replay func([]byte) error) error {
	if err := l.dir.Remove(tempName); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	file, err := l.dir.Open(segmentName)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	l.file = file
	if l.size, err = file.Size(); err != nil {
		return err
	}
	r := bufio.NewReaderSize(io.NewSectionReader(file, 0, l.size), readBuffer)
	if err := l.readHeader(r); err != nil {
		return err
	}
	last, err := l.readFrames(r, replay)
	if err != nil {
		return err
	}
	if l.end == headerSize {
		return corrupt("its first frame is bad")
	}
	if err := l.checkTail(r); err != nil {
		return err
	}
	return l.settle(last)
}

func corrupt(how string) error {
	return fmt.Errorf("the file %w: %s. Move the whole data directory away and start the node empty, "+
		"and the cluster will readmit it; or restore a backup", ErrCorrupt, how)
}

func (l *Log) readHeader(r io.Reader) error {
	var h [headerSize]byte // a short file leaves zeros, which fail here or as the first frame
	if _, err := io.ReadFull(r, h[:min(l.size, headerSize)]); err != nil {
		return err
	}
	found := le.Uint32(h[8:])
	switch {
	case string(h[:8]) != magic || le.Uint32(h[12:]) != crc32.ChecksumIEEE(h[:12]) || found == 0:
		return corrupt("its header is bad")
	case found > version:
		return fmt.Errorf("the file %w: it has format version %d, and this one reads up to %d. Run the newer paxosd",
			ErrNewer, found, version)
	}
	l.salt, l.end = salt(le.Uint64(h[16:])), headerSize
	return nil
}

// readFrames moves l.end past the good frames, and gives the offset of the last.
func (l *Log) readFrames(r io.Reader, replay func([]byte) error) (last int64, err error) {
	head := make([]byte, frameHeader)
	for l.end+frameHeader <= l.size {
		if _, err := io.ReadFull(r, head); err != nil {
			return 0, err
		}
		length := int(le.Uint64(head))
		if !l.salt.sealed(head, l.end) || l.end+frameSize(length) > l.size {
			break
		}
		body := make([]byte, frameSize(length)-frameHeader)
		if _, err := io.ReadFull(r, body); err != nil {
			return 0, err
		}
		var zeros [frameAlign]byte
		payload, padding := body[:length:length], body[length:]
		if l.salt.sum(payload) != le.Uint64(head[8:]) || string(padding) != string(zeros[:len(padding)]) {
			break
		}
		if err := replay(payload); err != nil {
			return 0, fmt.Errorf("frame at byte %d: %w", l.end, err)
		}
		last, l.end = l.end, l.end+frameSize(length)
	}
	return last, nil
}

// checkTail looks for a frame begun after the one at l.end, which would prove
// that that one was durable. Its length cannot be trusted, so every place is tried.
func (l *Log) checkTail(r *bufio.Reader) error {
	off := l.end + frameHeader
	r.Reset(io.NewSectionReader(l.file, off, max(0, l.size-off)))
	for off+frameHeader <= l.size {
		window, err := r.Peek(int(min(readBuffer, l.size-off)))
		if err != nil {
			return err
		}
		i := 0
		for ; i+frameHeader <= len(window); i += frameAlign {
			if l.salt.sealed(window[i:], off+int64(i)) {
				return corrupt(fmt.Sprintf("the frame at byte %d is bad, and another follows at byte %d", l.end, off+int64(i)))
			}
		}
		_, _ = r.Discard(i) // cannot fail within what was peeked
		off += int64(i)
	}
	return nil
}

// settle drops the tail and makes the rest durable: the last writer may have
// been killed before it synced its last frame or its rename. If its sync failed
// instead, the kernel may hold that frame as clean, so it is written again.
func (l *Log) settle(last int64) error {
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
