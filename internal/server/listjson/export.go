package listjson

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"paxosd/internal/server/input"
	"paxosd/internal/server/service"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

// An export is JSON Lines. Each list's outline comes before its entries:
//
//	{"export":"begin"}
//	{"list":"a","first":3,"length":4,"retention":{"max_entries":9},"feed":{"prefix":"b"}}
//	{"list":"a","index":3,"value":1}
//	{"export":"end"}
//
// It holds no time and no count, so equal lists give equal bytes, and whole lists can be taken out with grep.
const (
	ExportBegin = "begin"
	ExportEnd   = "end"
)

// bufferBytes is how much of an export is written at a time.
const bufferBytes = 32 << 10

var lineFields = slices.Concat([]string{"list", "index", "value", "export"}, OutlineFields)

// WriteExport writes the lists whose names start with prefix, from the view that read gives. It writes the last line
// only after read has returned nil. A view on a failing disk just looks empty, and only read's error tells the
// difference.
func WriteExport(w io.Writer, prefix string, read func(func(rsm.View) error) error) error {
	out := bufio.NewWriterSize(w, bufferBytes) // keeps its first error, and gives it on every later call
	fmt.Fprintf(out, "{\"export\":%q}\n", ExportBegin)
	err := read(func(view rsm.View) error {
		feeds := list.Feeds(view)
		for name, info := range list.All(view, prefix, "") {
			outline := service.Outline{Info: info, Feed: FeedOf(feeds, name).Prefix}
			if err := writeList(out, view, name, outline); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "{\"export\":%q}\n", ExportEnd)
	return out.Flush()
}

func writeList(out *bufio.Writer, view rsm.View, name string, o service.Outline) error {
	start := fmt.Appendf(nil, `{"list":%s`, asJSON(name))
	fmt.Fprintf(out, `%s,"first":%d,"length":%d`, start, o.First, o.Length)
	if o.Retention != (list.Retention{}) {
		fmt.Fprintf(out, `,"retention":%s`, asJSON(RetentionOf(o.Retention)))
	}
	if o.Feed != nil {
		fmt.Fprintf(out, `,"feed":%s`, asJSON(Feed{o.Feed}))
	}
	if _, err := out.WriteString("}\n"); err != nil {
		return err
	}

	start, next := append(start, `,"index":`...), o.First
	for index, value := range list.Entries(view, name, o.First, o.Length) {
		_, _ = out.Write(append(strconv.AppendUint(append(out.AvailableBuffer(), start...), index, 10), `,"value":`...))
		_, _ = out.Write(value)
		if _, err := out.WriteString("}\n"); err != nil {
			return err
		}
		next++
	}
	if next < o.Length {
		return errors.New("the store lacks an entry below the list's length")
	}
	return nil
}

// asJSON is for values that cannot fail to encode.
func asJSON(v any) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(v)
	return bytes.TrimSpace(text.Bytes())
}

// An ExportLine is a line of an export. It has a Mark, or a List with an Outline, or a List with an Index and a Value.
type ExportLine struct {
	Mark    string // ExportBegin or ExportEnd
	List    string
	Outline *service.Outline
	Index   uint64
	Value   []byte
}

// Read fills l from the next object of s, whose fields may be in any order.
func (l *ExportLine) Read(s *input.Scanner) error {
	previous := l.List
	*l = ExportLine{}
	var outline OutlineReader
	var hasIndex bool
	err := s.Fields(lineFields, func(field string) (err error) {
		switch field {
		case "export":
			l.Mark, err = s.CheckedText(field, checkMark)
		case "list":
			l.List, err = parseRepeatedName(s, previous)
		case "index":
			hasIndex = true
			l.Index, err = s.Number(field)
		case "value":
			l.Value, err = s.Entry()
		default:
			err = outline.Read(s, field)
		}
		return err
	})
	if err == nil {
		l.Outline, err = outline.Finish(s)
	}
	isEntry := hasIndex || l.Value != nil
	switch {
	case err != nil:
		return err
	case l.Mark != "" && (l.List != "" || isEntry || l.Outline != nil):
		return s.Errorf("'export' goes with no other field")
	case l.Mark != "":
		return nil
	case l.List == "":
		return s.Missing("list")
	case l.Outline != nil && isEntry:
		return s.Errorf("a line has 'index' and 'value', or 'first' and 'length', but not both")
	case l.Outline == nil && !hasIndex:
		return s.Missing("index")
	case l.Outline == nil && l.Value == nil:
		return s.Missing("value")
	}
	return nil
}

func checkMark(what, mark string) error {
	if mark != ExportBegin && mark != ExportEnd {
		return fmt.Errorf("%s must be %s or %s, not %s", what, ExportBegin, ExportEnd, input.Quote(mark))
	}
	return nil
}

// parseRepeatedName reads the name of a list. Most lines repeat the previous line's name, which is then neither
// checked nor copied again.
func parseRepeatedName(s *input.Scanner, previous string) (string, error) {
	name, err := s.Text()
	switch {
	case err != nil:
		return "", err
	case previous != "" && string(name) == previous:
		return previous, nil
	}
	if err := input.CheckName("'list'", string(name)); err != nil {
		return "", s.Errorf("%v", err)
	}
	return string(name), nil
}
