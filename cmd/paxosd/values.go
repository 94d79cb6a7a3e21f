package main

import (
	"bytes"
	"context"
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
func readValues(ctx context.Context, path string, stdin io.Reader, format string, asText bool) ([][]byte, error) {
	name, read := path, func() ([]byte, error) { return os.ReadFile(path) }
	if path == "-" {
		name, read = "standard input", func() ([]byte, error) { return io.ReadAll(stdin) }
	}
	// A terminal or a pipe can keep a read waiting, and Ctrl-C must end that.
	var raw []byte
	done := make(chan error, 1)
	go func() {
		var err error
		raw, err = read()
		done <- err
	}()
	select {
	case <-ctx.Done():
		return nil, errors.New("interrupted; nothing was appended")
	case err := <-done:
		if err != nil {
			return nil, fmt.Errorf("--file: %w", err)
		}
	}

	if ext := strings.ToLower(filepath.Ext(path)); format == formatAuto && (asText || ext == ".jsonl" || ext == ".ndjson") {
		format = formatLines
	}
	values, err := parseValues(raw, format, asText)
	if err != nil {
		return nil, fmt.Errorf("%s, %w; nothing was appended", name, err)
	}
	return values, nil
}

func parseValues(raw []byte, format string, asText bool) ([][]byte, error) {
	text, err := input.Decode(raw)
	if err != nil {
		return nil, err
	}
	if !bytes.Contains(text, []byte("\n")) {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	if format == formatArray || (format == formatAuto && isArray(text)) {
		return parseArray(text)
	}
	return parseLines(text, asText)
}

// isArray tells one array from lines that begin with one: there, the first line
// is whole in itself and more follow.
func isArray(text []byte) bool {
	first, rest, _ := bytes.Cut(bytes.Trim(text, jsonSpace), []byte("\n"))
	if !bytes.HasPrefix(first, []byte("[")) {
		return false
	}
	if len(rest) == 0 {
		return true
	}
	_, err := input.Value(first)
	return err != nil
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

func parseLines(text []byte, asText bool) (values [][]byte, err error) {
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if len(bytes.Trim(line, jsonSpace)) == 0 {
			continue
		}
		value, err := parseValue(bytes.TrimRight(line, "\r\n"), asText)
		if wrong, ok := errors.AsType[*input.Error](err); ok {
			wrong.Line = number
			wrong.Reason = strings.Replace(wrong.Reason, "the end of the text", "the end of the line (give one value to a line, or one array with --format array)", 1)
		}
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, nil
}

// parseValue gives the JSON for an argument or a line.
func parseValue(text []byte, asText bool) ([]byte, error) {
	if asText && utf8.Valid(text) { // input.Value has the words for what is not
		var quoted bytes.Buffer
		if err := printJSON(&quoted, string(text)); err != nil {
			return nil, err
		}
		text = quoted.Bytes()
	}
	return input.Value(text)
}
