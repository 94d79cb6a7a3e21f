package client

import (
	"context"
	"errors"
	"net/http"
	"time"
)

// Trim removes a list's entries before an index. The others keep their indexes. An index past the end fails with the
// code "refused". It needs the right to trim.
func (c *Client) Trim(ctx context.Context, list string, before uint64) (ListInfo, error) {
	return c.remove(ctx, list, http.MethodPost, "/trim", map[string]uint64{"before": before})
}

// Delete trims all of a list, drops its retention and its feed setting, and hides it from
// [Client.Lists]. A later append goes on at the old length. It needs the right to trim.
func (c *Client) Delete(ctx context.Context, list string) (ListInfo, error) {
	return c.remove(ctx, list, http.MethodDelete, "", nil)
}

func (c *Client) remove(ctx context.Context, list, method, route string, body any) (ListInfo, error) {
	var reply struct{ First, Length *uint64 }
	from, err := c.write(ctx, method, listPath(list)+route, body, &reply)
	if err != nil {
		return ListInfo{}, err
	}
	if reply.First == nil || reply.Length == nil {
		return ListInfo{}, from.badReply(errors.New("it does not say what is kept"))
	}
	return ListInfo{listName(list), *reply.First, *reply.Length}, nil
}

// A Retention bounds what a list keeps. The cluster trims the entries that are outside
// either bound. A field that is zero is no bound.
type Retention struct {
	MaxEntries uint64
	MaxAge     time.Duration
}

type retentionBody struct {
	MaxEntries uint64 `json:"max_entries,omitempty"`
	MaxAge     string `json:"max_age,omitempty"`
}

// Retention gives a list's retention.
func (c *Client) Retention(ctx context.Context, list string) (r Retention, err error) {
	var reply retentionBody
	from, err := c.ask(ctx, request{method: http.MethodGet, path: listPath(list) + "/retention"}, &reply)
	if err != nil {
		return Retention{}, err
	}
	r.MaxEntries = reply.MaxEntries
	if reply.MaxAge != "" {
		r.MaxAge, err = time.ParseDuration(reply.MaxAge)
		if err != nil {
			return Retention{}, from.badReply(err)
		}
	}
	return r, nil
}

// SetRetention replaces both bounds of a list. It needs the right to trim.
func (c *Client) SetRetention(ctx context.Context, list string, r Retention) error {
	_, err := c.write(ctx, http.MethodPut, listPath(list)+"/retention", r.body(), new(retentionBody))
	return err
}

func (r Retention) body() retentionBody {
	body := retentionBody{MaxEntries: r.MaxEntries}
	if r.MaxAge != 0 {
		body.MaxAge = r.MaxAge.String()
	}
	return body
}
