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
	addresses    []string
	defaultReply bool
	patient      bool // a request may wait longer than paxosd's default of 5 s
}

func (l listCluster) dial(ctx context.Context, node int) (client, error) {
	conn, err := dialHTTP(ctx, l.addresses[node])
	c := &listClient{conn: conn, defaultReply: l.defaultReply, appendPath: "/append?tail=0", readPath: "/list?tail=1"}
	if l.defaultReply {
		c.appendPath = "/append"
	} else if l.patient {
		c.appendPath, c.readPath = c.appendPath+"&timeout=1m", c.readPath+"&timeout=1m"
	}
	return c, err
}

func (l listCluster) scan(ctx context.Context, node int, visit func([]byte) error) error {
	body, err := get(ctx, l.addresses[node], "/list")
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
	conn                 *httpConn
	defaultReply         bool
	appendPath, readPath string
	body                 []byte
}

func (c *listClient) append(key string, values [][]byte) error {
	if len(values) == 1 {
		c.body = append(append(append(c.body[:0], `{"value":`...), values[0]...), '}')
	} else {
		c.body = append(c.body[:0], `{"values":[`...)
		for _, value := range values {
			c.body = append(append(c.body, value...), ',')
		}
		c.body = append(c.body[:len(c.body)-1], "]}"...)
	}
	reply, err := c.conn.do(http.MethodPost, c.appendPath, key, c.body)
	if last := values[len(values)-1]; err == nil && c.defaultReply && (len(reply) < defaultTail*len(last) || !endsWith(reply, last)) {
		return fmt.Errorf("the reply is not %d entries that end in %s: %.100s", defaultTail, last, reply)
	}
	return err
}

func (c *listClient) readLast(want []byte) error {
	reply, err := c.conn.do(http.MethodGet, c.readPath, "", nil)
	if err == nil && !endsWith(reply, want) {
		return fmt.Errorf("read %.100s, not %s", reply, want)
	}
	return err
}

func endsWith(reply, value []byte) bool {
	return bytes.HasSuffix(bytes.TrimRight(reply, "]}\n"), value)
}
