package store

import (
	"crypto/sha256"
	"hash"
	"io"
	"slices"
	"sync"

	"paxosd/internal/storage/kv"
)

// An Export remembers a position every positionSpacing bytes, and keeps the last maxPositions of them.
// Together they reach back further than the bytes that a broken connection can have lost in its
// buffers.
const (
	positionSpacing = 4 << 20
	maxPositions    = 64
)

// Export writes every key and value as a stream for Stage and Verify. After an
// error, what it has written is not a valid stream.
func (v *View) Export(w io.Writer) error { return v.NewExport().WriteFrom(w, 0) }

// ExportFrom is [View.Export] for any state, such as one in memory.
func ExportFrom(state kv.Reader, w io.Writer) error {
	scan := func(start, end string, visit func(key, value []byte) bool) error {
		return state.Scan(start, end, func(key string, value []byte) bool { return visit([]byte(key), value) })
	}
	return (&Export{state: state, scan: scan}).WriteFrom(w, 0)
}

// An Export is the stream of one state. It can be written from any offset, so that a broken transfer
// can resume. It is safe for concurrent use, and valid for as long as its view is open.
type Export struct {
	state kv.Reader
	// scan is state.Scan with keys as bytes, which a View gives without an allocation for each.
	scan func(start, end string, visit func(key, value []byte) bool) error

	mu        sync.Mutex
	positions []position // in order
}

// A position is where an entry begins in the stream.
type position struct {
	offset int64
	key    string
	sum    hash.Hash // of the bytes before offset
}

// NewExport gives the view's stream. It reads nothing until WriteFrom is called.
func (v *View) NewExport() *Export { return &Export{state: v, scan: v.scan} }

// WriteFrom writes the stream from offset to its end. It reads the state from the last remembered
// position before offset, or from the start if there is none.
func (x *Export) WriteFrom(w io.Writer, offset int64) error {
	from := x.positionBefore(offset)
	sum, err := cloneHash(from.sum)
	if err != nil {
		return err
	}
	out := &skipWriter{w: w, at: from.offset, from: offset}
	e := newEncoder(out, sum)
	if from.offset == 0 {
		clusterFormat, err := x.state.Get(kv.FormatKey)
		if err != nil {
			return err
		}
		e.header(versionFor(clusterFormat))
	}
	due := from.offset + positionSpacing
	add := func(key, value []byte) bool {
		if out.at >= due {
			if err := e.buf.Flush(); err != nil {
				return false
			}
			x.remember(out.at, key, sum)
			due = out.at + positionSpacing
		}
		return e.add(key, value)
	}
	if err := x.scan(from.key, endKey, add); err != nil {
		return err
	}
	return e.finish()
}

func (x *Export) positionBefore(offset int64) position {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, p := range slices.Backward(x.positions) {
		if p.offset <= offset {
			return p
		}
	}
	return position{key: firstKey, sum: sha256.New()}
}

func (x *Export) remember(offset int64, key []byte, sum hash.Hash) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if n := len(x.positions); n > 0 && offset <= x.positions[n-1].offset {
		return
	}
	if len(x.positions) == maxPositions {
		x.positions = slices.Delete(x.positions, 0, 1)
	}
	if sum, err := cloneHash(sum); err == nil { // cannot fail: WriteFrom has cloned a hash of the same type
		x.positions = append(x.positions, position{offset, string(key), sum})
	}
}

func cloneHash(h hash.Hash) (hash.Hash, error) { return h.(hash.Cloner).Clone() }

// A skipWriter passes on the bytes of a stream from an offset, and drops those before.
type skipWriter struct {
	w        io.Writer
	at, from int64
}

func (s *skipWriter) Write(p []byte) (int, error) {
	skip := int(min(max(s.from-s.at, 0), int64(len(p))))
	s.at += int64(len(p))
	if skip == len(p) {
		return skip, nil
	}
	n, err := s.w.Write(p[skip:])
	return skip + n, err
}
