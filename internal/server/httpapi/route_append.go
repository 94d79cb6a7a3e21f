package httpapi

import (
	"paxosd/internal/server/access"
	"paxosd/internal/server/input"
	"paxosd/internal/server/service"
	"paxosd/rsm/list"
)

const appendExample = `{"value": 3} or {"values": [1, 2], "expect_length": 0}`

var appendFields = []string{"value", "values", "expect_length", "if"}

// An addition holds the fields that the body of an append shares with an append op of a transaction.
type addition struct {
	values   [][]byte
	expected uint64 // the value of expect_length
	expects  bool   // expect_length was given
}

// parseField reads the field value, values or expect_length.
func (a *addition) parseField(s *input.Scanner, field string) (err error) {
	readValue := func() error {
		value, err := s.Value()
		a.values = append(a.values, value)
		return err
	}
	switch {
	case field == "expect_length":
		a.expects = true
		a.expected, err = s.Number(field)
		return err
	case len(a.values) > 0:
		return s.Errorf("give 'value' or 'values', not both")
	case field == "value":
		return readValue()
	}
	return parseItems(s, field, readValue)
}

// An appendRequest is the body of an append.
type appendRequest struct {
	addition
	conditions []service.Condition
}

func (req *appendRequest) parse(body []byte) error {
	return parseBody(body, appendExample, func(s *input.Scanner) error {
		err := s.Fields(appendFields, func(field string) (err error) {
			if field == "if" {
				req.conditions, err = parseConditions(s)
				return err
			}
			return req.parseField(s, field)
		})
		if err == nil && len(req.values) == 0 {
			return s.Missing("value")
		}
		return err
	})
}

func (req *appendRequest) command(name string) []byte {
	if req.expects {
		return list.AppendAt(name, req.expected, req.values...)
	}
	return list.Append(name, req.values...)
}

func (c *call) append() error {
	if q := &c.query; q.given&paramFrom != 0 || q.tail > 0 {
		if err := c.allow(access.Read, c.name); err != nil {
			return err
		}
	} else if !c.grant.Has(access.Read) {
		q.given |= paramTail // tail=0: a caller that may not read gets no entries in the reply
	}
	body, err := c.body()
	if err != nil {
		return err
	}
	req := appendRequest{addition: addition{values: c.values}}
	err = req.parse(body)
	c.values = req.values
	if err != nil {
		return err
	}
	expected, conditions, command := req.expected, req.conditions, req.command(c.name)
	c.releaseValues()
	encoded, err := c.invokeIf(conditions, command)
	if err != nil {
		return err
	}
	result, err := list.DecodeResult(encoded)
	if err != nil {
		return err
	}
	if !result.Appended {
		c.applied = false
		p := lengthMismatch.errorf("the list has length %d, not %d", result.Length, expected)
		p.beside.Length = new(result.Length)
		return p
	}

	c.number(`{"index":`, result.Index)
	c.number(`,"length":`, result.Length)
	c.number(`,"slot":`, result.Slot)
	c.text(",")
	windowed := c.query.given&(paramFrom|paramTail) == 0
	err = c.closePast(c.name, result.Length, c.query.span, windowed, func(from uint64) { c.number(`"from":`, from) })
	c.text("\n")
	return err
}
