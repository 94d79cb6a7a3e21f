package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"unicode/utf8"

	"paxosd/internal/server/input"
)

// An Entry is a value and its place in a list.
type Entry struct {
	Index uint64          `json:"index"`
	Value json.RawMessage `json:"value"`
}

// A listReply answers an append or a short read.
type listReply struct {
	Index, From, Length *uint64
	List                []json.RawMessage

	origin origin
}

// indexOf tells where an append put the value at that offset in its request.
func (r listReply) indexOf(offset int) (uint64, error) {
	if r.Index == nil {
		return 0, r.origin.badReply(errors.New("it has no index"))
	}
	return *r.Index + uint64(offset), nil
}

func listName(list string) string { return cmp.Or(list, "default") }

func listPath(list string) string { return "/lists/" + url.PathEscape(listName(list)) }

func appendPath(list string) string { return listPath(list) + "/append?tail=0" }

// Append adds values to the end of a list, all together or none, and gives the
// index of the first. The list "" is "default". Values are encoded as by
// [json.Marshal]; a [json.RawMessage] keeps its digits and its order of fields.
func (c *Client) Append(ctx context.Context, list string, values ...any) (index uint64, err error) {
	if len(values) == 0 {
		return 0, failure(codeBadRequest, errors.New("an append needs at least one value"))
	}
	array, err := marshal(values)
	if err != nil {
		return 0, err
	}
	p := &part{values: array[len("[") : len(array)-len("]\n")], count: len(values), bad: !acceptable(array)}
	reply, err := c.combiner.do(ctx, request{method: http.MethodPost, path: appendPath(list), deadline: c.deadlineOf(ctx)}, p)
	if err != nil {
		return 0, err
	}
	return reply.indexOf(p.offset)
}

// acceptable reports whether a node would take each value of a JSON array.
func acceptable(array []byte) bool {
	s := input.NewScanner(array)
	return utf8.Valid(array) && s.Array(func() error {
		_, err := s.Value()
		return err
	}) == nil
}

// AppendAt is like [Client.Append], but only if the first value would get that
// index. If not, it fails with the code "length_mismatch".
func (c *Client) AppendAt(ctx context.Context, list string, index uint64, values ...any) error {
	body := struct {
		Values       []any  `json:"values"`
		ExpectLength uint64 `json:"expect_length"`
	}{values, index}
	_, err := c.appendAlone(ctx, list, body)
	return err
}

// AppendIf is like [Client.Append], but only if all the conditions hold. If not, its
// error wraps a [*ConditionError]. It never shares a request with another call.
func (c *Client) AppendIf(ctx context.Context, list string, conditions []Condition, values ...any) (index uint64, err error) {
	body := struct {
		Values []any           `json:"values"`
		If     []conditionBody `json:"if,omitempty"`
	}{values, conditionBodies(conditions)}
	return c.appendAlone(ctx, list, body)
}

func (c *Client) appendAlone(ctx context.Context, list string, body any) (index uint64, err error) {
	var reply listReply
	reply.origin, err = c.write(ctx, http.MethodPost, appendPath(list), body, &reply)
	if err != nil {
		return 0, err
	}
	return reply.indexOf(0)
}

// Len gives a list's length, which is the index that the next entry will get. It
// counts trimmed entries too, and every append that ended before the call.
func (c *Client) Len(ctx context.Context, list string) (uint64, error) {
	reply, err := c.peek(ctx, listPath(list)+"?limit=0")
	if err != nil {
		return 0, err
	}
	return *reply.Length, nil
}

// Last gives a list's newest entry, or false if the list keeps none. It sees every
// append that ended before the call.
func (c *Client) Last(ctx context.Context, list string) (entry Entry, ok bool, err error) {
	reply, err := c.peek(ctx, listPath(list)+"?tail=1")
	switch {
	case err != nil || *reply.Length == 0:
		return Entry{}, false, err
	case reply.From != nil && *reply.From == *reply.Length: // all are trimmed
		return Entry{}, false, nil
	case len(reply.List) != 1:
		return Entry{}, false, reply.origin.badReply(errors.New("it does not have one entry"))
	}
	return Entry{*reply.Length - 1, bytes.Clone(reply.List[0])}, true, nil
}

// peek makes a short read, and checks that the reply has a length. Concurrent calls may share the reply, so the
// caller must not modify it.
func (c *Client) peek(ctx context.Context, path string) (listReply, error) {
	reply, err := c.combiner.do(ctx, request{method: http.MethodGet, path: path, deadline: c.deadlineOf(ctx)}, new(part))
	if err == nil && reply.Length == nil {
		err = reply.origin.badReply(errors.New("it has no length"))
	}
	return reply, err
}

// sendParts sends the parts of several calls as one request. Their values are appended in one atomic step, under one
// idempotency key.
func (c *Client) sendParts(ctx context.Context, r request, parts []*part) (reply listReply, err error) {
	if r.writes() {
		r.body = []byte(`{"values":[`)
		for _, p := range parts {
			r.body = append(append(r.body, p.values...), ',')
		}
		r.body = append(r.body[:len(r.body)-1], "]}"...)
	}
	reply.origin, err = c.ask(ctx, r, &reply)
	return reply, err
}
