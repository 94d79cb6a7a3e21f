package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
)

// defaultTail is how many entries paxosd's default reply holds.
const defaultTail = 1000

// A listCluster speaks paxosd's API, as the raft server and the ceiling do too.
type listCluster struct {
	addresses    []string // the clients are dealt out over these
	defaultReply bool
}

func (l listCluster) dial(ctx context.Context, i int) (client, error) {
	conn, err := dialHTTP(ctx, l.addresses[i%len(l.addresses)])
	return &listClient{conn: conn, defaultReply: l.defaultReply}, err
}

func (l listCluster) scan(ctx context.Context, visit func([]byte) error) error {
	body, err := get(ctx, l.addresses[0], "/list")
	if err != nil {
		return err
	}
	defer body.Close()
	return scanList(body, visit)
}

// scanList splits the one array in r at its commas, which no value holds.
// encoding/json would take longer over millions of values than the round did.
func scanList(r io.Reader, visit func([]byte) error) error {
	in := bufio.NewReaderSize(r, 64<<10)
	if _, err := in.ReadSlice('['); err != nil {
		return err
	}
	for {
		item, err := in.ReadSlice(',')
		if last, _, closed := bytes.Cut(item, []byte("]")); closed && len(last) == 0 {
			return nil
		} else if closed {
			return visit(last)
		}
		if err != nil {
			return fmt.Errorf("the list breaks off: %w", err)
		}
		if err := visit(item[:len(item)-1]); err != nil {
			return err
		}
	}
}

type listClient struct {
	conn         *httpConn
	defaultReply bool
	body         []byte
}

func (c *listClient) append(values [][]byte) error {
	if len(values) == 1 {
		c.body = append(append(append(c.body[:0], `{"value":`...), values[0]...), '}')
	} else {
		c.body = append(c.body[:0], `{"values":[`...)
		for _, value := range values {
			c.body = append(append(c.body, value...), ',')
		}
		c.body = append(c.body[:len(c.body)-1], "]}"...)
	}
	if !c.defaultReply {
		_, err := c.conn.do(http.MethodPost, "/append?tail=0", c.body)
		return err
	}
	reply, err := c.conn.do(http.MethodPost, "/append", c.body)
	if last := values[len(values)-1]; err == nil && (len(reply) < defaultTail*len(last) || !endsWith(reply, last)) {
		return fmt.Errorf("the reply is not %d entries that end in %s: %.100s", defaultTail, last, reply)
	}
	return err
}

func (c *listClient) readLast(want []byte) error {
	reply, err := c.conn.do(http.MethodGet, "/list?tail=1", nil)
	if err == nil && !endsWith(reply, want) {
		return fmt.Errorf("read %.100s, not %s", reply, want)
	}
	return err
}

func endsWith(reply, value []byte) bool {
	return bytes.HasSuffix(bytes.TrimRight(reply, "]}\n"), value)
}
