package input

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
)

const (
	// streamChunk is the least that a Stream reads at a time.
	streamChunk = 256 << 10
	// maxObjectBytes leaves room for a value of the largest size that has been indented.
	maxObjectBytes = 16 << 20
)

// A Stream reads JSON objects from a text of any length, in the encodings of [Decode]. The objects may be
// on a line each, indented over several lines, or the elements of an array.
type Stream struct {
	source         io.Reader
	began, ended   bool
	order          binary.ByteOrder // nil for UTF-8
	undecoded      []byte           // the start of a character of UTF-16
	text           []byte           // decoded, and not yet passed
	lines, columns int              // how many lines have been passed, and how many characters of the current line
	objectLine     int
	inArray        bool
	scanner        Scanner
}

// NewStream reads nothing yet.
func NewStream(source io.Reader) *Stream { return &Stream{source: source} }

// Line gives the number of the line on which the last object began.
func (st *Stream) Line() int { return st.objectLine }

// Next calls read with a scanner that is at the next object, or gives [io.EOF] if there is none. If read fails, the
// object may not have arrived whole, so Next reads more text and calls read again. The slices that the scanner gives
// stay valid.
func (st *Stream) Next(read func(*Scanner) error) error {
	if err := st.passSeparators(); err != nil {
		return err
	}
	st.objectLine = st.lines + 1
	for {
		st.scanner = Scanner{text: st.text}
		err := read(&st.scanner)
		switch {
		case err == nil:
			if _, err := checkUTF8(st.text[:st.scanner.at]); err != nil {
				return st.locate(err)
			}
			st.pass(st.scanner.at)
			return nil
		case len(st.text) >= maxObjectBytes && !bytes.Contains(st.text, []byte("\n")):
			return fmt.Errorf("%w (only the first %d MiB of this line were read)", st.locate(err), len(st.text)>>20)
		case len(st.text) >= maxObjectBytes || st.ended:
			return st.locate(blameStart(nil, err))
		}
		if err := st.fill(); err != nil {
			return err
		}
	}
}

// passSeparators goes on to the next object.
func (st *Stream) passSeparators() error {
	for {
		if len(st.text) < len(markUTF8) && !st.ended {
			if err := st.fill(); err != nil {
				return err
			}
			continue
		}
		switch {
		case len(st.text) == 0 && st.inArray:
			return st.locate(errorAfter(nil, "the text ends before its array does"))
		case len(st.text) == 0:
			return io.EOF
		case isSpace(st.text[0]), st.text[0] == ',' && st.inArray:
			st.pass(1)
		case st.text[0] == '[' && !st.inArray, st.text[0] == ']' && st.inArray:
			st.inArray = !st.inArray
			st.pass(1)
		case bytes.HasPrefix(st.text, []byte(markUTF8)): // of a file that was joined to another
			st.text = st.text[len(markUTF8):]
		default:
			return nil
		}
	}
}

func (st *Stream) pass(size int) {
	passed := st.text[:size]
	if lines := bytes.Count(passed, []byte("\n")); lines > 0 {
		st.lines, st.columns, passed = st.lines+lines, 0, passed[bytes.LastIndexByte(passed, '\n')+1:]
	}
	st.columns += utf8.RuneCount(passed)
	st.text = st.text[size:]
}

// locate moves the place of an error in st.text to its place in the whole text.
func (st *Stream) locate(err error) error {
	if e, ok := errors.AsType[*Error](err); ok {
		if e.Line == 1 {
			e.Column += st.columns
		}
		e.Line += st.lines
	}
	return err
}

// fill about doubles the text, so that a long object is scanned only a few times.
func (st *Stream) fill() (err error) {
	buffer := make([]byte, len(st.text)+len(st.undecoded)+max(streamChunk, len(st.text)))
	raw := buffer[copy(buffer, st.text):]
	size := copy(raw, st.undecoded)
	more, err := io.ReadFull(st.source, raw[size:])
	st.ended = err == io.EOF || err == io.ErrUnexpectedEOF //nolint:errorlint // ReadFull's own, not a source's that wraps one
	if err != nil && !st.ended {
		return err
	}
	raw = raw[:size+more]
	if !st.began {
		st.began = true
		raw, st.order, err = sniff(raw)
		if err != nil {
			return err
		}
	}
	if st.order == nil {
		st.text = append(buffer[:len(st.text)], raw...) // raw is there already, unless a mark was taken off
		return nil
	}
	whole := len(raw)
	if !st.ended {
		whole -= whole % 2
		if unit := st.order.Uint16(raw[whole-2:]); 0xD800 <= unit && unit < 0xDC00 { // the first half of a pair
			whole -= 2
		}
	}
	st.undecoded = raw[whole:]
	st.text, err = appendUTF16(append(make([]byte, 0, len(buffer)), st.text...), raw[:whole], st.order)
	return st.locate(err)
}

// Values reads values that each begin on a new line, and may go on over several. text must have come from [Decode].
func Values(text []byte) (values [][]byte, err error) {
	for s := NewScanner(text); !s.AtEnd(); {
		start := s.at
		value, err := s.Value()
		if err != nil {
			return nil, blameStart(text[:start], err)
		}
		end := s.at
		if !s.AtEnd() && !bytes.Contains(text[end:s.at], []byte("\n")) {
			return nil, s.End()
		}
		values = append(values, value)
	}
	return values, nil
}

// blameStart moves the place of an error to the start of its value, if the value starts on an earlier line. before
// is the text before the value. A line that lacks its closing bracket looks right until the next line is read, so
// the error would otherwise point at the wrong line.
func blameStart(before []byte, err error) error {
	start := errorAfter(before, "")
	e, ok := errors.AsType[*Error](err)
	if !ok || e.Line == start.Line {
		return err
	}
	later := fmt.Sprintf("%d lines", e.Line-start.Line)
	if e.Line == start.Line+1 {
		later = "1 line"
	}
	start.Reason, start.TooLarge = fmt.Sprintf("the value that starts here goes wrong %s further on, at column %d: %s", later, e.Column, e.Reason), e.TooLarge
	return start
}
