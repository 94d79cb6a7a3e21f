// Package field is the encoding that the built-in state machines use for
// commands, results and stored values: bytes, unsigned varints, and byte
// strings that follow their length.
package field

import (
	"encoding/binary"
	"math/bits"
)

// Append adds text to b as a field.
func Append[T string | []byte](b []byte, text T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

// AppendUints adds each of numbers to b as an unsigned varint.
func AppendUints(b []byte, numbers ...uint64) []byte {
	for _, number := range numbers {
		b = binary.AppendUvarint(b, number)
	}
	return b
}

// Range gives the bounds of the keys that are space and then a name which starts with
// prefix and, unless after is empty, comes after that.
func Range(space, prefix, after string) (start, end string) {
	if start = space + prefix; after != "" {
		start = max(start, space+after+"\x00")
	}
	bound := []byte(space + prefix)
	for bound[len(bound)-1] == 0xff {
		bound = bound[:len(bound)-1]
	}
	bound[len(bound)-1]++
	return start, string(bound)
}

// Size gives the number of bytes that Append adds.
func Size[T string | []byte](text T) int {
	return (bits.Len(uint(len(text))|1)+6)/7 + len(text)
}

// Count gives the number and total size of the fields at the start of b. It stops
// before one that is empty or cut short, and after one that reaches either bound.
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

// A Reader takes fields off the front of any bytes. After the first one that is
// cut short it gives only zeros, so a caller reads them all and asks Done once.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader reads b, which it neither copies nor modifies.
func NewReader(b []byte) Reader { return Reader{rest: b} }

// More reports whether anything is left to read.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Done reports whether every read succeeded and nothing is left.
func (r *Reader) Done() bool { return !r.failed && len(r.rest) == 0 }

// Rest gives what is left, without reading it.
func (r *Reader) Rest() []byte { return r.rest }

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.take(1); b != nil {
		return b[0]
	}
	return 0
}

// Uint reads an unsigned varint.
func (r *Reader) Uint() uint64 {
	number, size := binary.Uvarint(r.rest)
	if size <= 0 {
		*r = Reader{failed: true}
		return 0
	}
	r.rest = r.rest[size:]
	return number
}

// Bytes reads what Append wrote.
func (r *Reader) Bytes() []byte { return r.take(r.Uint()) }

func (r *Reader) take(size uint64) []byte {
	if size > uint64(len(r.rest)) {
		*r = Reader{failed: true}
		return nil
	}
	taken := r.rest[:size:size]
	r.rest = r.rest[size:]
	return taken
}
