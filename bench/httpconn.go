package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
)

// An httpConn is one keep-alive HTTP/1.1 connection. The generator shares its
// cores with the servers, and net/http's client would use as much CPU as a
// server does. An httpConn makes one write for a request and allocates nothing.
type httpConn struct {
	conn       net.Conn
	host       string
	in         *bufio.Reader
	out, reply []byte
}

func dialHTTP(ctx context.Context, address string) (*httpConn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	return &httpConn{conn: conn, host: address, in: bufio.NewReaderSize(conn, 32<<10)}, nil
}

// do fails unless the status is 200. The idempotency key may be empty. The reply
// is valid until the next call.
func (c *httpConn) do(method, path, key string, body []byte) ([]byte, error) {
	c.out = c.out[:0]
	for _, text := range [...]string{method, " ", path, " HTTP/1.1\r\nHost: ", c.host} {
		c.out = append(c.out, text...)
	}
	if key != "" {
		c.out = append(append(c.out, "\r\nIdempotency-Key: "...), key...)
	}
	if len(body) > 0 {
		c.out = strconv.AppendInt(append(c.out, "\r\nContent-Length: "...), int64(len(body)), 10)
	}
	c.out = append(append(c.out, "\r\n\r\n"...), body...)
	if _, err := c.conn.Write(c.out); err != nil {
		return nil, err
	}
	status, err := c.readReply()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w", method, path, err)
	}
	if status != http.StatusOK {
		return nil, fmt.Errorf("%s %s: status %d: %.300s", method, path, status, bytes.TrimSpace(c.reply))
	}
	return c.reply, nil
}

// readReply recognises header names only as Go's server capitalises them.
func (c *httpConn) readReply() (status int, err error) {
	line, err := c.line()
	if err != nil {
		return 0, err
	}
	code, ok := bytes.CutPrefix(line, []byte("HTTP/1.1 "))
	status, err = strconv.Atoi(string(code[:min(3, len(code))]))
	if !ok || err != nil {
		return 0, fmt.Errorf("%q is no status line", line)
	}
	var length []byte
	var chunked bool
	for len(line) > 0 {
		line, err = c.line()
		if err != nil {
			return 0, err
		}
		if digits, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
			length = append(c.out[:0], digits...)
		}
		chunked = chunked || string(line) == "Transfer-Encoding: chunked"
	}
	c.reply = c.reply[:0]
	if chunked {
		return status, c.readChunks()
	}
	_, err = c.readBody(length, 10)
	return status, err
}

func (c *httpConn) readChunks() error {
	for {
		line, err := c.line()
		if err != nil {
			return err
		}
		n, err := c.readBody(line, 16)
		if err != nil {
			return err
		}
		// An empty line ends a chunk, and the trailers after the last one.
		for more := true; more; more = len(line) > 0 {
			line, err = c.line()
			if err != nil {
				return err
			}
		}
		if n == 0 {
			return nil
		}
	}
}

// readBody adds to the reply as many bytes as digits says.
func (c *httpConn) readBody(digits []byte, base int) (int, error) {
	n, err := strconv.ParseUint(string(digits), base, 30)
	if err != nil {
		return 0, fmt.Errorf("the reply's length: %w", err)
	}
	have := len(c.reply)
	c.reply = slices.Grow(c.reply, int(n))[:have+int(n)]
	return io.ReadFull(c.in, c.reply[have:])
}

func (c *httpConn) line() ([]byte, error) {
	line, err := c.in.ReadSlice('\n')
	return bytes.TrimSuffix(line, []byte("\r\n")), err
}

// get makes one request outside the measurement. The caller closes the body.
func get(ctx context.Context, address, path string) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+path, nil)
	if err != nil {
		return nil, err
	}
	reply, err := (&http.Transport{DisableKeepAlives: true, DisableCompression: true}).RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if reply.StatusCode != http.StatusOK {
		defer reply.Body.Close()
		text, _ := io.ReadAll(reply.Body)
		return nil, fmt.Errorf("GET %s: %s: %.300s", path, reply.Status, bytes.TrimSpace(text))
	}
	return reply.Body, nil
}

// probe fails unless path answers 200.
func probe(ctx context.Context, address, path string) error {
	body, err := get(ctx, address, path)
	if err != nil {
		return err
	}
	return body.Close()
}

func awaitReady(ctx context.Context, addresses []string) error {
	for _, address := range addresses {
		if err := await(ctx, func() error { return probe(ctx, address, "/readyz") }); err != nil {
			return err
		}
	}
	return nil
}
