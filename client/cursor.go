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

// resumePause comes after a reply that broke off before it brought anything, so that the retries do not spin.
const resumePause = 100 * time.Millisecond

// A cursor is the position of a Scan or Follow loop in its list. When a reply breaks off, the next request starts
// from the cursor.
type cursor struct {
	client *Client // tied to the first cluster that answered
	query  Query
	yield  func(Entry, error) bool

	next   uint64 // the index of the next entry to yield
	placed bool   // next is known; until then, requests start where the query says
	given  uint64 // how many entries have been yielded
	origin origin // of the current reply
	opened bool   // some reply has begun
	alive  bool   // the current reply has brought an entry or a heartbeat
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

// give yields the next entry, and reports whether the loop wants more.
func (u *cursor) give(value []byte) (more bool) {
	u.next, u.given, u.alive = u.next+1, u.given+1, true
	return u.yield(Entry{u.next - 1, value}, nil) && u.given != u.query.Limit
}

// rest completes r so that it asks for the entries which have not been yielded yet.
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

// watches reports whether r is a watch, whose reply has heartbeats and never ends. Only a watch sets stall.
func (r request) watches() bool { return r.stall != 0 }

// pull requests the entries from the cursor on, and passes the reply to read. If the reply breaks off, pull asks
// again, perhaps at another node, until read returns nil or an [*Error]. Within one cluster entries never change, so
// the replies of different nodes fit together.
func (u *cursor) pull(ctx context.Context, r request, read func(*cursor, io.Reader) error) error {
	for heard := time.Now(); ; {
		if u.given == 0 && !u.query.Since.IsZero() {
			u.placed = false // Since may lie in the future, and then no index stands for it yet
		}
		reply, err := u.client.send(ctx, u.rest(r))
		if err != nil {
			return err
		}
		u.client, u.origin, u.opened = u.client.staysWith(reply.cluster), reply.origin, true
		if err = u.read(reply, read); err == nil || errors.As(err, new(*Error)) {
			return err
		}
		// Once a watch has begun, it must not skip an entry. So it resumes from the start that was last known, even
		// if no entry has come.
		u.placed = u.placed || r.watches()
		if u.alive {
			heard = time.Now()
		}
		switch {
		case ctx.Err() != nil:
			return failure(codeUnreachable, ctx.Err())
		case time.Since(heard) > u.client.timeout:
			return reply.broke(err).named()
		case !errors.Is(err, errWatchEnded): // if the node ended the watch, its next answer will say why
			u.client.warner.tell(reply.broke(err))
		}
		if !u.alive {
			time.Sleep(resumePause)
		}
	}
}

// read passes body to the function read, and closes body even if the caller's loop panics.
func (u *cursor) read(body io.ReadCloser, read func(*cursor, io.Reader) error) error {
	defer body.Close()
	u.alive = false
	return read(u, body)
}
