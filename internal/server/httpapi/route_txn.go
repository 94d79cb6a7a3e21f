package httpapi

import (
	"slices"

	"paxosd/internal/server/access"
	"paxosd/internal/server/input"
	"paxosd/internal/server/service"
	"paxosd/rsm/list"
)

const txnExample = `{"ops": [{"op": "append", "list": "a", "value": 1}, {"op": "read", "list": "b"}]}`

var (
	txnFields = []string{"ops", "if"}
	opFields  = []string{"op", "list", "value", "values", "expect_length", "from", "tail", "limit"}
)

// A txnRequest is the body of a transaction.
type txnRequest struct {
	ops        []txnOp
	conditions []service.Condition

	// steps are the ops as the state machine takes them: one for each read, and one for each appended value.
	steps []list.Op
	bytes int // of the names and values in the steps, and in the conditions that expect_length needs
}

// A txnOp is what the reply needs of one op. It does not point into the body.
type txnOp struct {
	list     string
	span     span // what it reads
	count    int  // how many values it appends; 0 for a read
	expected uint64
	expects  bool
}

// opBytes is about what a call keeps for each step besides a name: an op, a condition and a result.
const opBytes = 128

// size is the memory that a transaction needs until its reply is sent.
func (req *txnRequest) size() int {
	size := len(req.steps) * opBytes
	for _, op := range req.ops {
		size += len(op.list)
	}
	return size
}

func parseTxn(body []byte) (req txnRequest, err error) {
	err = parseBody(body, txnExample, func(s *input.Scanner) error {
		err := s.Fields(txnFields, func(field string) (err error) {
			if field == "if" {
				req.conditions, err = parseConditions(s)
				return err
			}
			var values [][]byte
			return parseItems(s, field, func() error {
				var op txnOp
				op, values, err = parseOp(s, values[:0])
				if err != nil {
					return err
				}
				return req.add(op, values)
			})
		})
		if err == nil && req.ops == nil {
			return s.Missing("ops")
		}
		return err
	})
	return req, err
}

func (req *txnRequest) add(op txnOp, values [][]byte) error {
	req.ops = append(req.ops, op)
	if op.count == 0 {
		req.steps = append(req.steps, list.Op{List: op.list})
		req.bytes += len(op.list)
	}
	for _, value := range values {
		req.steps = append(req.steps, list.Op{List: op.list, Value: value})
		req.bytes += len(op.list) + len(value)
	}
	if op.expects {
		req.bytes += len(op.list)
	}
	switch {
	case len(req.steps) > maxItems:
		return tooLarge.errorf("there are more than %d values and reads in all, which is the limit; send them in several requests", maxItems)
	case req.bytes > maxBodyBytes:
		return tooLarge.errorf("with its list's name counted for each value and each expect_length, the transaction is over the limit of %d bytes (4 MiB); "+
			"send it in several requests", maxBodyBytes)
	}
	return nil
}

// parseOp adds the op's values to room, which must be empty.
func parseOp(s *input.Scanner, room [][]byte) (op txnOp, values [][]byte, err error) {
	var verb, appendField string
	part, added := wholeList, addition{values: room}
	err = s.Fields(opFields, func(field string) (err error) {
		switch field {
		case "op":
			verb, err = s.CheckedText(field, input.CheckText)
		case "list":
			op.list, err = s.CheckedText(field, input.CheckName)
		case "from":
			part.given |= paramFrom
			part.from, err = s.Number(field)
		case "tail":
			part.given |= paramTail
			part.tail, err = s.Number(field)
		case "limit":
			part.given |= paramLimit
			part.limit, err = s.Number(field)
		default:
			appendField = field
			err = added.parseField(s, field)
		}
		return err
	})
	switch {
	case err != nil:
	case verb == "":
		err = s.Missing("op")
	case verb != "append" && verb != "read":
		err = s.Errorf("'op' must be append or read, not %s", input.Quote(verb))
	case op.list == "":
		err = s.Missing("list")
	case verb == "append" && len(added.values) == 0:
		err = s.Missing("value")
	case verb == "read" && appendField != "":
		err = s.Errorf("a read takes no '%s'", appendField)
	case verb == "append" && part.given != 0:
		err = s.Errorf("an append takes no '%s'", part.given.pick(paramNames)[0])
	case part.given&paramFrom != 0 && part.given&paramTail != 0:
		err = s.Errorf("'from' and 'tail' both say where to start; give one")
	}
	op.span, op.count, op.expected, op.expects = part, len(added.values), added.expected, added.expects
	return op, added.values, err
}

