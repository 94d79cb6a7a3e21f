package client

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"
)

// Lock takes a lock for owner, and gives a fencing token, which is higher than
// any before it. It does not wait: a held lock fails with the code "locked".
//
// With a ttl above zero the lock frees itself unless it is renewed in time. A holder
// that has paused may wake up and carry on after that, so whatever the lock guards
// should refuse a token lower than the highest that it has seen.
func (c *Client) Lock(ctx context.Context, name, owner string, ttl time.Duration) (token uint64, err error) {
	body := lockRequest{Owner: owner}
	if ttl != 0 {
		body.TTL = ttl.String()
	}
	return c.changeLock(ctx, name, "lock", body)
}

// Renew starts owner's lease again. If owner does not hold the lock, it fails
// with the code "not_holder".
func (c *Client) Renew(ctx context.Context, name, owner string) error {
	_, err := c.changeLock(ctx, name, "renew", lockRequest{Owner: owner})
	return err
}

// Unlock frees a lock. If owner does not hold it, it fails with the code
// "not_holder".
func (c *Client) Unlock(ctx context.Context, name, owner string) error {
	_, err := c.changeLock(ctx, name, "unlock", lockRequest{Owner: owner})
	return err
}

type lockRequest struct {
	Owner string `json:"owner"`
	TTL   string `json:"ttl,omitempty"`
}

func (c *Client) changeLock(ctx context.Context, name, action string, body lockRequest) (uint64, error) {
	var reply struct {
		Status string
		Token  uint64
	}
	from, err := c.write(ctx, http.MethodPost, "/locks/"+url.PathEscape(name)+"/"+action, body, &reply)
	if err != nil {
		return 0, err
	}
	if reply.Status != "ok" {
		return 0, from.badReply(errors.New("its status is not ok"))
	}
	return reply.Token, nil
}
