package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"paxosd/internal/server/input"
)

// The forms of a file of values.
const (
	formatAuto  = "auto"
	formatLines = "lines"
	formatArray = "array"
)

const jsonSpace = " \t\r\n"

// readValues reads and checks a whole file, or standard input for "-".
func readValues(ctx context.Context, s *session, path, format string, asText bool) ([][]byte, error) {
	var raw []byte
	err := interruptibly(ctx, func() (err error) {
		if path == "-" {
			raw, err = io.ReadAll(s.InOrStdin())
		} else {
			raw, err = os.ReadFile(path)
		}
		return err
	})
	switch {
	case ctx.Err() != nil:
		return nil, errors.New("interrupted; nothing was appended")
	case err != nil:
		return nil, fmt.Errorf("--file: %w", err)
	}

	if ext := strings.ToLower(filepath.Ext(path)); format == formatAuto && (ext == ".jsonl" || ext == ".ndjson") {
		format = formatLines
	}
	values, dropped, err := parseValues(raw, format, asText)
	if err != nil {
		return nil, fmt.Errorf("%s, %w; nothing was appended", inputName(path), err)
	}
	if dropped > 0 {
		warnf(s.Command, "dropped %s of %s", count(dropped, "empty line"), inputName(path))
	}
	return values, nil
}

// parseValues splits a file into values. With asText, it also counts the empty lines that it has dropped.
func parseValues(raw []byte, format string, asText bool) (values [][]byte, dropped int, err error) {
	text, err := input.Decode(raw)
	if err != nil {
		return nil, 0, err
	}
	if !bytes.Contains(text, []byte("\n")) {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	switch {
	case asText:
		return parseTextLines(text)
	case format == formatArray, format == formatAuto && isArray(text):
		values, err = parseArray(text)
	default:
		values, err = input.Values(text)
	}
	return values, 0, err
}

// isArray reports whether text is one array, even a malformed one, and not several values of which the first is an
// array.
func isArray(text []byte) bool {
	s := input.NewScanner(text)
	if s.Peek() != '[' {
		return false
	}
	err := s.Array(func() error {
		_, err := s.Value()
		return err
	})
	return err != nil || s.AtEnd()
}

func parseArray(text []byte) (values [][]byte, err error) {
	s := input.NewScanner(text)
	err = s.Array(func() error {
		value, err := s.Value()
		values = append(values, value)
		return err
	})
	if err == nil {
		err = s.End()
	}
	if err != nil {
		return nil, err
	}
	return values, nil
}

// parseElements gives the values of a JSON array in an argument, which must have some.
func parseElements(array string) (elements []any, err error) {
	text, err := input.Decode([]byte(array))
	if err != nil {
		return nil, err
	}
	values, err := parseArray(text)
	if err == nil && values == nil {
		return nil, errors.New("it is empty")
	}
	for _, value := range values {
		elements = append(elements, json.RawMessage(value))
	}
	return elements, err
}

// parseTextLines makes a string of each line, but drops those that hold only white space.
func parseTextLines(text []byte) (values [][]byte, dropped int, err error) {
	for line := range bytes.Lines(text) {
		if len(bytes.Trim(line, jsonSpace)) == 0 {
			dropped++
			continue
		}
		value, err := parseValue(bytes.TrimRight(line, "\r\n"), true)
		if wrong, ok := errors.AsType[*input.Error](err); ok {
			wrong.Line = len(values) + dropped + 1
		}
		if err != nil {
			return nil, 0, err
		}
		values = append(values, value)
	}
	return values, dropped, nil
}

// parseValue gives the JSON for an argument or a line.
func parseValue(text []byte, asText bool) ([]byte, error) {
	if asText && utf8.Valid(text) { // input.Value makes the error for text that is not UTF-8
		var quoted bytes.Buffer
		if err := printJSON(&quoted, string(text)); err != nil {
			return nil, err
		}
		text = quoted.Bytes()
	}
	return input.Value(text)
}

// inputName is how a message names a FILE argument.
func inputName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

// openInput opens a file, or standard input for "-".
func openInput(s *session, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(s.InOrStdin()), nil
	}
	return os.Open(path)
}

func explainArgument(arg string, err error, text bool) string {
	wrong, ok := errors.AsType[*input.Error](err)
	switch {
	case !ok:
		return err.Error()
	case text || wrong.TooLarge || strings.ContainsAny(arg, `{["`):
		return wrong.Reason
	}
	return "not JSON (for a string, use --text, or double quotes inside single ones)"
}
