package httpapi

import (
	"bytes"
	"encoding/json"
	"net/http"
	"strconv"
	"time"
)

// A long reply is sent in chunks of about chunkBytes. Entries never change, so each chunk can be read from a new
// view of the store, and no view stays open while a client is slow.
const chunkBytes = 32 << 10

// maxKeptBytes bounds the buffer that a call keeps for its next chunk, or for its next request.
const maxKeptBytes = 3 * chunkBytes

// Header values that all replies share.
var (
	typeJSON = []string{"application/json"}
	noSniff  = []string{"nosniff"}
	noStore  = []string{"no-store"}
)

func (c *call) text(text string) { c.out = append(c.out, text...) }

// number adds the text in before to the reply, and then n.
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
	// A POST needs neither header: no cache keeps its reply, and no page can load it as a script.
	if c.r.Method != http.MethodPost {
		header["Cache-Control"], header["X-Content-Type-Options"] = noStore, noSniff
	}
	c.w.WriteHeader(status)
}

// flush sends what c.out holds as one chunk.
func (c *call) flush() error {
	_, err := c.Write(c.out)
	c.chunks++
	c.unheard = err != nil
	c.releaseChunk()
	return err
}

// finish sends the last chunk. If no chunk has been sent yet, the reply gets that status.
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

// hold charges size bytes to the node's quota of held bytes until the reply has been sent. It replaces any earlier
// charge of this call. Up to one chunk is free, so small requests are never refused.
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
