package httpapi

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"paxosd/internal/server/input"
)

// A body counts against the node's quota only once smallBodyBytes of it have arrived. So large bodies cannot crowd
// out small bodies, and a Content-Length alone reserves nothing.
const smallBodyBytes = 16 << 10

// maxKeptValues bounds the capacity of call.values that a pooled call keeps for its next request.
const maxKeptValues = 512

// body reads the request's body, whatever its Content-Type.
func (c *call) body() ([]byte, error) {
	if encoding := header(c.r, "Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		return nil, unsupportedEncoding.errorf("the body has Content-Encoding %s; send it uncompressed", input.Quote(encoding))
	}
	size := c.r.ContentLength
	if size > maxBodyBytes {
		return nil, tooLarge.errorf("the body is %d bytes, and the limit is %d (4 MiB); send it in several requests", size, maxBodyBytes)
	}
	if size < 0 {
		size = maxBodyBytes
	}
	// Each buffer has one spare byte, so that a body of exactly the allowed size still reads up to io.EOF.
	body, err := readInto(make([]byte, 0, min(size, smallBodyBytes)+1), c.r.Body)
	if err == nil {
		if !c.api.bodyBytes.tryTake(size, c.api.limits.bodyBytes) {
			return nil, busy.errorf("this node holds too many large requests; try again, or try another node")
		}
		c.bodyBytes = size
		body, err = readInto(append(make([]byte, 0, size+1), body...), c.r.Body)
	}
	switch {
	case err == nil || len(body) > maxBodyBytes:
		return nil, tooLarge.errorf("the body is over the limit of %d bytes (4 MiB); send it in several requests", maxBodyBytes)
	case errors.Is(err, io.EOF):
		c.bodyRead = true
		return body, nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, slowBody.errorf("the body did not arrive within %v", c.api.limits.request)
	}
	return nil, badRequest.errorf("the body is cut short: %v", err)
}

// readInto reads until b is full or r gives an error. So a nil error means that b is full.
func readInto(b []byte, r io.Reader) (_ []byte, err error) {
	for len(b) < cap(b) && err == nil {
		var n int
		n, err = r.Read(b[len(b):cap(b)])
		b = b[:len(b)+n]
	}
	return b, err
}

// leavesLongBody reports whether the body is unread, and may be too long to leave for net/http to discard.
func (c *call) leavesLongBody() bool {
	return !c.bodyRead && (c.r.ContentLength < 0 || c.r.ContentLength > smallBodyBytes)
}

// drain discards the body of a request that was answered before its body was read. Many clients read nothing until
// they have sent everything. Closing a connection with unread bytes resets it, so those clients would never see the
// reply.
func (c *call) drain() {
	if !c.mustDrain {
		return
	}
	c.releaseBody()
	conn, limits := http.NewResponseController(c.w), c.api.limits
	err := conn.Flush()
	for end := time.Now().Add(limits.request); err == nil && time.Now().Before(end); {
		_ = conn.SetReadDeadline(time.Now().Add(min(limits.linger, time.Until(end))))
		_, err = io.CopyN(io.Discard, c.r.Body, smallBodyBytes)
	}
	_ = conn.SetReadDeadline(time.Now()) // or net/http would wait for the rest of the body
}

// releaseValues lets go of the values of an append, which point into its body.
func (c *call) releaseValues() {
	clear(c.values)
	c.values = c.values[:0]
	if cap(c.values) > maxKeptValues {
		c.values = nil
	}
}

func (c *call) releaseBody() {
	c.releaseValues()
	if c.bodyBytes != 0 {
		c.api.bodyBytes.release(c.bodyBytes)
		c.bodyBytes = 0
	}
}

// parseBody decodes raw, and parses it with parse. It turns any error into a problem. The message of a 400 says
// where the body is wrong, and shows example.
func parseBody(raw []byte, example string, parse func(*input.Scanner) error) error {
	text, err := input.Decode(raw)
	if len(text) > maxBodyBytes {
		return tooLarge.errorf("the body is %d bytes as UTF-8, and the limit is %d (4 MiB); send it in several requests", len(text), maxBodyBytes)
	}
	if err == nil {
		s := input.NewScanner(text)
		if s.AtEnd() {
			return badRequest.errorf("the body is empty; a correct body is %s", example)
		}
		if err = parse(s); err == nil {
			err = s.End()
		}
	}
	if err == nil {
		return nil
	}
	if p, ok := errors.AsType[*problem](err); ok && p.kind == tooLarge {
		return p
	}
	if e, ok := errors.AsType[*input.Error](err); ok && e.TooLarge {
		return tooLarge.errorf("%v", err)
	}
	return badRequest.errorf("%v; a correct body is %s", err, example)
}

// readBody reads the request's body, and parses it with read.
func readBody[T any](c *call, example string, read func(*input.Scanner) (T, error)) (parsed T, err error) {
	body, err := c.body()
	if err != nil {
		return parsed, err
	}
	err = parseBody(body, example, func(s *input.Scanner) (err error) {
		parsed, err = read(s)
		return err
	})
	return parsed, err
}

// parseItems reads an array of one to maxItems elements.
func parseItems(s *input.Scanner, field string, read func() error) error {
	count := 0
	err := s.Array(func() error {
		count++
		if count > maxItems {
			return tooLarge.errorf("there are more than %d %s, which is the limit; send them in several requests", maxItems, field)
		}
		return read()
	})
	if err == nil && count == 0 {
		return s.Errorf("'%s' is empty", field)
	}
	return err
}
