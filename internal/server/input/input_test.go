package input

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func utf16Bytes(text string, order binary.AppendByteOrder) (raw []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return raw
}

func TestEveryEncodingDecodesToTheSameText(t *testing.T) {
	for _, text := range []string{"1", "\"Ā\"", "\"一\"", "{\"é\":\r\n\"😀\uFFFD\"}"} {
		for name, raw := range map[string][]byte{
			"UTF-8":            []byte(text),
			"UTF-8, marked":    []byte("\uFEFF" + text),
			"UTF-16LE":         utf16Bytes(text, binary.LittleEndian),
			"UTF-16BE":         utf16Bytes(text, binary.BigEndian),
			"UTF-16LE, marked": utf16Bytes("\uFEFF"+text, binary.LittleEndian),
			"UTF-16BE, marked": utf16Bytes("\uFEFF"+text, binary.BigEndian),
		} {
			if got, err := Decode(raw); err != nil || string(got) != text {
				t.Errorf("%s of %q: got %q, %v", name, text, got, err)
			}
		}
	}
}

func TestTextThatIsNotUnicodeIsRefusedWithItsPlace(t *testing.T) {
	for raw, want := range map[string]string{
		"1\n\"é\xE9\"":                   "line 2, column 3: byte 0xE9 is not valid UTF-8",
		"\xEF\xBB\xBF\"\xED\xA0\x80\"":   "line 1, column 2: byte 0xED",
		"\xFF\xFE\"\x00\x00\xD8\"\x00":   "line 1, column 2: half of a surrogate pair",
		"\xFF\xFE\"\x00\x00\xD8":         "half of a surrogate pair",
		"\xFF\xFE\"\x00\x00\xDC\x00\xD8": "half of a surrogate pair",
		"\xFF\xFE1\x002":                 "ends in the middle of a character",
		"\xFF\xFE\x00\x001\x00\x00\x00":  "UTF-32",
		"1\x00\x00\x00":                  "UTF-32",
		"\x00\x00\x001":                  "UTF-32",
	} {
		if _, err := Decode([]byte(raw)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", raw, err, want)
		}
	}
}

var keptValues = map[string]string{
	"9007199254740993":                  "9007199254740993",
	" 1e400\r\n":                        "1e400",
	"[1.10, -0, 0.0E+01]":               "[1.10,-0,0.0E+01]",
	`"\u00e9 \/ <\ud83d\ude00>"`:        `"\u00e9 \/ <\ud83d\ude00>"`,
	"{ \"b\" : [ ] ,\t\"b\" : { } }":    `{"b":[],"b":{}}`,
	`[ "a\\", " \" ", true , null ]`:    `["a\\"," \" ",true,null]`,
	`{"\u0061 b": false, "": "\u2028"}`: `{"\u0061 b":false,"":"\u2028"}`,
}

