package httpapi

import (
	"bytes"
	"errors"
	"time"

	"paxosd/rsm"
	"paxosd/rsm/list"
)

var errMissing = errors.New("the store lacks an entry below the list's length")

// A format adds one entry to a reply.
type format func(out []byte, index uint64, value []byte) []byte

func asElement(out []byte, _ uint64, value []byte) []byte {
	return append(append(out, value...), ',')
}

// fill adds entries from view until the chunk is full, and gives the index of
// the next. It stops before a large value that there is no room for yet.
func (c *call) fill(view rsm.View, name string, from, to uint64, format format) (next uint64, err error) {
	if from >= to {
		return from, nil
	}
	for index, value := range list.Entries(view, name, from, to) {
		if len(value) > chunkBytes && !c.large {
			select {
			case c.api.largeValues <- struct{}{}:
				c.large = true
			default:
				return index, nil
			}
		}
		c.out, from = format(c.out, index, value), index+1
		if len(c.out) >= chunkBytes {
			return from, nil
		}
	}
	if from >= to {
		return from, nil
	}
	next, gap := list.Stat(view, name).Seek(from)
	switch {
	case gap:
		return from, errTrimmed(next)
	case next < to:
		return from, errMissing
	}
	return next, nil
}

// nextChunk is fill on a view of its own. It waits for room if it must.
func (c *call) nextChunk(name string, from, to uint64, format format) (uint64, error) {
	next := from
	err := c.api.readLocal(func(view rsm.View) (err error) {
		next, err = c.fill(view, name, from, to, format)
		return err
	})
	if err != nil || next > from {
		return next, err
	}
	select {
	case c.api.largeValues <- struct{}{}:
		c.large = true
		return next, nil
	case <-c.r.Context().Done():
	case <-time.After(c.api.limits.stall):
	}
	return next, busy.errorf("this node sends too many large values to slow clients; try another node")
}

// closeList adds the entries in [from, to), and ends the array and its object.
func (c *call) closeList(name string, from, to uint64) error {
	err := c.elements(name, from, to)
	c.text("]}")
	return err
}

// elements adds the entries in [from, to) to an open array. Even if it fails, what it
// has added are whole entries with no comma after the last, so the array can be ended.
func (c *call) elements(name string, from, to uint64) (err error) {
	for from < to && err == nil {
		if len(c.out) >= chunkBytes {
			err = c.flushElements()
		} else if out, next := c.api.windows.copy(c.out, name, from, to); next > from {
			c.out, from = out, next
		} else {
			from, err = c.nextChunk(name, from, to, asElement)
		}
	}
	c.out = bytes.TrimSuffix(c.out, []byte(","))
	return err
}

// flushElements keeps the last comma for the next chunk, since no entry may follow it.
func (c *call) flushElements() error {
	clear(c.r.Header) // a reply that has begun needs none of it, and may wait long for its client
	out, hadComma := bytes.CutSuffix(c.out, []byte(","))
	c.out = out
	err := c.flush()
	if hadComma {
		c.text(",")
	}
	return err
}

// closePast adds the part of a list that a write asked for, as it was just after that
// write, and ends the object. If the first entries have been trimmed since, "from" tells
// where the rest begin. If the rest cannot be had once some are sent, the list ends early.
func (c *call) closePast(name string, length uint64, s span, windowed bool, fields func(from uint64)) error {
	for start, chunks := len(c.out), c.chunks; ; c.out = c.out[:start] {
		first, err := c.firstShown(name, length, s, windowed)
		from, to := s.of(first, length)
		marked := from < first
		if marked {
			from, to = first, max(to, first)
			c.text(`"trimmed":true,`)
		}
		fields(from)
		c.text(`,"list":[`)
		if err == nil {
			err = c.elements(name, from, to)
		}
		switch {
		case err == nil:
			c.text("]}")
			return nil
		case asProblem(err).kind != trimmed || c.chunks != chunks:
			return c.endEarly(err, marked)
		}
	}
}

// firstShown gives the lowest index that the reply to a write can show. With an error, that is length.
func (c *call) firstShown(name string, length uint64, s span, windowed bool) (first uint64, err error) {
	if from, to := s.of(0, length); from >= to && s.given&(paramFrom|paramTail) != 0 {
		return 0, nil
	}
	if c.unreadable != nil {
		return length, c.unreadable
	}
	err = c.api.readLocal(func(view rsm.View) error {
		first = min(list.Stat(view, name).First, length)
		return nil
	})
	if err == nil && windowed {
		var from uint64
		from, err = c.api.window(name, length)
		first = max(first, from)
	}
	if err != nil {
		return length, err
	}
	return first, nil
}

// endEarly ends a list that lacks its last entries, and names the cause. It sets "trimmed"
// whatever the cause, since programs take a list without that for whole.
func (c *call) endEarly(cause error, marked bool) error {
	p := asProblem(cause)
	// A writer that has a key does better with a failure. It asks again, perhaps at another
	// node, and gets the outcome with all of the entries. After a trim it would get only those
	// that are left, which is not worth the failure of an append.
	if c.unheard || c.asksAgain || c.key != "" && p.kind != trimmed {
		return cause
	}
	if p.kind == internal && c.unreadable == nil {
		c.api.cfg.Logger.Error("a reply lacks entries", "route", c.r.Pattern, "error", cause)
	}
	if p.kind != trimmed {
		c.unreadable = cause // so that a transaction does not wait for room again at each read
	}
	c.text("]")
	if !marked {
		c.text(`,"trimmed":true`)
	}
	c.text(`,"incomplete":"` + p.code + `"}`)
	return nil
}
