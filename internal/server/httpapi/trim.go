package httpapi

import (
	"strings"
	"time"

	"paxosd/internal/server/input"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

const (
	trimExample      = `{"before": 100}`
	retentionExample = `{"max_entries": 1000, "max_age": "24h"}, either of these, or {} for no bound`
)

var (
	trimFields      = []string{"before"}
	retentionFields = []string{"max_entries", "max_age"}
)

// drop carries out a command that drops entries.
func (c *call) drop(what string, command []byte) (list.TrimResult, error) {
	if err := c.api.needFormat2(what); err != nil {
		return list.TrimResult{}, err
	}
	encoded, err := c.invoke(command)
	if err != nil {
		return list.TrimResult{}, err
	}
	return list.DecodeTrimResult(encoded)
}

func (c *call) describeKept(info list.Info) {
	c.number(`{"first":`, info.First)
	c.number(`,"length":`, info.Length)
	c.text("}\n")
}

func (c *call) trim() error {
	body, err := c.body()
	if err != nil {
		return err
	}
	var before uint64
	err = parseBody(body, trimExample, func(s *input.Scanner) error {
		given := false
		err := parseFields(s, trimFields, func(field string) (err error) {
			given = true
			before, err = parseNumber(s, field)
			return err
		})
		if err == nil && !given {
			return missing(s, "before")
		}
		return err
	})
	if err != nil {
		return err
	}
	result, err := c.drop("a trim", list.Trim(c.name, before))
	if err == nil && !result.OK {
		c.applied = false
		p := refused.errorf("the list has length %d, so it cannot be trimmed before %d", result.Length, before)
		p.beside.Length = &result.Length
		return p
	}
	c.describeKept(result.Info)
	return err
}

func (c *call) delete() error {
	result, err := c.drop("a deletion", list.Delete(c.name))
	c.describeKept(result.Info)
	return err
}

func parseRetention(body []byte) (r list.Retention, err error) {
	err = parseBody(body, retentionExample, func(s *input.Scanner) (err error) {
		r, err = readRetention(s)
		return err
	})
	return r, err
}

func readRetention(s *input.Scanner) (r list.Retention, err error) {
	err = parseFields(s, retentionFields, func(field string) (err error) {
		if field == "max_age" {
			r.MaxAge, err = parseDuration(s, field)
			return err
		}
		r.MaxEntries, err = parseNumber(s, field)
		if err == nil && r.MaxEntries == 0 {
			return s.Errorf("'max_entries' must be 1 or more; leave it out for no bound")
		}
		return err
	})
	return r, err
}

func (c *call) setRetention() error {
	body, err := c.body()
	if err != nil {
		return err
	}
	retention, err := parseRetention(body)
	if err != nil {
		return err
	}
	result, err := c.drop("a retention", list.Retain(c.name, retention))
	if err != nil {
		return err
	}
	return c.describeRetention(result.Retention)
}

func (c *call) retention() error {
	return c.read(func(view rsm.View) error {
		c.api.beginRead()
		defer c.api.endRead()
		return c.describeRetention(list.Stat(view, c.name).Retention)
	})
}

func (c *call) describeRetention(r list.Retention) error { return c.encode(retentionReplyOf(r)) }

func retentionReplyOf(r list.Retention) any {
	return struct {
		MaxEntries uint64 `json:"max_entries,omitempty"`
		MaxAge     string `json:"max_age,omitempty"`
	}{r.MaxEntries, formatDuration(r.MaxAge)}
}

// formatDuration writes d as a person would: 24h, not 24h0m0s. Zero is empty.
func formatDuration(d time.Duration) string {
	text := d.String()
	if d%time.Minute == 0 {
		text = strings.TrimSuffix(text, "0s")
	}
	if d%time.Hour == 0 {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}
