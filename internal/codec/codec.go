// Package codec reads and writes the fields of stored binary records: unsigned
// varints, and byte strings that follow their length.
package codec

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed means that a record ends in the middle of a field.
var ErrMalformed = errors.New("malformed record")

// AppendUint adds a number.
func AppendUint[N ~uint64](buf []byte, n N) []byte { return binary.AppendUvarint(buf, uint64(n)) }

// AppendBytes adds a byte string.
func AppendBytes[S ~string | ~[]byte](buf []byte, s S) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(s))), s...)
}

// A Reader takes fields off the front of a record. After an error it gives zero
// values, so that the caller need check only once, at the end.
type Reader struct {
	rest []byte
	err  error
}

// NewReader reads data, and gives out parts of it without copying them.
func NewReader(data []byte) Reader { return Reader{rest: data} }

// More reports whether anything is left.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Err is the first error.
func (r *Reader) Err() error { return r.err }

// Fail ends the reading with err, unless it has failed already.
func (r *Reader) Fail(err error) {
	if r.rest = nil; r.err == nil {
		r.err = err
	}
}

// Uint takes a number.
func (r *Reader) Uint() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.Fail(ErrMalformed)
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Bytes takes a byte string. An empty one is nil.
func (r *Reader) Bytes() []byte {
	n := r.Uint()
	if n > uint64(len(r.rest)) {
		r.Fail(ErrMalformed)
		return nil
	}
	if n == 0 {
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}
