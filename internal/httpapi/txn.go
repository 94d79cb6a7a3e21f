package httpapi

import (
	"paxosd/internal/input"
	"paxosd/rsm/list"
)

const txnExample = `{"ops": [{"op": "append", "list": "a", "value": 1}, {"op": "read", "list": "b"}]}`

var (
	txnFields = []string{"ops"}
	opFields  = []string{"op", "list", "value"}
)

func parseTxn(body []byte) (ops []list.Op, err error) {
	err = parseBody(body, txnExample, func(s *input.Scanner) error {
		err := parseFields(s, txnFields, func(field string) error {
			return parseItems(s, field, func() error {
				op, err := parseOp(s)
				ops = append(ops, op)
				return err
			})
		})
		if err == nil && ops == nil {
			return missing(s, "ops")
		}
		return err
	})
	return ops, err
}

func parseOp(s *input.Scanner) (op list.Op, err error) {
	var verb string
	err = parseFields(s, opFields, func(field string) (err error) {
		switch field {
		case "op":
			verb, err = parseText(s, field, checkText)
		case "list":
			op.List, err = parseText(s, field, checkName)
		case "value":
			op.Value, err = s.Value()
		}
		return err
	})
	switch {
	case err != nil:
	case verb == "":
		err = missing(s, "op")
	case verb != "append" && verb != "read":
		err = s.Errorf("'op' must be append or read, not %s", input.Quote(verb))
	case op.List == "":
		err = missing(s, "list")
	case verb == "append" && op.Value == nil:
		err = missing(s, "value")
	case verb == "read" && op.Value != nil:
		err = s.Errorf("a read takes no 'value'")
	}
	return op, err
}

func (c *call) txn() error {
	body, err := c.body()
	if err != nil {
		return err
	}
	ops, err := parseTxn(body)
	if err != nil {
		return err
	}
	// The reply needs only the names that are read, so the body can go.
	reads := make([]string, len(ops))
	for i, op := range ops {
		if op.Value == nil {
			reads[i] = op.List
		}
	}
	encoded, err := c.invoke(list.Txn(ops...))
	if err != nil {
		return err
	}
	result, err := list.DecodeTxnResult(encoded)
	if err != nil {
		return err
	}

	c.number(`{"slot":`, result.Slot)
	c.text(`,"results":[`)
	for i, length := range result.Lengths {
		if i > 0 {
			c.text(",")
		}
		if reads[i] == "" {
			c.number(`{"index":`, length-1)
			c.number(`,"length":`, length)
			c.text("}")
		} else {
			c.text("{")
			c.openList(0, length)
			err = c.closeList(reads[i], 0, length)
		}
		if err == nil && len(c.out) >= chunkBytes {
			err = c.flush()
		}
		if err != nil {
			return err
		}
	}
	c.text("]}\n")
	return nil
}
