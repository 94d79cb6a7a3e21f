package httpapi

import (
	"net/http"
	"strconv"
	"time"

	"paxosd/internal/input"
	"paxosd/rsm"
	"paxosd/rsm/list"
)

// After each look at its list, a watcher rests this long for every watcher that
// there is. So however many they are, they look at a bounded rate between them.
const restPerWatcher = 100 * time.Microsecond

var typeEvents = []string{"text/event-stream"}

// asEvent relies on a stored value having no line break.
func asEvent(out []byte, index uint64, value []byte) []byte {
	out = strconv.AppendUint(append(out, "id: "...), index, 10)
	return append(append(append(out, "\ndata: "...), value...), "\n\n"...)
}

// watchStart prefers Last-Event-ID, since a browser that reconnects sends it
// with the URL that it began with.
func (c *call) watchStart() (uint64, error) {
	id := header(c.r, "Last-Event-Id")
	if id == "" {
		return c.query.from, nil
	}
	last, ok := parseIndex(id)
	if !ok {
		return 0, badRequest.errorf("Last-Event-ID must be the index of the last entry received, such as 41, not %s", input.Quote(id))
	}
	return last + 1, nil
}

func (c *call) watch() error {
	a := c.api
	next, err := c.watchStart()
	if err != nil {
		return err
	}
	if a.closed.Err() != nil {
		return stopped.errorf("this node is stopping; watch another")
	}
	// A node that is cut off would keep its watchers waiting for ever.
	if err := a.node.Status().Waiting; err != nil {
		return err
	}
	if !a.watchers.take(1, a.limits.watchers) {
		return busy.errorf("this node already has %d watchers; try another node", a.limits.watchers)
	}
	defer a.watchers.release(1)

	c.contentType = typeEvents
	heartbeat := time.NewTicker(a.limits.heartbeat)
	defer heartbeat.Stop()
	for {
		changed := a.node.Changed()
		if next, err = c.sendEvents(next); err != nil {
			if c.started {
				return nil // only whole events were sent, and the client resumes
			}
			return err
		}
		time.Sleep(time.Duration(a.watchers.used.Load()-1) * restPerWatcher)
		select {
		case <-changed:
		case <-heartbeat.C:
			if a.node.Status().Waiting != nil {
				return nil
			}
			c.text(": alive\n\n")
		case <-c.r.Context().Done():
			return nil
		case <-a.node.Done():
			return nil
		case <-a.closed.Done():
			return nil
		}
	}
}

// sendEvents sends the entries from next to the list's present end, and gives
// the index after them.
func (c *call) sendEvents(next uint64) (uint64, error) {
	defer c.releaseChunk()
	var length uint64
	err := c.api.node.ReadLocal(func(view rsm.View) (err error) {
		length = list.Length(view, c.name)
		next, err = c.fill(view, c.name, next, length, asEvent)
		return err
	})
	if err != nil || (c.started && len(c.out) == 0 && next >= length) {
		return next, err
	}
	for err == nil && next < length && c.api.closed.Err() == nil {
		if len(c.out) > 0 {
			err = c.flush()
		} else {
			next, err = c.nextChunk(c.name, next, length, asEvent)
		}
	}
	if err == nil {
		err = c.flush()
	}
	if err == nil {
		err = http.NewResponseController(c.w).Flush()
	}
	// Most watchers are idle most of the time, and need no buffer.
	c.out = nil
	return next, err
}
