// Package listjson has the JSON forms of a list that the HTTP API and the commands share:
// its settings, and the export file.
package listjson

import (
	"strings"
	"time"

	"paxosd/internal/server/input"
	"paxosd/internal/server/service"
	"paxosd/rsm/list"
)

var (
	retentionFields = []string{"max_entries", "max_age"}
	feedFields      = []string{"prefix"}

	// OutlineFields are the fields that describe a whole list, in a line of an export or a part of an import.
	OutlineFields = []string{"first", "length", "retention", "feed"}
)

// A Retention is the JSON form of a [list.Retention].
type Retention struct {
	MaxEntries uint64 `json:"max_entries,omitempty"`
	MaxAge     string `json:"max_age,omitempty"`
}

// RetentionOf gives the JSON form of r.
func RetentionOf(r list.Retention) Retention {
	return Retention{r.MaxEntries, FormatDuration(r.MaxAge)}
}

// ReadRetention reads an object of the form of a [Retention].
func ReadRetention(s *input.Scanner) (r list.Retention, err error) {
	err = s.Fields(retentionFields, func(field string) (err error) {
		if field == "max_age" {
			r.MaxAge, err = s.Duration(field)
			return err
		}
		r.MaxEntries, err = s.Number(field)
		if err == nil && r.MaxEntries == 0 {
			return s.Errorf("'max_entries' must be 1 or more; leave it out for no bound")
		}
		return err
	})
	return r, err
}

// FormatDuration writes d as a person would: 24h, not 24h0m0s. Zero is empty.
func FormatDuration(d time.Duration) string {
	text := d.String()
	if d%time.Minute == 0 {
		text = strings.TrimSuffix(text, "0s")
	}
	if d%time.Hour == 0 {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// A Feed is a list's feed setting. Prefix is nil for a plain list. An empty prefix covers every name.
type Feed struct {
	Prefix *string `json:"prefix,omitempty"`
}

// FeedOf gives the setting of the named list. feeds is what [list.Feeds] gives.
func FeedOf(feeds map[string]string, name string) Feed {
	if prefix, isFeed := feeds[name]; isFeed {
		return Feed{&prefix}
	}
	return Feed{}
}

// ReadFeed reads an object of the form of a [Feed].
func ReadFeed(s *input.Scanner) (setting Feed, err error) {
	err = s.Fields(feedFields, func(field string) error {
		prefix, err := s.CheckedText(field, input.CheckPrefix)
		setting.Prefix = &prefix
		return err
	})
	return setting, err
}

// An OutlineReader gathers the [OutlineFields] of an object that has other fields too.
type OutlineReader struct {
	outline                    service.Outline
	given, hasFirst, hasLength bool
}

// Read reads the value of field, which is one of the [OutlineFields].
func (r *OutlineReader) Read(s *input.Scanner, field string) (err error) {
	r.given = true
	switch field {
	case "first":
		r.hasFirst = true
		r.outline.First, err = s.Number(field)
	case "length":
		r.hasLength = true
		r.outline.Length, err = s.Number(field)
	case "retention":
		r.outline.Retention, err = ReadRetention(s)
	case "feed":
		var setting Feed
		setting, err = ReadFeed(s)
		r.outline.Feed = setting.Prefix
	}
	return err
}

// Finish checks the outline at the end of the object. It gives nil if the object had none of the fields.
func (r *OutlineReader) Finish(s *input.Scanner) (*service.Outline, error) {
	switch {
	case !r.given:
		return nil, nil
	case !r.hasFirst:
		return nil, s.Missing("first")
	case !r.hasLength:
		return nil, s.Missing("length")
	case r.outline.First > r.outline.Length:
		return nil, s.Errorf("'first' cannot be above 'length'")
	}
	return new(r.outline), nil
}
