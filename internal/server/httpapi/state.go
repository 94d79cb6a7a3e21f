package httpapi

import (
	"context"
	"fmt"

	"paxosd/internal/server/input"
	"paxosd/rsm"
)

// wait gives the context in which a call waits for the cluster.
func (c *call) wait() (context.Context, context.CancelFunc) {
	return context.WithTimeout(c.r.Context(), c.query.timeout)
}

// invoke proposes a command, with the request's idempotency key if it has one, and gives the command's result. If
// that result says that nothing was changed, the handler must reset c.applied.
func (c *call) invoke(command []byte) (result []byte, err error) {
	ctx, cancel := c.wait()
	defer cancel()
	if c.key != "" {
		result, err = c.api.node.InvokeOnce(ctx, c.key, command)
	} else {
		result, err = c.api.node.Invoke(ctx, command)
	}
	c.applied = err == nil
	c.releaseBody()
	return result, err
}

// beginRead waits until fewer than limits.readers views of the store are in use. The limit bounds memory: even the
// lookup of a short key loads a block from each level of the store, any block may hold a large value, and the view
// keeps the blocks.
func (a *API) beginRead() { a.readers <- struct{}{} }

func (a *API) endRead() { <-a.readers }

// readLocal runs fn on a view of this node's state, between beginRead and endRead.
func (a *API) readLocal(fn func(rsm.View) error) error {
	a.beginRead()
	defer a.endRead()
	return a.node.ReadLocal(fn)
}

// read runs fn on a view with the consistency that the query asks for. fn must call beginRead and endRead itself, so
// that the call does not count as a reader while it waits for a quorum.
func (c *call) read(fn func(rsm.View) error) error {
	if c.query.local {
		return c.api.node.ReadLocal(fn)
	}
	ctx, cancel := c.wait()
	defer cancel()
	return c.api.node.Read(ctx, fn)
}

// needFormat gives an error unless the cluster's format is at least format. The error names the feature what, and
// the nodes that have yet to be upgraded.
func (a *API) needFormat(format int, what string) error {
	if a.cached.format.Load() >= int64(format) {
		return nil
	}
	status := a.node.Status()
	if status.Format >= format {
		a.cached.format.Store(int64(status.Format))
		return nil
	}
	if status.Waiting != nil {
		return status.Waiting
	}
	var late []string
	for _, p := range status.Peers {
		if !p.Reachable {
			late = append(late, fmt.Sprintf("%s (unreachable)", p.Name))
		} else if p.Format < format {
			late = append(late, p.Name)
		}
	}
	if late == nil {
		return upgrading.errorf("%s needs format %d, to which the cluster is about to rise", what, format)
	}
	return upgrading.errorf("%s needs format %d, and the cluster stays at format %d until a paxosd that supports it runs on %s",
		what, format, status.Format, input.InWords(late))
}
