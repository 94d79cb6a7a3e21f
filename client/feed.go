package client

import (
	"context"
	"encoding/json"
	"net/http"
)

// A Feed is the setting of a list that follows the lists whose names start with Prefix.
type Feed struct {
	Prefix string `json:"prefix"`
}

// A FeedEntry is a copy of another list's entry. The Value of each [Entry] in a feed decodes to a FeedEntry.
type FeedEntry struct {
	List  string          `json:"list"`
	Index uint64          `json:"index"`
	Value json.RawMessage `json:"value"`
}

type feedBody struct {
	Prefix *exactName `json:"prefix,omitempty"`
}

// SetFeed makes a list a feed. From then on, each value that is appended to a list whose name starts
// with prefix is also appended to the feed, in the same step, as a [FeedEntry]. The prefix "" covers
// all lists, and the entries of feeds are never copied. An append to a feed fails with the code "refused".
//
// It needs the right to trim the feed, and to read all of the prefix.
func (c *Client) SetFeed(ctx context.Context, list, prefix string) error {
	return c.putFeed(ctx, list, feedBody{new(exactName(prefix))})
}

// UnsetFeed makes a feed a plain list again, which keeps its entries. It needs the right to trim.
func (c *Client) UnsetFeed(ctx context.Context, list string) error {
	return c.putFeed(ctx, list, feedBody{})
}

func (c *Client) putFeed(ctx context.Context, list string, body feedBody) error {
	_, err := c.write(ctx, http.MethodPut, listPath(list)+"/feed", body, new(feedBody))
	return err
}

// Feed gives a list's feed setting, or nil if it is a plain list.
func (c *Client) Feed(ctx context.Context, list string) (*Feed, error) {
	var reply feedBody
	_, err := c.ask(ctx, request{method: http.MethodGet, path: listPath(list) + "/feed"}, &reply)
	if err != nil || reply.Prefix == nil {
		return nil, err
	}
	return &Feed{string(*reply.Prefix)}, nil
}
