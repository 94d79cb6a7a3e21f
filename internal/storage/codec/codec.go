// Package codec reads and writes the fields of binary records, commands and results: unsigned
// varints, and byte strings that follow their length.
package codec

import (
	"encoding/binary"
	"errors"
	"math/bits"
)

// ErrMalformed means that a record ends in the middle of a field.
var ErrMalformed = errors.New("malformed record")

// AppendUint adds a number.
func AppendUint[N ~uint64](buf []byte, n N) []byte { return binary.AppendUvarint(buf, uint64(n)) }

// AppendBytes adds a byte string.
func AppendBytes[S ~string | ~[]byte](buf []byte, s S) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(s))), s...)
}

// AppendUints adds several numbers.
func AppendUints(b []byte, numbers ...uint64) []byte {
	for _, number := range numbers {
		b = binary.AppendUvarint(b, number)
	}
	return b
}

// Size gives the number of bytes that AppendBytes adds.
func Size[T string | []byte](text T) int {
	return (bits.Len(uint(len(text))|1)+6)/7 + len(text)
}

// Count gives the number and total encoded size of the byte strings at the start of b. It stops before
// a string that is empty or cut short, and after the string that reaches maxCount or maxSize.
func Count(b []byte, maxCount, maxSize int) (count, size int) {
	for maxSize = min(maxSize, len(b)); count < maxCount && size < maxSize; count++ {
		length, width := uint64(b[size]), 1
		if length >= 0x80 {
			length, width = binary.Uvarint(b[size:])
		}
		if length == 0 || length > uint64(len(b)-size-width) {
			break
		}
		size += width + int(length)
	}
	return count, size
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

// Done reports whether every read succeeded and nothing is left.
func (r *Reader) Done() bool { return r.err == nil && !r.More() }

// Rest gives what is left, without reading it.
func (r *Reader) Rest() []byte { return r.rest }

// Err is the first error.
func (r *Reader) Err() error { return r.err }

// Fail ends the reading with err, unless it has failed already.
func (r *Reader) Fail(err error) {
	r.rest = nil
	if r.err == nil {
		r.err = err
	}
}

// Byte takes one byte.
func (r *Reader) Byte() (b byte) {
	if !r.More() {
		r.Fail(ErrMalformed)
		return 0
	}
	b, r.rest = r.rest[0], r.rest[1:]
	return b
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
