package access

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxAge is how long [reloaded.recent] goes without looking at the files.
	maxAge   = time.Second
	maxBytes = 16 << 20

	// A file that is written in place is empty or incomplete for a moment. So a change counts
	// once it has stood for settleTime, and is given maxLooks of those to become right.
	settleTime = 25 * time.Millisecond
	maxLooks   = 12
)

// A flagFile is a path, and the flag that gave it.
type flagFile struct{ Flag, Path string }

// read gives the content, or an error that names the flag.
func (f flagFile) read() ([]byte, error) {
	file, err := os.Open(f.Path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Flag, err)
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxBytes+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", f.Flag, err)
	case len(content) > maxBytes:
		return nil, fmt.Errorf("%s: %s is larger than %d MiB", f.Flag, f.Path, maxBytes>>20)
	}
	return content, nil
}

// A reloaded value follows the files that it was read from, with no restart and no signal.
// While they are wrong, it stays as it was.
type reloaded[T any] struct {
	files   []flagFile
	parse   func(contents [][]byte) (T, error)
	log     *slog.Logger
	current atomic.Pointer[version[T]]

	mu          sync.Mutex // held while looking
	taken, seen reading    // the last that was right, and the last of all
}

type version[T any] struct {
	value  T
	looked time.Time // when the last look began
}

// A reading has the content of each file, or else an error.
type reading struct {
	contents [][]byte
	err      error
}

func (r reading) equal(other reading) bool {
	return slices.EqualFunc(r.contents, other.contents, bytes.Equal) && fmt.Sprint(r.err) == fmt.Sprint(other.err)
}

// follow reads the files, and gives parse their contents in the same order.
func follow[T any](log *slog.Logger, parse func(contents [][]byte) (T, error), files ...flagFile) (*reloaded[T], error) {
	s, began := &reloaded[T]{files: files, parse: parse, log: log}, time.Now()
	s.seen = s.read()
	value, err := s.valueOf(s.seen)
	if err != nil {
		return nil, err
	}
	s.taken = s.seen
	s.current.Store(&version[T]{value, began})
	return s, nil
}

// recent gives the value as of about a second ago. Only one caller a second waits for the disk.
func (s *reloaded[T]) recent() T {
	if time.Since(s.current.Load().looked) >= maxAge && s.mu.TryLock() {
		defer s.mu.Unlock()
		s.look()
	}
	return s.current.Load().value
}

// latest gives the value as of now. Callers that wait together share one look.
func (s *reloaded[T]) latest() T {
	asked := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.current.Load().looked.After(asked) {
		s.look()
	}
	return s.current.Load().value
}

func (s *reloaded[T]) look() {
	next := &version[T]{s.current.Load().value, time.Now()}
	defer s.current.Store(next)
	now := s.read()
	if now.equal(s.seen) {
		return
	}
	for looks := 1; ; looks++ {
		time.Sleep(settleTime)
		s.seen, now = now, s.read()
		value, err := s.valueOf(now)
		switch {
		case err == nil && now.equal(s.seen):
			s.take(now)
			next.value = value
			return
		case looks < maxLooks:
		case now.equal(s.seen):
			s.log.Warn("cannot reload a file; keeping what it last held", "error", err)
			return
		default:
			return // it is still changing
		}
	}
}

func (s *reloaded[T]) read() reading {
	contents := make([][]byte, len(s.files))
	for i, file := range s.files {
		info, err := os.Stat(file.Path)
		if err == nil && !info.Mode().IsRegular() && s.taken.contents != nil {
			contents[i] = s.taken.contents[i] // a pipe can be read only once
		} else if contents[i], err = file.read(); err != nil {
			return reading{err: err}
		}
	}
	return reading{contents: contents}
}

func (s *reloaded[T]) valueOf(r reading) (value T, err error) {
	if r.err != nil {
		return value, r.err
	}
	return s.parse(r.contents)
}

func (s *reloaded[T]) take(r reading) {
	for i, file := range s.files {
		if !bytes.Equal(r.contents[i], s.taken.contents[i]) {
			s.log.Info("reloaded "+file.Flag, "file", file.Path)
		}
	}
	s.taken = r
}
