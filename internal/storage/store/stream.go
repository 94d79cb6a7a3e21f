package store

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"slices"

	"paxosd/internal/storage/kv"
)

// A stream is a header, the entries in order of key, and an end. Numbers are
// little-endian.
//
//	header  magic (8) | version (4) | CRC-32 of those (4)
//	entry   key size (2) | value size (4) | CRC-32 of those (4) | key | value
//	end     an entry with both sizes 0 | SHA-256 of all that came before (32)
//
// Every version will keep the header. The sizes have a checksum of their own so
// that a damaged one cannot make the reader take much memory.
const (
	streamMagic  = "PAXOSNAP"
	streamHeader = 16
	entryHeader  = 10
	streamBuffer = 64 << 10
)

// ErrBadStream means that a snapshot or backup is damaged, or is not one.
var ErrBadStream = errors.New("not an intact paxosd backup or snapshot")

var le = binary.LittleEndian

func appendCRC(p []byte) []byte { return le.AppendUint32(p, crc32.ChecksumIEEE(p)) }

func endsInCRC(p []byte) bool { return le.Uint32(p[len(p)-4:]) == crc32.ChecksumIEEE(p[:len(p)-4]) }

type encoder struct {
	w    io.Writer
	buf  *bufio.Writer // keeps its first error, and gives it on every later call
	sum  hash.Hash
	head [entryHeader]byte
}

// newEncoder writes a stream, or the rest of one. sum is the hash of the stream's bytes so far.
func newEncoder(w io.Writer, sum hash.Hash) *encoder {
	return &encoder{w: w, sum: sum, buf: bufio.NewWriterSize(io.MultiWriter(w, sum), streamBuffer)}
}

func (e *encoder) header(version uint32) {
	_, _ = e.buf.Write(appendCRC(le.AppendUint32([]byte(streamMagic), version)))
}

// add reports whether to go on. If not, finish gives the reason.
func (e *encoder) add(key, value []byte) bool {
	_, _ = e.buf.Write(appendCRC(le.AppendUint32(le.AppendUint16(e.head[:0], uint16(len(key))), uint32(len(value)))))
	_, _ = e.buf.Write(key)
	_, err := e.buf.Write(value)
	return err == nil
}

func (e *encoder) finish() error {
	e.add(nil, nil)
	if err := e.buf.Flush(); err != nil {
		return err
	}
	_, err := e.w.Write(e.sum.Sum(nil))
	return err
}

// Verify reads a whole stream, and reports whether it is intact.
func Verify(r io.Reader) error {
	return decode(r, func(_, _ []byte) error { return nil })
}

// VerifyMeta is Verify, and also gives the entries whose keys start with "m/".
func VerifyMeta(r io.Reader) (kv.Reader, error) {
	meta := newMetadata()
	return meta, decode(r, meta.note)
}

// PeekMeta is VerifyMeta that stops after those entries. It never reaches the stream's checksum, so
// damage in them can go unnoticed.
func PeekMeta(r io.Reader) (kv.Reader, error) {
	meta, past := newMetadata(), errors.New("past the metadata")
	err := decode(r, func(key, value []byte) error {
		if string(key) > metaPrefix && !bytes.HasPrefix(key, []byte(metaPrefix)) {
			return past
		}
		return meta.note(key, value)
	})
	if errors.Is(err, past) {
		return meta, nil
	}
	return meta, err
}

// metadata keeps a stream's entries under metaPrefix in memory.
type metadata struct {
	*kv.Memory
	size int
}

func newMetadata() *metadata { return &metadata{Memory: kv.NewMemory()} }

func (m *metadata) note(key, value []byte) error {
	if !bytes.HasPrefix(key, []byte(metaPrefix)) {
		return nil
	}
	m.size += len(key) + len(value) + entryOverhead
	if m.size > maxMetaSize {
		return fmt.Errorf("%w: it has over %d bytes of metadata", ErrBadStream, maxMetaSize)
	}
	return m.Commit([]kv.Write{{Key: string(key), Value: append([]byte{}, value...)}})
}

// decode gives visit each entry, valid during the call. Entries can be trusted
// only once decode has returned nil.
func decode(r io.Reader, visit func(key, value []byte) error) error {
	d := &decoder{r: bufio.NewReaderSize(r, streamBuffer), sum: sha256.New()}
	if err := d.header(); err != nil {
		return err
	}
	var previous []byte
	for {
		key, value, err := d.entry()
		if err != nil {
			return err
		}
		if len(key) == 0 && len(value) == 0 {
			return d.end()
		}
		if bytes.Compare(key, previous) <= 0 || string(key) < firstKey || string(key) >= endKey {
			return d.bad("a key is out of order or out of range")
		}
		previous = append(previous[:0], key...)
		if err := visit(key, value); err != nil {
			return err
		}
	}
}

type decoder struct {
	r   *bufio.Reader
	sum hash.Hash
	off int64
	buf []byte
}

func (d *decoder) bad(how string) error {
	return fmt.Errorf("%w: %s, by byte %d", ErrBadStream, how, d.off)
}

// read gives the next n bytes, valid until the next call. Memory is taken only
// as the bytes arrive.
func (d *decoder) read(n int) ([]byte, error) {
	for d.buf = d.buf[:0]; len(d.buf) < n; {
		have, more := len(d.buf), min(n-len(d.buf), streamBuffer)
		d.buf = slices.Grow(d.buf, more)[:have+more]
		got, err := io.ReadFull(d.r, d.buf[have:])
		d.off += int64(got)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, d.bad("it is cut short")
		} else if err != nil {
			return nil, err
		}
	}
	d.sum.Write(d.buf)
	return d.buf, nil
}

func (d *decoder) header() error {
	h, err := d.read(streamHeader)
	if err != nil {
		return err
	}
	found := le.Uint32(h[len(streamMagic):])
	switch {
	case !bytes.HasPrefix(h, []byte(streamMagic)) || !endsInCRC(h) || found == 0:
		return d.bad("it does not begin as one")
	case found > formatVersion:
		return newer("the backup or snapshot", found, formatVersion)
	}
	return nil
}

func (d *decoder) entry() (key, value []byte, err error) {
	h, err := d.read(entryHeader)
	if err != nil {
		return nil, nil, err
	}
	keySize, valueSize := int(le.Uint16(h)), le.Uint32(h[2:])
	if !endsInCRC(h) || valueSize > maxValue {
		return nil, nil, d.bad("an entry's size is damaged")
	}
	both, err := d.read(keySize + int(valueSize))
	if err != nil {
		return nil, nil, err
	}
	return both[:keySize], both[keySize:], nil
}

func (d *decoder) end() error {
	want := d.sum.Sum(nil)
	got, err := d.read(len(want))
	if err != nil {
		return err
	}
	if !bytes.Equal(got, want) {
		return d.bad("its checksum is wrong")
	}
	if _, err := d.r.ReadByte(); err == nil {
		return d.bad("something follows its end")
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}
