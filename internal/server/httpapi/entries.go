package httpapi

import (
	"bytes"
	"errors"
	"time"

	"paxosd/rsm"
	"paxosd/rsm/list"
)

var errMissing = errors.New("the store lacks an entry below the list's length")

// A format appends one entry to a reply: asElement for a JSON array, or asEvent for a watch.
type format func(out []byte, index uint64, value []byte) []byte

func asElement(out []byte, _ uint64, value []byte) []byte {
	return append(append(out, value...), ',')
}

// fill adds the entries in [from, to) from view until the chunk is full, and gives the index of the next entry. It
// also stops before a value that is longer than a chunk, if api.largeValues has no place free.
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

// nextChunk runs fill on a new view. If fill adds nothing because a large value comes first, nextChunk waits for a
// place in api.largeValues, so that the next call can add the value.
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

// elements adds the entries in [from, to) to an open JSON array, and sends each chunk that fills up. Even if it
// fails, it leaves only whole entries, with no comma after the last, so the caller can still end the array.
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

// flushElements sends the chunk without its last comma, since the array may have to end there. The comma begins the
// next chunk.
func (c *call) flushElements() error {
	clear(c.r.Header) // free the request's header, which is no longer needed, before a wait for a slow client
	out, hadComma := bytes.CutSuffix(c.out, []byte(","))
	c.out = out
	err := c.flush()
	if hadComma {
		c.text(",")
	}
	return err
}

// closePast adds the entries that the reply to a write shows, from the list as it was just after that write, and
// ends the JSON object. s picks the entries. If windowed is set, only the window of windows.go is shown. fields adds
// the fields that depend on the first index.
//
// The write has taken effect, so the reply should reach its end even if entries have become unavailable. If the
// first entries have been trimmed since, the reply says "trimmed", and "from" tells where the rest begin. If a trim
// comes while the first chunk is being made, closePast starts again. If the rest cannot be read once a chunk has
// been sent, the list ends early.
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

// firstShown gives the lowest index that the reply to a write can show. If it fails, it gives length, so that no
// entry is shown.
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

// endEarly ends a list that lacks its last entries, and names the cause in "incomplete". It sets "trimmed" whatever
// the cause, since programs take a list without that field for whole. marked says that "trimmed" is set already.
func (c *call) endEarly(cause error, marked bool) error {
	p := asProblem(cause)
	// A writer with an idempotency key is better served by a failure. It will ask again, perhaps at another node,
	// and get the outcome with all of the entries. But a retry cannot bring back trimmed entries, so a trim is no
	// reason to fail an append.
	if c.unheard || c.asksAgain || c.key != "" && p.kind != trimmed {
		return cause
	}
	if p.kind == internal && c.unreadable == nil {
		c.api.cfg.Logger.Error("a reply lacks entries", "route", c.r.Pattern, "error", cause)
	}
	if p.kind != trimmed {
		c.unreadable = cause // so that the later reads of a transaction do not each wait and fail again
	}
	c.text("]")
	if !marked {
		c.text(`,"trimmed":true`)
	}
	c.text(`,"incomplete":"` + p.code + `"}`)
	return nil
}
