package access

import (
	"bytes"
	"errors"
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

	// A file that is written in place is empty or incomplete for a moment. So a change counts only once the file
	// has stayed the same for settleTime. A file that does not parse is read maxLooks times before that is logged.
	settleTime = 25 * time.Millisecond
	maxLooks   = 12
	// After "slow-program > FILE" it is empty for longer. So an empty file counts only after emptyTime.
	emptyTime = 3 * time.Second
)

// A flagFile is a path, and the flag that named it.
type flagFile struct{ Flag, Path string }

// isSpecial reports whether the path leads to something other than a plain file, such as a pipe.
func (f flagFile) isSpecial() bool {
	info, err := os.Stat(f.Path)
	return err == nil && !info.Mode().IsRegular()
}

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

// A parsed value is the meaning of some files' contents. Its warnings are logged when it comes into force.
type parsed interface{ warnings() []string }

// A reloaded value is read again when its files change, with no restart and no signal. While
// the files cannot be read or parsed, the last good value stays in force.
type reloaded[T parsed] struct {
	files    []flagFile
	parse    func(contents [][]byte, last T) (T, error)
	mayEmpty bool // a file that stays empty puts the zero T in force
	log      *slog.Logger
	current  atomic.Pointer[version[T]]

	mu          sync.Mutex // held while looking
	pipes       []bool     // which of the files can be read only once
	taken, seen reading    // the reading that is in force, and the latest reading
	wrong       error      // what is wrong with seen, once that has been logged
	wrongSince  time.Time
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

// follow reads the files for the first time. Each call of parse gets their contents in the same
// order, and the value that is in force.
func follow[T parsed](log *slog.Logger, parse func(contents [][]byte, last T) (T, error), files ...flagFile) (*reloaded[T], error) {
	s, first := &reloaded[T]{files: files, parse: parse, log: log}, &version[T]{looked: time.Now()}
	for _, file := range files {
		s.pipes = append(s.pipes, file.isSpecial())
	}
	s.seen = s.read()
	value, err := s.valueOf(s.seen, first.value)
	if err != nil {
		return nil, err
	}
	s.taken, first.value = s.seen, value
	s.current.Store(first)
	s.warnOf(value)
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

// reload reads the files now, unless s is nil. With remind, it logs again an error that it has logged before.
func (s *reloaded[T]) reload(remind bool) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.wrongSince
	s.look()
	if remind && s.wrong != nil && s.wrongSince.Equal(before) {
		s.warnOfWrong()
	}
}

// look reads the files, and brings any change into force. It logs the change only afterwards,
// since an operator who sees that line will rely on it.
func (s *reloaded[T]) look() {
	began, value := time.Now(), s.current.Load().value
	defer func() { s.current.Store(&version[T]{value, began}) }()
	now := s.read()
	if now.equal(s.seen) {
		if s.mayEmpty && errors.Is(s.wrong, errEmpty) && time.Since(s.wrongSince) >= emptyTime {
			reason := s.wrong
			value = *new(T)
			s.take(now, &version[T]{value, began})
			s.log.Warn("the tokens that a file held are withdrawn", "reason", reason)
		}
		return
	}
	for looks := 1; ; looks++ {
		time.Sleep(settleTime)
		s.seen, now = now, s.read()
		next, err := s.valueOf(now, value)
		switch {
		case err == nil && now.equal(s.seen):
			value = next
			s.take(now, &version[T]{value, began})
			return
		case looks < maxLooks:
		case now.equal(s.seen):
			s.wrong, s.wrongSince = err, time.Now()
			s.warnOfWrong()
			return
		default:
			s.seen = reading{} // a file is still changing, so the next look must judge it
			return
		}
	}
}

func (s *reloaded[T]) read() reading {
	contents, again := make([][]byte, len(s.files)), s.taken.contents != nil
	for i, file := range s.files {
		var err error
		switch {
		case again && s.pipes[i]:
			contents[i] = s.taken.contents[i]
		case again && file.isSpecial(): // to open a pipe would wait for a writer
			err = fmt.Errorf("%s: %s is no longer a plain file", file.Flag, file.Path)
		default:
			contents[i], err = file.read()
		}
		if err != nil {
			return reading{err: err}
		}
	}
	return reading{contents: contents}
}

func (s *reloaded[T]) valueOf(r reading, last T) (value T, err error) {
	if r.err != nil {
		return value, r.err
	}
	return s.parse(r.contents, last)
}

func (s *reloaded[T]) take(r reading, next *version[T]) {
	s.current.Store(next)
	for i, file := range s.files {
		if s.wrong != nil || !bytes.Equal(r.contents[i], s.taken.contents[i]) {
			s.log.Info("reloaded "+file.Flag, "file", file.Path)
		}
	}
	s.taken, s.wrong = r, nil
	s.warnOf(next.value)
}

func (s *reloaded[T]) warnOf(value T) {
	for _, warning := range value.warnings() {
		s.log.Warn(warning)
	}
}

func (s *reloaded[T]) warnOfWrong() {
	s.log.Warn("cannot reload a file; what it last held stays in force", "error", s.wrong)
}
