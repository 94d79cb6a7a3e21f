// Package input reads JSON as people send and save it. It is the one place that
// knows about encodings, and about the limits on a value or a name.
//
// It has a scanner of its own because encoding/json replaces text that is not
// Unicode, takes the last of a repeated field, and has no limit on nesting that
// a caller can set.
package input

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

// An Error says what is wrong with some text, and where.
type Error struct {
	Line, Column int // from 1; Column counts characters
	Reason       string
	TooLarge     bool // the text is well formed so far, but a value is over MaxValueBytes
}

func (e *Error) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Reason)
}

// errorAfter makes an Error at the place that follows the text before.
func errorAfter(before []byte, format string, args ...any) *Error {
	return &Error{
		Line:   1 + bytes.Count(before, []byte("\n")),
		Column: 1 + utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]),
		Reason: fmt.Sprintf(format, args...),
	}
}

// Decode gives raw as UTF-8 with no byte-order mark, which may be a part of raw
// itself. It takes UTF-8 and UTF-16, with or without a mark, and refuses what
// is not valid Unicode. Its errors are of type [*Error].
func Decode(raw []byte) ([]byte, error) {
	raw, order, err := sniff(raw)
	switch {
	case err != nil:
		return nil, err
	case order == nil:
		return checkUTF8(raw)
	}
	return appendUTF16(make([]byte, 0, len(raw)/2), raw, order)
}

const markUTF8 = "\xEF\xBB\xBF"

// sniff takes any byte-order mark off the start of a text, and gives the order if the text is UTF-16.
func sniff(raw []byte) (rest []byte, order binary.ByteOrder, err error) {
	has := func(prefix string) bool { return bytes.HasPrefix(raw, []byte(prefix)) }
	// JSON starts with an ASCII character other than NUL, so where there is no
	// mark, the zeros in the first bytes tell the encoding.
	switch {
	case has("\xFF\xFE\x00\x00"), has("\x00\x00"), len(raw) >= 4 && string(raw[1:4]) == "\x00\x00\x00":
		return nil, nil, errorAfter(nil, "the text is UTF-32 or binary; use UTF-8")
	case has(markUTF8):
		return raw[3:], nil, nil
	case has("\xFF\xFE"):
		return raw[2:], binary.LittleEndian, nil
	case has("\xFE\xFF"):
		return raw[2:], binary.BigEndian, nil
	case len(raw) >= 2 && raw[1] == 0:
		return raw, binary.LittleEndian, nil
	case len(raw) >= 2 && raw[0] == 0:
		return raw, binary.BigEndian, nil
	}
	return raw, nil, nil
}

func checkUTF8(text []byte) ([]byte, error) {
	if utf8.Valid(text) {
		return text, nil
	}
	at := 0
	for {
		r, size := utf8.DecodeRune(text[at:])
		if r == utf8.RuneError && size == 1 {
			return nil, errorAfter(text[:at],
				"byte 0x%02X is not valid UTF-8; if the text is in a code page such as Windows-1252, convert it to UTF-8", text[at])
		}
		at += size
	}
}

func appendUTF16(text, raw []byte, order binary.ByteOrder) ([]byte, error) {
	for ; len(raw) >= 2; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			var low rune
			if len(raw) >= 4 {
				raw = raw[2:]
				low = rune(order.Uint16(raw))
			}
			r = utf16.DecodeRune(r, low)
			if r == utf8.RuneError {
				return nil, errorAfter(text, "half of a surrogate pair is not valid UTF-16")
			}
		}
		text = utf8.AppendRune(text, r)
	}
	if len(raw) != 0 {
		return nil, errorAfter(text, "the UTF-16 text ends in the middle of a character")
	}
	return text, nil
}
