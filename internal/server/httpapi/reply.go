package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"time"

	"paxosd/rsm"
	"paxosd/rsm/list"
)

// A reply is sent whenever it has grown to a chunk. Entries never change, so
// each chunk is read from a view of its own, and no view waits for a client.
const chunkBytes = 32 << 10

// maxKeptBytes bounds the buffer that a call keeps for its next chunk, and its next use.
const maxKeptBytes = 3 * chunkBytes

// Header values that all replies share.
var (
	typeJSON = []string{"application/json"}
	noSniff  = []string{"nosniff"}
	noStore  = []string{"no-store"}
)

var errMissing = errors.New("the store lacks an entry below the list's length")

func (c *call) text(text string) { c.out = append(c.out, text...) }

// number adds the text before, and then n.
func (c *call) number(before string, n uint64) {
	c.out = strconv.AppendUint(append(c.out, before...), n, 10)
}

// encode makes v the whole reply. It is for replies that are short or rare.
func (c *call) encode(v any) error {
	out := bytes.NewBuffer(c.out[:0])
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(v)
	c.out = out.Bytes()
	return err
}

// Write sends p now, or fails when the client has stalled.
func (c *call) Write(p []byte) (int, error) {
	c.start(http.StatusOK)
	_ = http.NewResponseController(c.w).SetWriteDeadline(time.Now().Add(c.api.limits.stall))
	n, err := write(c.w, c.r, p)
	if c.r.Method == http.MethodHead {
		err = http.ErrBodyNotAllowed // so that no more of the reply is made
	}
	return n, err
}

func (c *call) start(status int) {
	if c.started {
		return
	}
	c.started = true
	header := c.w.Header()
	header["Content-Type"] = typeJSON
	if c.contentType != nil {
		header["Content-Type"] = c.contentType
	}
	// No cache keeps the reply to a POST, and no page can load it as a script.
	if c.r.Method != http.MethodPost {
		header["Cache-Control"], header["X-Content-Type-Options"] = noStore, noSniff
	}
	c.w.WriteHeader(status)
}

// flush sends the chunk that has gathered.
func (c *call) flush() error {
	_, err := c.Write(c.out)
	c.chunks++
	c.unheard = err != nil
	c.releaseChunk()
	return err
}

// finish sends the last chunk, with status if it is also the first.
func (c *call) finish(status int) {
	c.mustDrain = !c.started && c.leavesLongBody()
	if c.mustDrain {
		// Otherwise the server would wait for the body before it sends the reply.
		c.w.Header().Set("Connection", "close")
	}
	// The server works out the length of a short reply by itself, when the handler returns.
	if c.mustDrain || !c.started && len(c.out) > 1<<10 {
		c.w.Header()["Content-Length"] = []string{strconv.Itoa(len(c.out))}
	}
	c.start(status)
	_ = c.flush()
}

func (c *call) releaseChunk() {
	c.out = c.out[:0]
	if cap(c.out) > maxKeptBytes {
		c.out = nil
	}
	if c.large {
		c.out, c.large = nil, false
		<-c.api.largeValues
	}
}

// hold counts size bytes, which the call keeps until its reply is sent, in place of those
// that it counted before. A chunk's worth is free, so small requests are never refused.
func (c *call) hold(size int) error {
	c.releaseHeld()
	if size <= chunkBytes {
		return nil
	}
	if !c.api.heldBytes.tryTake(int64(size), c.api.limits.heldBytes) {
		return busy.errorf("this node holds too many large transactions and pages; try again, or try another node")
	}
	c.heldBytes = int64(size)
	return nil
}

func (c *call) releaseHeld() {
	if c.heldBytes != 0 {
		c.api.heldBytes.release(c.heldBytes)
		c.heldBytes = 0
	}
}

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
