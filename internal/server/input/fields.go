package input

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// Fields reads an object that may have each of names once, and no other field. It calls read with the name of each
// field, and read must read that field's value.
func (s *Scanner) Fields(names []string, read func(name string) error) error {
	var seen uint
	return s.Object(func(name []byte) error {
		i := slices.IndexFunc(names, func(known string) bool { return known == string(name) })
		if i < 0 {
			return s.Errorf("unknown field %s (known here: %s)", Quote(string(name)), InWords(names))
		}
		if seen&(1<<i) != 0 {
			return s.Errorf("the field '%s' is repeated", names[i])
		}
		seen |= 1 << i
		return read(names[i])
	})
}

// Missing makes the error for an object that lacks a required field.
func (s *Scanner) Missing(field string) error {
	return s.Errorf("the field '%s' is missing", field)
}

// WholeNumber describes what [ParseNumber] takes, for an error's message.
const WholeNumber = "a whole number from 0 up"

// Number reads the value of field, which must be a number that [ParseNumber] takes.
func (s *Scanner) Number(field string) (uint64, error) {
	value, err := s.Value()
	if err != nil {
		return 0, err
	}
	number, ok := ParseNumber(string(value))
	if !ok {
		return 0, s.Errorf("'%s' must be %s, not %s", field, WholeNumber, Quote(string(value)))
	}
	return number, nil
}

// Duration reads the value of field, which must be a string such as "30s", above zero.
func (s *Scanner) Duration(field string) (time.Duration, error) {
	text, err := s.Text()
	if err != nil {
		return 0, err
	}
	d, _ := time.ParseDuration(string(text))
	if d <= 0 {
		return 0, s.Errorf("'%s' must be a duration with its unit, above zero, not %s", field, Quote(string(text)))
	}
	return d, nil
}

// CheckedText reads the value of field, which must be a string that passes check.
func (s *Scanner) CheckedText(field string, check func(what, text string) error) (string, error) {
	raw, err := s.Text()
	if err != nil {
		return "", err
	}
	text := string(raw)
	if err := check("'"+field+"'", text); err != nil {
		return "", s.Errorf("%v", err)
	}
	return text, nil
}

// Bool reads the value of field, which must be true or false.
func (s *Scanner) Bool(field string) (bool, error) {
	value, err := s.Value()
	if err == nil && string(value) != "true" && string(value) != "false" {
		return false, s.Errorf("'%s' must be true or false, not %s", field, Quote(string(value)))
	}
	return string(value) == "true", err
}

// ParseNumber parses an index or a count. It takes only 63 bits, so that the sum of two cannot overflow.
func ParseNumber(text string) (uint64, bool) {
	number, err := strconv.ParseUint(text, 10, 63)
	return number, err == nil
}

// InWords joins choices for a message, as in "a, b and c".
func InWords(choices []string) string {
	if len(choices) < 2 {
		return strings.Join(choices, "")
	}
	last := len(choices) - 1
	return strings.Join(choices[:last], ", ") + " and " + choices[last]
}
