package httpapi

import (
	"paxosd/internal/server/input"
	"paxosd/internal/server/listjson"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

const (
	trimExample      = `{"before": 100}`
	retentionExample = `{"max_entries": 1000, "max_age": "24h"}, either of these, or {} for no bound`
)

func readTrim(s *input.Scanner) (before uint64, err error) {
	given := false
	err = s.Fields([]string{"before"}, func(field string) (err error) {
		given = true
		before, err = s.Number(field)
		return err
	})
	if err == nil && !given {
		return 0, s.Missing("before")
	}
	return before, err
}

// drop carries out a command that drops entries.
func (c *call) drop(what string, command []byte) (list.TrimResult, error) {
	if err := c.api.needFormat(2, what); err != nil {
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
	before, err := readBody(c, trimExample, readTrim)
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

func (c *call) setRetention() error {
	retention, err := readBody(c, retentionExample, listjson.ReadRetention)
	if err != nil {
		return err
	}
	result, err := c.drop("a retention", list.Retain(c.name, retention))
	if err != nil {
		return err
	}
	return c.encode(listjson.RetentionOf(result.Retention))
}

func (c *call) retention() error {
	return c.read(func(view rsm.View) error {
		c.api.beginRead()
		defer c.api.endRead()
		return c.encode(listjson.RetentionOf(list.Stat(view, c.name).Retention))
	})
}