func TestAValueLosesOnlyWhiteSpaceBetweenTokens(t *testing.T) {
	for text, want := range keptValues {
		if got, err := Value([]byte(text)); err != nil || string(got) != want {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
}

var refusedValues = map[string]string{
	"":               "found the end of the text",
	"hello":          "found 'hello'",
	"'a'":            "double quotes",
	"NaN":            "expected a JSON value",
	"007":            "cannot start with 0",
	"-":              "expected a digit",
	"1.":             "after the decimal point",
	"1e+":            "exponent",
	"1 2":            "column 3: trailing data",
	"1\x00":          `trailing data: '\x00'`,
	"[1,]":           "column 3: a comma cannot come just before ']'",
	"[1\n 2]":        "line 2, column 2: expected ',' or ']'",
	"{a:1}":          "a string in double quotes",
	`{"a" 1}`:        "expected ':'",
	`{"a":1, }`:      "column 7: a comma cannot come just before '}'",
	`["a`:            "column 2: this string has no closing quote",
	"\"a\nb\"":       `\u000a`,
	`"C:\data"`:      "backslash",
	`"\u12"`:         "escape",
	`"\u+123"`:       "escape",
	`"\ud800"`:       "surrogate",
	`"\udc00\ud800"`: "surrogate",
	`"\ud800\u0041"`: "surrogate",
	`{"\ud800":1}`:   "surrogate",
	"\"\xFF\"":       "UTF-8",
	"\x1b[31m":       `'\x1b[31m'`,
}

func TestBadJSONIsRefusedWithItsCause(t *testing.T) {
	for text, want := range refusedValues {
		if _, err := Value([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestLimitsAreExact(t *testing.T) {
	for _, pair := range [][2]string{{"[", "]"}, {`{"a":`, "}"}} {
		nest := func(depth int) []byte {
			return []byte(strings.Repeat(pair[0], depth) + "1" + strings.Repeat(pair[1], depth))
		}
		if _, err := Value(nest(MaxDepth)); err != nil {
			t.Errorf("at the limit: %v", err)
		}
		if _, err := Value(nest(MaxDepth + 1)); err == nil || !strings.Contains(err.Error(), "nested") {
			t.Errorf("past the limit: %v", err)
		}
	}
	sized := func(size int) []byte { return []byte(`[  "` + strings.Repeat("x", size-4) + `"  ]`) }
	if value, err := Value(sized(MaxValueBytes)); err != nil || len(value) != MaxValueBytes {
		t.Errorf("at the limit: %d bytes, %v", len(value), err)
	}
	_, err := Value(sized(MaxValueBytes + 1))
	if tooLarge, ok := errors.AsType[*Error](err); !ok || !tooLarge.TooLarge {
		t.Errorf("past the limit: %v", err)
	}
}

func TestEarlierValuesSurviveLaterOnes(t *testing.T) {
	s := NewScanner([]byte(`{"\u0061": [[ 1 ], 2, [ 3, 3, 3, 3, 3, 3 ], [ 4 ]]}`))
	var got [][]byte
	err := s.Object(func(name []byte) error {
		got = append(got, name)
		return s.Array(func() error {
			value, err := s.Value()
			got = append(got, value)
			return err
		})
	})
	if text := string(bytes.Join(got, []byte(" "))); err != nil || text != "a [1] 2 [3,3,3,3,3,3] [4]" {
		t.Errorf("got %s, %v", text, err)
	}
}

func TestQuoteCutsLongTextBetweenCharacters(t *testing.T) {
	if got, want := Quote("x"+strings.Repeat("é", 100)), "'x"+strings.Repeat("é", 31)+"...'"; got != want {
		t.Errorf("got %s", got)
	}
}

func FuzzValueAgreesWithEncodingJSON(f *testing.F) {
	for _, seeds := range []map[string]string{keptValues, refusedValues} {
		for text := range seeds {
			f.Add([]byte(text))
		}
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		original := slices.Clone(text)
		got, err := Value(text)
		var want bytes.Buffer
		valid := json.Compact(&want, original) == nil && utf8.Valid(original)
		stricter := err != nil && (strings.Contains(err.Error(), "surrogate") || strings.Contains(err.Error(), "nested"))
		switch {
		case !bytes.Equal(text, original):
			t.Fatal("the text was modified")
		case !stricter && valid != (err == nil):
			t.Fatalf("valid is %v, but the error is %v", valid, err)
		case err == nil && !bytes.Equal(got, want.Bytes()):
			t.Fatalf("got %s, want %s", got, &want)
		}
	})
}

func FuzzDecodeLosesNothing(f *testing.F) {
	for _, raw := range []string{"1", "\xEF\xBB\xBF1", "\xFF\xFE1\x00", "\x001\xD8\x3D\xDE\x00", "\xFF\xFE\x00\xD8"} {
		f.Add([]byte(raw))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		decoded, err := Decode(raw)
		if err != nil {
			return
		}
		for _, text := range []string{string(decoded), "\uFEFF" + string(decoded)} {
			for _, encoded := range [][]byte{[]byte(text), utf16Bytes(text, binary.LittleEndian), utf16Bytes(text, binary.BigEndian)} {
				if utf8.ValidString(text) && bytes.Equal(encoded, raw) {
					return
				}
			}
		}
		t.Fatalf("%q is in no encoding %q", decoded, raw)
	})
}

func BenchmarkThousandValues(b *testing.B) {
	for name, format := range map[string]string{
		"numbers": "1%06d",
		"strings": `"client-7-value-%d"`,
		"spaced":  `{"id": %d, "name": "a customer", "tags": ["a", "b"]}`,
	} {
		values := make([]string, 1000)
		for i := range values {
			values[i] = fmt.Sprintf(format, i)
		}
		raw := []byte("[" + strings.Join(values, ",") + "]")
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(raw)))
			for b.Loop() {
				text, _ := Decode(raw)
				s := NewScanner(text)
				if err := s.Array(func() error { _, err := s.Value(); return err }); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