// withOpConditions appends to conditions those that the ops imply: a length for each expect_length, and for each
// from, that the index is not trimmed. places has the position of the op behind each added condition.
func withOpConditions(conditions []service.Condition, ops []txnOp) (all []service.Condition, places []int) {
	var appended map[string]uint64 // how many values the ops so far add to each list; nil unless an op has expect_length
	if slices.ContainsFunc(ops, func(op txnOp) bool { return op.expects }) {
		appended = map[string]uint64{}
	}
	for i, op := range ops {
		switch {
		case op.expects:
			// Conditions are judged before any op runs, so subtract what the earlier ops append. If the subtraction
			// wraps round, no list is that long, and the condition is rightly false.
			conditions = append(conditions, service.Condition{Test: service.HasLength, Name: op.list, Number: op.expected - appended[op.list]})
			places = append(places, i)
		case op.span.given&paramFrom != 0:
			conditions = append(conditions, service.Condition{Test: service.Keeps, Name: op.list, Number: op.span.from})
			places = append(places, i)
		}
		if appended != nil {
			appended[op.list] += uint64(op.count)
		}
	}
	return conditions, places
}

// invokeTxn carries out a transaction, unless a condition is false or an op expects another length.
func (c *call) invokeTxn(req txnRequest) ([]byte, error) {
	ops, own := req.ops, len(req.conditions)
	conditions, places := withOpConditions(req.conditions, ops)
	return c.invokeOrExplain(conditions, list.Txn(req.steps...), func(f service.Failure) *problem {
		condition := conditions[f.Place]
		if f.Place < own || condition.Test != service.HasLength {
			return explain(condition, f)
		}
		place := places[f.Place-own]
		op := ops[place]
		length := f.Number + (op.expected - condition.Number)
		p := lengthMismatch.errorf("at op %d, the list %s has length %d, not %d", place, input.Quote(op.list), length, op.expected)
		p.beside.Op, p.beside.Length = &place, &length
		return p
	})
}

func (c *call) txn() error {
	body, err := c.body()
	if err != nil {
		return err
	}
	req, err := parseTxn(body)
	if err != nil {
		return err
	}
	if err := c.hold(req.size()); err != nil {
		return err
	}
	ops := req.ops // the reply needs only the ops, so the body can be freed before the reply is sent
	for _, op := range ops {
		right := access.Write
		if op.count == 0 {
			right = access.Read
		}
		if err := c.allow(right, op.list); err != nil {
			return err
		}
	}
	// The Go client, which sends a key, assumes that a read marked "trimmed" lacks only its first entries. So it
	// must get a failure in place of a list that ends early.
	c.asksAgain = c.key != ""
	if !c.grant.Has(access.Write) {
		c.key = "" // a caller that may only read must not store a key, which a writer could then not use
	}
	encoded, err := c.invokeTxn(req)
	if err != nil {
		return err
	}
	result, err := list.DecodeTxnResult(encoded)
	if err != nil {
		return err
	}

	c.number(`{"slot":`, result.Slot)
	c.text(`,"results":[`)
	step := -1 // the last step of the current op
	for i, op := range ops {
		step += max(op.count, 1)
		length := result.Lengths[step]
		if i > 0 {
			c.text(",")
		}
		if op.count > 0 {
			c.number(`{"index":`, length-uint64(op.count))
			c.number(`,"length":`, length)
			c.text("}")
		} else {
			c.text("{")
			err = c.closePast(op.list, length, op.span.fixed(result.Firsts[step], length), false, func(from uint64) { c.bounds(from, length) })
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
