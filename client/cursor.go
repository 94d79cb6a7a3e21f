package client

import (
	"context"
	"errors"
	"io"
	"iter"
	"net/http"
	"strings"
	"time"
)

// resumePause keeps a stream that ends at once from being asked for in a spin.
const resumePause = 100 * time.Millisecond

// A cursor is a loop's place in a list, which outlasts any one reply.
type cursor struct {
	client *Client // held to the first cluster that answered
	query  Query
	yield  func(Entry, error) bool

	next   uint64
	placed bool // next is known; until then, requests start where the query says
	given  uint64
	origin origin // of this reply
	opened bool   // some reply has begun
	alive  bool   // this reply has brought something
}

// entries makes an iterator that runs loop with a new cursor, and yields its error last.
func (c *Client) entries(q Query, loop func(*cursor) error) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		u := &cursor{client: c, query: q, yield: yield}
		if q.From != nil {
			u.place(*q.From)
		}
		err := q.check()
		if err == nil {
			err = loop(u)
		}
		if err != nil {
			yield(Entry{}, err)
		}
	}
}

func (u *cursor) place(next uint64) { u.next, u.placed = next, true }

func (u *cursor) give(value []byte) (more bool) {
	u.next, u.given, u.alive = u.next+1, u.given+1, true
	return u.yield(Entry{u.next - 1, value}, nil) && u.given != u.query.Limit
}

// rest gives the request for the entries that the loop has not had yet.
func (u *cursor) rest(r request) request {
	params := u.query.start()
	if u.placed {
		params = Query{From: &u.next}.start()
	}
	if u.query.Local {
		params.Set("consistency", "local")
	}
	if u.query.Limit > 0 && !r.watches() {
		params.Set("limit", formatCount(u.query.Limit-u.given))
	}
	if u.given > 0 {
		r.holdUntil = time.Time{}
	}
	r.method, r.stream = http.MethodGet, true
	r.path = strings.TrimSuffix(r.path+"?"+params.Encode(), "?")
	return r
}

// watches reports whether the reply has heartbeats, and no end.
func (r request) watches() bool { return r.stall != 0 }

// pull asks from the cursor's place, again and again, until read gives nil. In one
// cluster entries never change, so what different nodes send fits together.
func (u *cursor) pull(ctx context.Context, r request, read func(*cursor, io.Reader) error) error {
	for heard := time.Now(); ; {
		if u.given == 0 && !u.query.Since.IsZero() {
			u.placed = false // that time may be yet to come, and then no index stands for it
		}
		reply, err := u.client.send(ctx, u.rest(r))
		if err != nil {
			return err
		}
		u.client, u.origin, u.opened = u.client.staysWith(reply.cluster), reply.origin, true
		if err = u.read(reply, read); err == nil || errors.As(err, new(*Error)) {
			return err
		}
		// A watch that has begun owes every entry from the start that was last known.
		u.placed = u.placed || r.watches()
		if u.alive {
			heard = time.Now()
		}
		switch {
		case ctx.Err() != nil:
			return failure(codeUnreachable, ctx.Err())
		case time.Since(heard) > u.client.timeout:
			return reply.broke(err).named()
		case !errors.Is(err, errWatchEnded): // the answer to the next request says why it did
			u.client.warner.tell(reply.broke(err))
		}
		if !u.alive {
			time.Sleep(resumePause)
		}
	}
}

// read closes body even if the loop's own code panics.
func (u *cursor) read(body io.ReadCloser, read func(*cursor, io.Reader) error) error {
	defer body.Close()
	u.alive = false
	return read(u, body)
}
