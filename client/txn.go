package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"unicode/utf8"
)

// A Condition guards a write. It is judged in the same step as the write, and if
// it is false, nothing happens.
type Condition struct{ body conditionBody }

type conditionBody struct {
	List   *exactName `json:"list,omitempty"`
	Length *uint64    `json:"length,omitempty"`
	Lock   *exactName `json:"lock,omitempty"`
	Token  *uint64    `json:"token,omitempty"`
}

// An exactName is a name in a request's body, which fails to encode unless it is valid UTF-8. encoding/json would
// replace the bad bytes of a plain string, and so name another list or lock.
type exactName string

func (n exactName) MarshalText() ([]byte, error) {
	if !utf8.ValidString(string(n)) {
		return nil, fmt.Errorf("the name %.40q is not UTF-8", string(n))
	}
	return []byte(n), nil
}

// IfLength holds while a list has that length, which counts trimmed entries too.
func IfLength(list string, length uint64) Condition {
	return Condition{conditionBody{List: new(exactName(listName(list))), Length: &length}}
}

// IfLock holds while the lock is still held under that fencing token.
func IfLock(name string, token uint64) Condition {
	return Condition{conditionBody{Lock: new(exactName(name)), Token: &token}}
}

func conditionBodies(conditions []Condition) (bodies []conditionBody) {
	for _, c := range conditions {
		bodies = append(bodies, c.body)
	}
	return bodies
}

// An Op is one step of a [Client.Txn].
type Op struct {
	body opBody
	err  error
}

type opBody struct {
	Op    string    `json:"op"`
	List  exactName `json:"list"`
	Value *any      `json:"value,omitempty"` // a pointer, since null is a value
	From  *uint64   `json:"from,omitempty"`
	Tail  *uint64   `json:"tail,omitempty"`
	Limit uint64    `json:"limit,omitempty"`

	Values       *[]any  `json:"values,omitempty"` // a pointer, so that Op stays comparable
	ExpectLength *uint64 `json:"expect_length,omitempty"`
}

// AppendOp adds a value to a list. It is encoded as by [Client.Append].
func AppendOp(list string, value any) Op {
	return Op{body: opBody{Op: "append", List: exactName(listName(list)), Value: &value}}
}

// AppendAllOp adds one or more values to a list, in their order.
func AppendAllOp(list string, values ...any) Op {
	values = append([]any{}, values...)
	return Op{body: opBody{Op: "append", List: exactName(listName(list)), Values: &values}}
}

// ExpectLength gives a copy of an append op that requires its list to have that length, counting what earlier ops of
// the transaction append. If not, the whole transaction fails with the code "length_mismatch".
func (op Op) ExpectLength(length uint64) Op {
	op.body.ExpectLength = &length
	return op
}

// ReadOp reads a list, and sees what earlier ops of the transaction append. Of q, only From, Tail and Limit may be
// set. A Tail of 0 reads only the length.
func ReadOp(list string, q Query) Op {
	op := Op{opBody{Op: "read", List: exactName(listName(list)), From: q.From, Tail: q.Tail, Limit: q.Limit}, q.check()}
	if !q.Since.IsZero() || q.MaxAge != 0 || q.Wait != 0 || q.Local {
		op.err = failure(codeBadRequest, errors.New("a read in a transaction takes only From, Tail and Limit"))
	}
	return op
}

// A Result is the outcome of one [Op].
type Result struct {
	// Index is where an append's first value went, or where a read's entries start.
	Index uint64
	// Length is the list's length just after the op.
	Length uint64
	// Entries are those that a read gave.
	Entries []Entry
	// Trimmed tells that a read lacks its first entries, because they were trimmed
	// between the transaction and its reply.
	Trimmed bool
}

// Txn runs ops in order, in one atomic step, if all the conditions hold. It gives a
// result for each op, and holds all that they read in memory.
//
// Nothing happens if a condition is false, or if a read's From is trimmed. The error
// then wraps a [*ConditionError] or a [*TrimmedError].
func (c *Client) Txn(ctx context.Context, conditions []Condition, ops ...Op) ([]Result, error) {
	body := struct {
		If  []conditionBody `json:"if,omitempty"`
		Ops []opBody        `json:"ops"`
	}{conditionBodies(conditions), make([]opBody, len(ops))}
	for i, op := range ops {
		if op.err != nil {
			return nil, op.err
		}
		body.Ops[i] = op.body
	}
	var reply struct{ Results []resultBody }
	from, err := c.write(ctx, http.MethodPost, "/txn", body, &reply)
	if err != nil {
		return nil, err
	}
	if len(reply.Results) != len(ops) {
		return nil, from.badReply(fmt.Errorf("it has %d results for %d ops", len(reply.Results), len(ops)))
	}
	results := make([]Result, len(ops))
	for i, r := range reply.Results {
		results[i] = r.asResult()
	}
	return results, nil
}

// A resultBody has Index for an append, and From for a read.
type resultBody struct {
	Index, From, Length uint64
	List                []json.RawMessage
	Trimmed             bool
}

func (r resultBody) asResult() Result {
	result := Result{Index: max(r.Index, r.From), Length: r.Length, Trimmed: r.Trimmed}
	for i, value := range r.List {
		result.Entries = append(result.Entries, Entry{r.From + uint64(i), value})
	}
	return result
}
