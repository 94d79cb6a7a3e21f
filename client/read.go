package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strconv"
	"time"
)

const (
	// watchStall is three of a node's heartbeats.
	watchStall = 6 * time.Second
	// resumePause keeps a stream that ends at once from being asked for in a spin.
	resumePause = 100 * time.Millisecond
	// maxEventLine is well above the largest value.
	maxEventLine = 8 << 20
)

// Read yields a list's entries from an index to its end, with every append that
// ended before the loop began. It holds one entry at a time, and goes on at
// another node if one fails midway. Nothing follows an error.
func (c *Client) Read(ctx context.Context, list string, from uint64) iter.Seq2[Entry, error] {
	return c.follow(ctx, from, (*cursor).readList, request{path: listPath(list) + "?"})
}

// ReadLocal is like [Client.Read], but needs no quorum, and so may miss the
// newest entries.
func (c *Client) ReadLocal(ctx context.Context, list string, from uint64) iter.Seq2[Entry, error] {
	return c.follow(ctx, from, (*cursor).readList, request{path: listPath(list) + "?consistency=local&"})
}

// Watch yields a list's entries from an index on, and then each new one, with no
// gap or repeat as it moves between nodes. It ends with an error when ctx ends,
// or when no node has served it for [Config.Timeout].
func (c *Client) Watch(ctx context.Context, list string, from uint64) iter.Seq2[Entry, error] {
	return c.follow(ctx, from, (*cursor).readEvents, request{path: listPath(list) + "/watch?", stall: watchStall})
}

// A cursor is a loop's place in a list, which outlasts any one reply.
type cursor struct {
	yield func(Entry, error) bool
	next  uint64
	alive bool // this reply has brought something
}

func (u *cursor) give(value []byte) (more bool) {
	u.next, u.alive = u.next+1, true
	return u.yield(Entry{u.next - 1, value}, nil)
}

// follow asks from the cursor's place, again and again, until read gives nil.
// Entries never change, so what different nodes send fits together.
func (c *Client) follow(ctx context.Context, from uint64, read func(*cursor, io.Reader) error, r request) iter.Seq2[Entry, error] {
	r.method, r.stream = http.MethodGet, true
	return func(yield func(Entry, error) bool) {
		u := &cursor{yield: yield, next: from}
		for heard := time.Now(); ; {
			rest := r
			rest.path += "from=" + strconv.FormatUint(u.next, 10)
			body, err := c.send(ctx, rest)
			if err != nil {
				yield(Entry{}, err)
				return
			}
			if err = u.read(body, read); err == nil {
				return
			}
			if u.alive {
				heard = time.Now()
			}
			var verdict *Error
			if !errors.As(err, &verdict) && (ctx.Err() != nil || time.Since(heard) > c.timeout) {
				verdict = failure(codeUnreachable, cmp.Or(ctx.Err(), err))
			}
			if verdict != nil {
				yield(Entry{}, verdict)
				return
			}
			if !u.alive {
				time.Sleep(resumePause)
			}
		}
	}
}

// read closes body even if the loop's own code panics.
func (u *cursor) read(body io.ReadCloser, read func(*cursor, io.Reader) error) error {
	defer body.Close()
	u.alive = false
	return read(u, body)
}

func (u *cursor) readList(body io.Reader) error {
	d := json.NewDecoder(body)
	err := skipToList(d)
	for err == nil && d.More() {
		var value json.RawMessage
		if err = d.Decode(&value); err != nil {
			break
		}
		// A number that the stream broke off in would look whole.
		if !followedByMore(d) {
			return io.ErrUnexpectedEOF
		}
		if !u.give(value) {
			return nil
		}
	}
	if err == nil {
		_, err = d.Token() // the closing bracket
	}
	if errors.As(err, new(*json.SyntaxError)) {
		return strangeReply(false, err)
	}
	if err == nil {
		_, _ = io.Copy(io.Discard, body) // so that the connection is used again
	}
	return err
}

func followedByMore(d *json.Decoder) bool {
	var next [1]byte
	d.More() // reads ahead
	n, _ := d.Buffered().Read(next[:])
	return n == 1
}

// skipToList reads a reply up to its first entry.
func skipToList(d *json.Decoder) error {
	token, err := d.Token()
	for ok := token == json.Delim('{'); ok && err == nil; {
		if token, err = d.Token(); token == "list" {
			if token, err = d.Token(); token == json.Delim('[') {
				return nil
			}
			break
		}
		if _, ok = token.(string); ok {
			err = d.Decode(new(json.RawMessage))
		}
	}
	if err != nil {
		return err
	}
	return strangeReply(false, errors.New("it has no list"))
}

// readEvents gives a value only at the blank line that ends its event, so never
// one that was cut short.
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
		case id != strconv.FormatUint(u.next, 10):
			return strangeReply(false, fmt.Errorf("entry %.30q came in place of %d", id, u.next))
		case !u.give(value):
			return nil
		default:
			value = nil
		}
	}
	return cmp.Or(lines.Err(), errors.New("the node ended the watch"))
}
