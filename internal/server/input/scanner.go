package input

import (
	"bytes"
	"encoding/json"
	"strconv"
	"unicode/utf8"
)

// Limits on one value.
const (
	MaxValueBytes = 1 << 20 // as UTF-8, without white space between tokens
	MaxDepth      = 100     // arrays and objects inside each other
)

// Value checks that text is exactly one JSON value in UTF-8, and gives it as
// [Scanner.Value] does.
func Value(text []byte) ([]byte, error) {
	if _, err := checkUTF8(text); err != nil {
		return nil, err
	}
	s := NewScanner(text)
	value, err := s.Value()
	if err != nil {
		return nil, err
	}
	return value, s.End()
}

// A Scanner reads JSON from left to right. Its errors are of type [*Error], and
// it is of no use after one.
type Scanner struct {
	text    []byte
	at      int
	spaces  int    // how many bytes of white space have been skipped
	compact []byte // holds the values that had white space in them
}

// NewScanner reads text, which must have come from [Decode]. It never modifies
// text, but what it returns may be parts of it.
func NewScanner(text []byte) *Scanner { return &Scanner{text: text} }

// Errorf makes an error at the place that the scanner has reached.
func (s *Scanner) Errorf(format string, args ...any) error {
	return errorAfter(s.text[:s.at], format, args...)
}

// Peek skips white space and gives the next byte, or 0 at the end of the text.
func (s *Scanner) Peek() byte {
	for ; s.at < len(s.text); s.at++ {
		if c := s.text[s.at]; !isSpace(c) {
			return c
		}
		s.spaces++
	}
	return 0
}

func isSpace(c byte) bool {
	return c <= ' ' && (c == ' ' || c == '\n' || c == '\r' || c == '\t')
}

// AtEnd reports whether nothing but white space is left.
func (s *Scanner) AtEnd() bool {
	s.Peek()
	return s.at == len(s.text)
}

// End gives an error unless the scanner is at the end.
func (s *Scanner) End() error {
	if !s.AtEnd() {
		return s.Errorf("trailing data: %s follows the end of the JSON", s.found())
	}
	return nil
}

// Value reads any value. It gives it without the white space between its
// tokens, and otherwise byte for byte: digits, escapes and the order of fields
// stay as they are.
func (s *Scanner) Value() ([]byte, error) { return s.value(0, MaxValueBytes) }

// Entry is Value for what a list may hold. A feed puts an object around the values that it copies,
// so its entries can be a little larger and one level deeper.
func (s *Scanner) Entry() ([]byte, error) {
	const maxFrameBytes = 1 << 10 // a name with every byte escaped, and an index
	s.Peek()
	start, spaces := s.at, s.spaces
	value, err := s.Value()
	if err == nil {
		return value, nil
	}
	s.at, s.spaces = start, spaces
	if value, _ := s.value(-1, MaxValueBytes+maxFrameBytes); bytes.HasPrefix(value, []byte(`{"list":`)) {
		return value, nil
	}
	return nil, err
}

func (s *Scanner) value(depth, maxBytes int) ([]byte, error) {
	s.Peek()
	start, spaces := s.at, s.spaces
	if err := s.skipValue(depth); err != nil {
		return nil, err
	}
	value, spaces := s.text[start:s.at:s.at], s.spaces-spaces
	if size := len(value) - spaces; size > maxBytes {
		err := errorAfter(s.text[:start], "the value is %d bytes, and the limit is %d (1 MiB)", size, MaxValueBytes)
		err.TooLarge = true
		return nil, err
	}
	if spaces == 0 {
		return value, nil
	}
	start = len(s.compact)
	s.compact = appendCompact(s.compact, value)
	return s.compact[start:len(s.compact):len(s.compact)], nil
}

// appendCompact copies valid JSON, less the white space outside its strings.
func appendCompact(b, value []byte) []byte {
	kept, quoted := 0, false
	for i := 0; i < len(value); i++ {
		switch c := value[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case !quoted && c <= ' ':
			b = append(b, value[kept:i]...)
			kept = i + 1
		}
	}
	return append(b, value[kept:]...)
}

// Text reads a string, and gives it with its escapes resolved.
func (s *Scanner) Text() ([]byte, error) {
	if s.Peek() != '"' {
		return nil, s.expected("a string in double quotes")
	}
	start := s.at
	if err := s.skipString(); err != nil {
		return nil, err
	}
	quoted := s.text[start:s.at]
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1], nil
	}
	var text string
	if err := json.Unmarshal(quoted, &text); err != nil {
		return nil, s.Errorf("%v", err)
	}
	return []byte(text), nil
}

// Array reads an array. It calls element for each element, which must read it.
func (s *Scanner) Array(element func() error) error {
	more, err := s.open('[', ']', "an array")
	for more {
		if err := element(); err != nil {
			return err
		}
		more, err = s.next(']')
	}
	return err
}

// Object reads an object. It calls field with each name, which must read the
// value that goes with it.
func (s *Scanner) Object(field func(name []byte) error) error {
	more, err := s.open('{', '}', "an object")
	for more {
		var name []byte
		name, err = s.Text()
		if err != nil {
			return err
		}
		if err := s.colon(); err != nil {
			return err
		}
		if err := field(name); err != nil {
			return err
		}
		more, err = s.next('}')
	}
	return err
}

// open reads the start of an array or object, and reports whether it has members.
func (s *Scanner) open(opening, closing byte, what string) (more bool, err error) {
	if s.Peek() != opening {
		return false, s.expected(what)
	}
	s.at++
	if s.Peek() == closing {
		s.at++
		return false, nil
	}
	return true, nil
}

// next reads what follows a member, and reports whether another comes.
func (s *Scanner) next(closing byte) (more bool, err error) {
	c := s.Peek()
	if c != ',' && c != closing {
		return false, s.expected("',' or '" + string(rune(closing)) + "'")
	}
	s.at++
	if after := s.at; c == ',' && s.Peek() == closing {
		s.at = after - 1
		return false, s.Errorf("a comma cannot come just before '%c'; remove it", closing)
	}
	return c == ',', nil
}

func (s *Scanner) colon() error {
	if s.Peek() != ':' {
		return s.expected("':'")
	}
	s.at++
	s.Peek()
	return nil
}

func (s *Scanner) expected(what string) error {
	return s.Errorf("expected %s, found %s", what, s.found())
}

// found shows the text at the scanner's place, safe to print.
func (s *Scanner) found() string {
	const maxShown = 16 // characters
	rest := s.text[s.at:]
	if len(rest) == 0 {
		return "the end of the text"
	}
	size := 0
	for shown := 0; shown < maxShown && size < len(rest) && (shown == 0 || !isSpace(rest[size])); shown++ {
		_, width := utf8.DecodeRune(rest[size:])
		size += width
	}
	return Quote(string(rest[:size]))
}

// Quote makes a user's text fit to show in a message: marked off, cut short,
// and with nothing in it that a terminal would act on.
func Quote(text string) string {
	const maxShown = 64 // bytes
	if len(text) > maxShown {
		cut := maxShown
		for cut > maxShown-utf8.UTFMax && !utf8.RuneStart(text[cut]) {
			cut--
		}
		text = text[:cut] + "..."
	}
	// Single quotes, because most messages are read inside a JSON string.
	quoted := []byte{'\''}
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if strconv.IsPrint(r) && r != utf8.RuneError {
			quoted = append(quoted, text[:size]...)
		} else {
			escaped := strconv.Quote(text[:size])
			quoted = append(quoted, escaped[1:len(escaped)-1]...)
		}
		text = text[size:]
	}
	return string(append(quoted, '\''))
}
