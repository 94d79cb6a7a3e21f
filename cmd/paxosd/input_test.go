package main

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
)

func asUTF16(text string, order binary.AppendByteOrder) (raw []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return raw
}

func TestFileMeansTheSameHoweverItWasSaved(t *testing.T) {
	const want = `[1,2] "é😀" {"a":1.10}`
	for _, text := range []string{
		"[1, 2]\n\"é😀\"\n{\"a\": 1.10}",
		"\n \n[1,2] \n\n\t\"é😀\"\n{\"a\":1.10}\n\n",
		"[\n  1,\n  2\n]\n\"é😀\"\n{\n  \"a\": 1.10\n}\n",
		"[[1,2],\"é😀\",{\"a\":1.10}]\n",
		"[\n  [1, 2],\n  \"é😀\",\n  {\n    \"a\": 1.10\n  }\n]",
	} {
		crlf := strings.ReplaceAll(text, "\n", "\r\n")
		for _, raw := range [][]byte{
			[]byte(text), []byte(crlf), []byte("\uFEFF" + crlf), []byte(strings.ReplaceAll(text, "\n", "\r")),
			asUTF16("\uFEFF"+crlf, binary.LittleEndian), asUTF16("\uFEFF"+text, binary.BigEndian), asUTF16(text, binary.LittleEndian),
		} {
			values, _, err := parseValues(raw, formatAuto, false)
			if got := bytes.Join(values, []byte(" ")); string(got) != want || err != nil {
				t.Errorf("%q gave %s, %v", raw, got, err)
			}
		}
	}
}

func TestBadLineIsNamedByItsNumber(t *testing.T) {
	for text, want := range map[string]string{
		"1\n\n{\"a\":1\n2\n": "line 3, column 1: the value that starts here goes wrong 1 line further on, at column 1",
		"1\r\n2 3\r\n":       "line 2, column 3",
		"1\n\"caf\xe9\"\n":   "line 2, column 5",
		"[1]\n[2\n":          "line 2, column 1",
		"[\n1,\n2,\n]":       "line 3, column 2",
		"[\n1\n]\n[\n2,\nx]": "line 4, column 1: the value that starts here goes wrong 2 lines further on",
		"{\n} {}":            "line 2, column 3",
		"1\n\"" + strings.Repeat("x", 1<<20) + "\"": "line 2, column 1",
	} {
		if values, _, err := parseValues([]byte(text), formatAuto, false); values != nil || err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.30q gave %v, want %s", text, err, want)
		}
	}
}
