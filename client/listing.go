package client

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"net/url"
)

// A ListInfo describes a list, which keeps the entries from index First to Length-1.
type ListInfo struct {
	Name   string `json:"name"`
	First  uint64 `json:"first"`
	Length uint64 `json:"length"`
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
	return pages(ctx, c, "/lists", prefix, func(p page) []ListInfo { return p.Lists })
}

// Locks is like [Client.Lists], for the locks that are held.
func (c *Client) Locks(ctx context.Context, prefix string) iter.Seq2[LockInfo, error] {
	return pages(ctx, c, "/locks", prefix, func(p page) []LockInfo { return p.Locks })
}

type page struct {
	Lists []ListInfo
	Locks []LockInfo
	Next  *string
}

func pages[T any](ctx context.Context, c *Client, path, prefix string, itemsOf func(page) []T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		c, params := c, url.Values{}
		if prefix != "" {
			params.Set("prefix", prefix)
		}
		for {
			var p page
			from, err := c.ask(ctx, request{method: http.MethodGet, path: path + "?" + params.Encode()}, &p)
			if err == nil && (itemsOf(p) == nil || p.Next != nil && *p.Next <= params.Get("after")) {
				err = from.strange(errors.New("it is not the next page"))
			}
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range itemsOf(p) {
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
