package client

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"time"
)

const (
	// watchStall is how long a watch may be silent: three of a node's heartbeat intervals.
	watchStall = 6 * time.Second
	// maxHold is the longest that one request of a long poll waits. A node sends nothing meanwhile, so this bounds
	// how long a frozen node goes unnoticed.
	maxHold = 5 * time.Second
)

// Read yields a list's entries from an index to its end, with every append that
// ended before the loop began. It holds one entry at a time, and goes on at
// another node if one fails midway. Nothing follows an error.
func (c *Client) Read(ctx context.Context, list string, from uint64) iter.Seq2[Entry, error] {
	return c.Scan(ctx, list, Query{From: &from})
}

// ReadLocal is like [Client.Read], but needs no quorum, and so may miss the
// newest entries.
func (c *Client) ReadLocal(ctx context.Context, list string, from uint64) iter.Seq2[Entry, error] {
	return c.Scan(ctx, list, Query{From: &from, Local: true})
}

// Watch yields a list's entries from an index on, and then each new one, with no
// gap or repeat as it moves between nodes. It ends with an error when ctx ends,
// or when no node has served it for [Config.Timeout].
func (c *Client) Watch(ctx context.Context, list string, from uint64) iter.Seq2[Entry, error] {
	return c.Follow(ctx, list, Query{From: &from})
}

// Scan is [Client.Read] for the entries that q picks.
//
// A loop over a list never skips entries, and never moves to another cluster. If it
// would have to, it ends with an error that wraps a [*TrimmedError] or [ErrOtherCluster].
func (c *Client) Scan(ctx context.Context, list string, q Query) iter.Seq2[Entry, error] {
	return c.entries(q, func(u *cursor) error {
		for end := time.Now().Add(q.Wait); ; {
			r := request{path: listPath(list)}
			if u.placed && q.Wait > 0 {
				r.holdUntil = time.Now().Add(min(time.Until(end), maxHold))
			}
			if err := u.pull(ctx, r, (*cursor).readList); err != nil || u.given > 0 || !time.Now().Before(end) {
				return err
			}
		}
	})
}

// Follow is [Client.Watch] for the entries that q picks. It takes neither Wait nor Local.
func (c *Client) Follow(ctx context.Context, list string, q Query) iter.Seq2[Entry, error] {
	return c.entries(q, func(u *cursor) error {
		if q.Wait != 0 || q.Local {
			return failure(codeBadRequest, errors.New("a watch takes neither Wait nor Local"))
		}
		// Find the start first. If the stream broke before its first event, nothing else would tell where to resume.
		if err := u.locate(ctx, list); err != nil {
			return err
		}
		r := request{path: listPath(list) + "/watch", stall: watchStall}
		err := u.pull(ctx, r, (*cursor).readEvents)
		if trimmed, ok := errors.AsType[*TrimmedError](err); ok && !u.opened && q.startsAtWhatIsKept() {
			// A trim came between locate and the watch, and more may come. So let the node start the watch at the
			// oldest entry that it keeps.
			u.query, u.next, u.placed = Query{Limit: q.Limit}, trimmed.First, false
			err = u.pull(ctx, r, (*cursor).readEvents)
		}
		return err
	})
}

// locate asks a node for the index at which the query starts. A query with From or Since needs no such request,
// since its start does not move.
func (u *cursor) locate(ctx context.Context, list string) error {
	if u.placed || !u.query.Since.IsZero() {
		return nil
	}
	params := u.query.start()
	params.Set("limit", "0")
	var reply listReply
	from, err := u.client.ask(ctx, request{method: http.MethodGet, path: listPath(list) + "?" + params.Encode()}, &reply)
	if err != nil {
		return err
	}
	if reply.From == nil {
		return from.badReply(errors.New("it does not say where its list starts"))
	}
	u.client = u.client.staysWith(from.cluster)
	u.place(*reply.From)
	return nil
}
