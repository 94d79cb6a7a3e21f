package httpapi

import (
	"time"

	"paxosd/internal/server/input"
	"paxosd/rsm"
	"paxosd/rsm/lock"
)

// A lockBody is the form of the body of one lock route.
type lockBody struct {
	fields  []string
	example string
}

var (
	leaseBody = lockBody{[]string{"owner", "ttl"}, `{"owner": "a"} or {"owner": "a", "ttl": "30s"}`}
	ownerBody = lockBody{[]string{"owner"}, `{"owner": "a"}`}
)

func (form lockBody) parse(body []byte) (owner string, ttl time.Duration, err error) {
	err = parseBody(body, form.example, func(s *input.Scanner) error {
		err := s.Fields(form.fields, func(field string) (err error) {
			if field == "owner" {
				owner, err = s.CheckedText(field, input.CheckText)
			} else {
				ttl, err = s.Duration(field)
			}
			return err
		})
		if err == nil && owner == "" {
			return s.Missing("owner")
		}
		return err
	})
	return owner, ttl, err
}

type lockReply struct {
	Status string `json:"status"`
	By     string `json:"by,omitempty"`
	Token  uint64 `json:"token,omitempty"`
}

func describeLock(state lock.State) lockReply {
	if !state.Held() {
		return lockReply{Status: "free"}
	}
	return lockReply{Status: "locked", By: state.Owner, Token: state.Token}
}

// changeLock reads the body, proposes the command that is made from it, and gives the lock's fencing token. If the
// state of the lock does not allow the command, the error has the kind in conflict.
func (c *call) changeLock(form lockBody, conflict kind, command func(name, owner string, ttl time.Duration) []byte) (uint64, error) {
	body, err := c.body()
	if err != nil {
		return 0, err
	}
	owner, ttl, err := form.parse(body)
	if err != nil {
		return 0, err
	}
	encoded, err := c.invoke(command(c.name, owner, ttl))
	if err != nil {
		return 0, err
	}
	result, err := lock.DecodeResult(encoded)
	if err != nil || result.OK {
		return result.Token, err
	}
	c.applied = false
	p := conflict.errorf("the lock %s is free: it was never taken, was unlocked, or its lease ran out", input.Quote(c.name))
	if result.Held() {
		p = conflict.errorf("the lock %s is held by %s", input.Quote(c.name), input.Quote(result.Owner))
	}
	state := describeLock(result.State)
	p.beside.Status, p.beside.By = state.Status, state.By
	return 0, p
}

func (c *call) lock() error {
	token, err := c.changeLock(leaseBody, locked, lock.Lock)
	c.number(`{"status":"ok","token":`, token)
	c.text("}\n")
	return err
}

func (c *call) renew() error {
	_, err := c.changeLock(leaseBody, notHolder, lock.Renew)
	c.text(okReply)
	return err
}

func (c *call) unlock() error {
	_, err := c.changeLock(ownerBody, notHolder, func(name, owner string, _ time.Duration) []byte {
		return lock.Unlock(name, owner)
	})
	c.text(okReply)
	return err
}

func (c *call) inspect() error {
	ctx, cancel := c.wait()
	defer cancel()
	var state lock.State
	err := c.api.node.Read(ctx, func(view rsm.View) error {
		c.api.beginRead()
		defer c.api.endRead()
		state = lock.Get(view, c.name)
		return nil
	})
	if err != nil {
		return err
	}
	// Only a command in the log can end a lease, so this node's estimate of log time just decides whether to propose
	// one. It does if the lease seems to be over, or seems not to have begun yet, which can happen after a restore.
	if now := c.api.node.Time(); state.Expired(now) || state.TTL != 0 && state.Expires.After(now.Add(state.TTL)) {
		encoded, err := c.api.node.Invoke(ctx, lock.Inspect(c.name))
		if err != nil {
			return err
		}
		result, err := lock.DecodeResult(encoded)
		if err != nil {
			return err
		}
		state = result.State
	}
	return c.encode(describeLock(state))
}
