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
	c.releaseChunk()
	return err
}

// finish sends the last chunk, with status if it is also the first.
func (c *call) finish(status int) {
	// The server works out the length of a short reply by itself.
	if !c.started && len(c.out) > 1<<10 {
		c.w.Header()["Content-Length"] = []string{strconv.Itoa(len(c.out))}
	}
	c.start(status)
	_ = c.flush()
}

func (c *call) releaseChunk() {
	c.out = c.out[:0]
	if c.large {
		c.out, c.large = nil, false
		<-c.api.largeValues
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
	c.api.readers <- struct{}{}
	defer func() { <-c.api.readers }()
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
	err := c.api.node.ReadLocal(func(view rsm.View) (err error) {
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

// closePast adds the part of a list that a write asked for, as it was just after that
// write, and ends the object. The write has happened, so entries that have been trimmed
// since are no error: "from" tells where the rest begin.
func (c *call) closePast(name string, length uint64, s span, windowed bool, fields func(from uint64)) error {
	for start, chunks := len(c.out), c.chunks; ; c.out = c.out[:start] {
		var first uint64
		if from, to := s.of(0, length); from < to || s.given&(paramFrom|paramTail) == 0 {
			err := c.api.node.ReadLocal(func(view rsm.View) error {
				first = min(list.Stat(view, name).First, length)
				return nil
			})
			if err != nil {
				return err
			}
		}
		if windowed {
			from, err := c.api.window(name, length)
			if first = max(first, from); err != nil {
				return err
			}
		}
		from, to := s.of(first, length)
		if from < first {
			from, to = first, max(to, first)
			c.text(`"trimmed":true,`)
		}
		fields(from)
		c.text(`,"list":[`)
		err := c.closeList(name, from, to)
		if err == nil || asProblem(err).kind != trimmed || c.chunks != chunks {
			return err
		}
	}
}

// closeList adds the entries in [from, to), and ends the array and its object.
func (c *call) closeList(name string, from, to uint64) (err error) {
	for from < to && err == nil {
		if len(c.out) >= chunkBytes {
			err = c.flush()
		} else if out, next := c.api.windows.copy(c.out, name, from, to); next > from {
			c.out, from = out, next
		} else {
			from, err = c.nextChunk(name, from, to, asElement)
		}
	}
	c.out = append(bytes.TrimSuffix(c.out, []byte(",")), "]}"...)
	return err
}
