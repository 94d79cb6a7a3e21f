package client

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"net/url"
	"strings"
)

// A ListInfo describes a list, which keeps the entries from index First to Length-1.
type ListInfo struct {
	Name   string `json:"name"`
	First  uint64 `json:"first"`
	Length uint64 `json:"length"`
}

// A ListDetail is a [ListInfo] with the list's size and feed setting.
type ListDetail struct {
	ListInfo
	// Bytes is roughly the room that the list takes on a node's disk. It is nil unless it was asked for.
	Bytes *uint64 `json:"bytes,omitempty"`
	// Feed is nil for a plain list.
	Feed *Feed `json:"feed,omitempty"`
}

// A LockInfo describes a lock that is held.
type LockInfo struct {
	Name  string `json:"name"`
	Owner string `json:"owner"`
	Token uint64 `json:"token"`
}

// Lists yields the lists whose names begin with prefix, by name. It reads a page at
// a time, so a list that is made or deleted during the loop may or may not show.
func (c *Client) Lists(ctx context.Context, prefix string) iter.Seq2[ListInfo, error] {
	return pages[ListInfo](ctx, c, "/lists?", prefix)
}

// ListDetails is like [Client.Lists], and also gives each list's feed setting. If withSize is
// true, it gives each list's size too, which costs the node more work.
func (c *Client) ListDetails(ctx context.Context, prefix string, withSize bool) iter.Seq2[ListDetail, error] {
	if withSize {
		return pages[ListDetail](ctx, c, "/lists?size=true&", prefix)
	}
	return pages[ListDetail](ctx, c, "/lists?", prefix)
}

// Locks is like [Client.Lists], for the locks that are held.
func (c *Client) Locks(ctx context.Context, prefix string) iter.Seq2[LockInfo, error] {
	return pages[LockInfo](ctx, c, "/locks?", prefix)
}

type page[T any] struct {
	Lists, Locks []T
	Next         *string
}

// pages yields the items of a listing, and fetches a page at a time. path must end in ? or &, since parameters are
// appended to it.
func pages[T any](ctx context.Context, c *Client, path, prefix string) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		c, params := c, url.Values{}
		if prefix != "" {
			params.Set("prefix", prefix)
		}
		for {
			var p page[T]
			from, err := c.ask(ctx, request{method: http.MethodGet, path: path + params.Encode()}, &p)
			items := p.Lists
			if strings.HasPrefix(path, "/locks") {
				items = p.Locks
			}
			if err == nil && (items == nil || p.Next != nil && *p.Next <= params.Get("after")) {
				err = from.badReply(errors.New("it is not the next page"))
			}
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			if p.Next == nil {
				return
			}
			c = c.staysWith(from.cluster)
			params.Set("after", *p.Next)
		}
	}
}
