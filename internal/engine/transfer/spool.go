package transfer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"paxosd/internal/storage/room"
	"paxosd/paxos"
)

// slotOverhead is about what a slot takes in memory besides its value's data.
const slotOverhead = 128

// spoolLimits bound a spool, in bytes.
type spoolLimits struct {
	queue   int   // of slots that wait in memory for the disk
	segment int64 // of one file
	resend  int64 // kept after it was sent, since a break may have lost it
	margin  int64 // by which what is unsent may exceed the size of the state

	measure func(path string) room.Disk
}

var defaultSpoolLimits = spoolLimits{queue: 32 << 20, segment: 16 << 20, resend: 64 << 20, margin: 256 << 20, measure: room.Measure}

var (
	errSlowDisk = errors.New("the disk is slower than the writes")
	errSlowLink = errors.New("the link is slower than the writes")
	errNoRoom   = errors.New("the disk is nearly full")
	errGap      = errors.New("this node has itself skipped or repeated slots")
)

// A spool holds the slots that were applied since a transfer began, as records in segment files
// of equal size. The files are never synced, since no transfer outlives its process.
type spool struct {
	prefix string // of the files' paths
	limits spoolLimits

	written, sent atomic.Int64 // offsets in the log

	mu     sync.Mutex
	queue  []paxos.Entry
	queued int
	next   paxos.Slot // the slot that must be added next; 0 before the first
	ended  error

	// For the goroutine that calls flush and remove.
	file  *os.File // the last segment, unless that is full
	end   int64    // the offset at which the files end
	freed int64    // how many segments are removed
	buf   []byte
}

// add queues a slot for flush, or ends the spool if it cannot. It never waits for the disk.
func (s *spool) add(e paxos.Entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ended != nil:
	case s.next != 0 && e.Slot != s.next:
		s.ended, s.queue = errGap, nil
	case s.queued >= s.limits.queue:
		s.ended, s.queue = errSlowDisk, nil
	default:
		s.queue, s.next = append(s.queue, e), e.Slot+1
		s.queued += slotOverhead + len(e.Value.Data)
	}
}

func (s *spool) err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ended
}

// flush writes the slots that were added, and removes the segments that were sent. It fails if
// the unsent log has outgrown the snapshot, whose size is stateSize: the writes are then faster
// than the link, and the receiver would never catch up. After an error, call only remove.
func (s *spool) flush(stateSize int64) error {
	s.mu.Lock()
	entries, size, err := s.queue, s.queued, s.ended
	s.queue, s.queued = nil, 0
	s.mu.Unlock()
	if err != nil {
		return err
	}
	sent := s.sent.Load()
	s.freeBefore((sent - s.limits.resend) / s.limits.segment)
	if len(entries) == 0 {
		return nil
	}
	if s.end-sent > stateSize+s.limits.margin {
		return errSlowLink
	}
	if s.limits.measure(filepath.Dir(filepath.Dir(s.prefix))).ForSpool() < int64(size) {
		return errNoRoom
	}
	for i, e := range entries {
		s.buf = appendRecord(s.buf, e)
		if len(s.buf) >= maxPiece || i == len(entries)-1 {
			if err := s.write(s.buf); err != nil {
				return err
			}
			s.buf = s.buf[:0]
		}
	}
	s.written.Store(s.end)
	return nil
}

func (s *spool) path(segment int64) string { return fmt.Sprintf("%s-%d", s.prefix, segment) }

func (s *spool) write(p []byte) (err error) {
	for len(p) > 0 {
		if s.file == nil {
			if err := os.Mkdir(filepath.Dir(s.prefix), 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
				return err
			}
			s.file, err = os.OpenFile(s.path(s.end/s.limits.segment), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
			if err != nil {
				return err
			}
		}
		n, err := s.file.Write(p[:min(int64(len(p)), s.limits.segment-s.end%s.limits.segment)])
		p = p[n:]
		s.end += int64(n)
		if err == nil && s.end%s.limits.segment == 0 {
			err, s.file = s.file.Close(), nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// read gives some of the bytes at offset, in buf, or none if there are none yet.
func (s *spool) read(buf []byte, offset int64) ([]byte, error) {
	within := offset % s.limits.segment
	size := min(int64(len(buf)), s.written.Load()-offset, s.limits.segment-within)
	switch err := s.err(); {
	case err != nil:
		return nil, err
	case size < 0:
		return nil, fmt.Errorf("the log ends before offset %d", offset)
	case size == 0:
		return nil, nil
	}
	f, err := os.Open(s.path(offset / s.limits.segment))
	if err != nil {
		return nil, err
	}
	defer f.Close()
	_, err = f.ReadAt(buf[:size], within)
	return buf[:size], err
}

func (s *spool) freeBefore(segment int64) {
	for ; s.freed < segment; s.freed++ {
		_ = os.Remove(s.path(s.freed)) // on an error, the next NewSender removes it
	}
}

// remove ends the spool for a reason, and frees all that it holds.
func (s *spool) remove(reason error) {
	s.mu.Lock()
	s.ended, s.queue = reason, nil
	s.mu.Unlock()
	if s.file != nil {
		_ = s.file.Close() // its content is of no more use
		s.file = nil
	}
	s.freeBefore(s.end/s.limits.segment + 1)
}
