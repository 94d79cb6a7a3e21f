package input

import (
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

// The methods in this file check the grammar of RFC 8259 and keep nothing.

// skipValue passes one value that lies inside depth arrays and objects.
func (s *Scanner) skipValue(depth int) error {
	switch c := s.Peek(); {
	case c == '"':
		return s.skipString()
	case c == '-' || isDigit(c):
		return s.skipNumber()
	case c == '[' || c == '{':
		if depth == MaxDepth {
			return s.Errorf("the value is nested more than %d deep", MaxDepth)
		}
		if c == '[' {
			return s.Array(func() error { return s.skipValue(depth + 1) })
		}
		return s.skipObject(depth + 1)
	case s.skipWord("true") || s.skipWord("false") || s.skipWord("null"):
		return nil
	}
	return s.expected("a JSON value (text goes in double quotes)")
}

// skipObject is Object without the cost of resolving names.
func (s *Scanner) skipObject(depth int) error {
	more, err := s.open('{', '}', "an object")
	for more {
		if s.Peek() != '"' {
			return s.expected("a string in double quotes")
		}
		if err := s.skipString(); err != nil {
			return err
		}
		if err := s.colon(); err != nil {
			return err
		}
		if err := s.skipValue(depth); err != nil {
			return err
		}
		more, err = s.next('}')
	}
	return err
}

func (s *Scanner) skipWord(word string) bool {
	if len(s.text)-s.at < len(word) || string(s.text[s.at:s.at+len(word)]) != word {
		return false
	}
	s.at += len(word)
	return true
}

func (s *Scanner) skipByte(c byte) bool {
	if s.at == len(s.text) || s.text[s.at] != c {
		return false
	}
	s.at++
	return true
}

func isDigit(c byte) bool { return c-'0' <= 9 }

// skipDigits passes digits and gives their number.
func (s *Scanner) skipDigits() int {
	count := 0
	for _, c := range s.text[s.at:] {
		if !isDigit(c) {
			break
		}
		count++
	}
	s.at += count
	return count
}

func (s *Scanner) skipNumber() error {
	s.skipByte('-')
	start := s.at
	switch digits := s.skipDigits(); {
	case digits == 0:
		return s.expected("a digit")
	case digits > 1 && s.text[start] == '0':
		s.at = start
		return s.Errorf("a number cannot start with 0; drop the zero, or send a string in double quotes")
	}
	if s.skipByte('.') && s.skipDigits() == 0 {
		return s.expected("a digit after the decimal point")
	}
	if s.skipByte('e') || s.skipByte('E') {
		_ = s.skipByte('+') || s.skipByte('-')
		if s.skipDigits() == 0 {
			return s.expected("a digit in the exponent")
		}
	}
	return nil
}

// special marks the bytes that do not stand for themselves in a string.
var special = func() (table [256]bool) {
	for c := range table {
		table[c] = c < ' ' || c == '"' || c == '\\'
	}
	return table
}()

// skipString passes the string whose opening quote is next.
func (s *Scanner) skipString() error {
	start := s.at
	s.at++
	for {
		text, at := s.text, s.at
		for at < len(text) && !special[text[at]] {
			at++
		}
		s.at = at
		switch {
		case at == len(text):
			s.at = start
			return s.Errorf("this string has no closing quote")
		case text[at] == '"':
			s.at++
			return nil
		case text[at] < ' ':
			return s.Errorf("a control character in a string must be written as an escape, \\u%04x", text[at])
		}
		if err := s.skipEscape(); err != nil {
			return err
		}
	}
}

const unicodeEscapeBytes = len(`\u0000`)

func (s *Scanner) skipEscape() error {
	rest := s.text[s.at:]
	if len(rest) >= 2 {
		switch rest[1] {
		case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
			s.at += 2
			return nil
		}
	}
	r, ok := unicodeEscape(rest)
	if !ok {
		return s.Errorf("%s does not start with a JSON escape; a backslash itself is written twice", s.found())
	}
	if utf16.IsSurrogate(r) {
		low, _ := unicodeEscape(rest[unicodeEscapeBytes:])
		if utf16.DecodeRune(r, low) == utf8.RuneError {
			return s.Errorf("%s is half of a surrogate pair, which is not valid Unicode", rest[:unicodeEscapeBytes])
		}
		s.at += unicodeEscapeBytes
	}
	s.at += unicodeEscapeBytes
	return nil
}

// unicodeEscape reads \uXXXX from the start of text.
func unicodeEscape(text []byte) (rune, bool) {
	if len(text) < unicodeEscapeBytes || text[0] != '\\' || text[1] != 'u' {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(text[2:unicodeEscapeBytes]), 16, 16)
	return rune(unit), err == nil
}
