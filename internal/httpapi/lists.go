package httpapi

import (
	"paxosd/internal/input"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

const appendExample = `{"value": 3} or {"values": [1, 2], "expect_length": 0}`

var appendFields = []string{"value", "values", "expect_length"}

// An appendRequest is the body of an append.
type appendRequest struct {
	values   [][]byte
	expected uint64
	expects  bool
}

func (req *appendRequest) parse(body []byte) error {
	return parseBody(body, appendExample, func(s *input.Scanner) error {
		readValue := func() error {
			value, err := s.Value()
			req.values = append(req.values, value)
			return err
		}
		err := parseFields(s, appendFields, func(field string) (err error) {
			switch {
			case field == "expect_length":
				req.expects = true
				req.expected, err = parseNumber(s, field)
				return err
			case len(req.values) > 0:
				return s.Errorf("give 'value' or 'values', not both")
			case field == "value":
				return readValue()
			}
			return parseItems(s, field, readValue)
		})
		if err == nil && len(req.values) == 0 {
			return missing(s, "value")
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
	body, err := c.body()
	if err != nil {
		return err
	}
	req := appendRequest{values: c.values}
	err = req.parse(body)
	if c.values = req.values; err != nil {
		return err
	}
	expected := req.expected
	encoded, err := c.invoke(req.command(c.name))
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

	from, to := c.query.span(result.Length)
	if c.query.given&(paramFrom|paramTail) == 0 {
		if from, err = c.api.window(c.name, result.Length); err != nil {
			return err
		}
	}
	c.number(`{"index":`, result.Index)
	c.number(`,"length":`, result.Length)
	c.number(`,"slot":`, result.Slot)
	c.number(`,"from":`, from)
	c.text(`,"list":[`)
	err = c.closeList(c.name, from, to)
	c.text("\n")
	return err
}

func (c *call) list() error {
	var next, to uint64
	err := c.read(func(view rsm.View) (err error) {
		length := list.Length(view, c.name)
		next, to = c.query.span(length)
		c.out = append(c.out[:0], '{')
		c.openList(next, length)
		next, err = c.fill(view, c.name, next, to, asElement)
		return err
	})
	if err != nil {
		return err
	}
	err = c.closeList(c.name, next, to)
	c.text("\n")
	return err
}
