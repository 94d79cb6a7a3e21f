package client

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
)

// maxEventLine is well above the largest value.
const maxEventLine = 8 << 20

var errWatchEnded = errors.New("the node ended the watch")

// readList yields the entries of a read's reply as they arrive.
func (u *cursor) readList(body io.Reader) error {
	d := json.NewDecoder(body)
	from, err := u.skipToList(d)
	if err == nil && !u.placed {
		if from == nil {
			return u.origin.badReply(errors.New("it does not say where its list starts"))
		}
		u.place(*from)
	}
	for err == nil && d.More() {
		var value json.RawMessage
		if err = d.Decode(&value); err != nil {
			break
		}
		// If the stream broke off inside a number, the digits so far would look like a whole value.
		if !followedByMore(d) {
			return io.ErrUnexpectedEOF
		}
		more := u.give(value)
		if !more {
			if u.given == u.query.Limit {
				_, _ = io.Copy(io.Discard, body) // only the reply's end is left
			}
			return nil
		}
	}
	if err == nil {
		_, err = d.Token() // the closing bracket
	}
	if errors.As(err, new(*json.SyntaxError)) {
		return u.origin.badReply(err)
	}
	if err == nil {
		_, _ = io.Copy(io.Discard, body) // so that the connection is used again
	}
	return err
}

// followedByMore reports whether any byte follows the value that d has just decoded.
func followedByMore(d *json.Decoder) bool {
	var next [1]byte
	d.More() // reads ahead
	n, _ := d.Buffered().Read(next[:])
	return n == 1
}

// skipToList reads a reply up to its first entry, and gives that entry's index.
func (u *cursor) skipToList(d *json.Decoder) (from *uint64, err error) {
	token, err := d.Token()
	for ok := token == json.Delim('{'); ok && err == nil; {
		token, err = d.Token()
		if token == "list" {
			token, err = d.Token()
			if token == json.Delim('[') {
				return from, nil
			}
			break
		}
		_, ok = token.(string)
		if token == "from" {
			err = d.Decode(&from)
		} else if ok {
			err = d.Decode(new(json.RawMessage))
		}
	}
	if err != nil {
		return nil, err
	}
	return nil, u.origin.badReply(errors.New("it has no list"))
}

// readEvents yields the entries of a watch. It yields a value only at the blank line that ends its event, so it
// never yields a value that was cut short.
func (u *cursor) readEvents(body io.Reader) error {
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, maxEventLine)
	var id string
	var value []byte
	for lines.Scan() {
		field, text, _ := bytes.Cut(lines.Bytes(), []byte(": "))
		switch {
		case string(field) == "id":
			id = string(text)
		case string(field) == "data":
			value = bytes.Clone(text)
		case len(lines.Bytes()) > 0:
			u.alive = u.alive || len(field) == 0 // a heartbeat
		case value == nil:
		case !u.expects(id):
			return u.origin.badReply(fmt.Errorf("entry %.30q came in place of %d", id, u.next))
		default:
			more := u.give(value)
			if !more {
				return nil
			}
			value = nil
		}
	}
	return cmp.Or(lines.Err(), errWatchEnded)
}

// expects reports whether id is the index of the next entry. If the cursor has no position yet, the first event's id
// becomes its position.
func (u *cursor) expects(id string) bool {
	index, err := strconv.ParseUint(id, 10, 64)
	if err == nil && !u.placed {
		u.place(index)
	}
	return err == nil && index == u.next
}
