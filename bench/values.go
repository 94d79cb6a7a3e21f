package main

import (
	"bytes"
	cryptorand "crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"time"
)

// A value is a JSON string: its writer and its number in hex, then filler. It
// holds no comma, bracket or escape.
const idBytes = 7

// filler is random so that no system gains by compressing it.
var filler = func() []byte {
	const letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	random := rand.New(rand.NewPCG(1, 1))
	text := make([]byte, 4<<20)
	for i := range text {
		text[i] = letters[random.IntN(len(letters))]
	}
	return text
}()

// makeValue overwrites value with a writer's n-th value of that length.
func makeValue(value []byte, writer, n int) {
	id := uint64(writer)<<40 | uint64(n)
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], id)
	value[0], value[len(value)-1] = '"', '"'
	hex.Encode(value[1:], raw[8-idBytes:])
	if rest := value[1+2*idBytes : len(value)-1]; len(rest) > 0 {
		copy(rest, filler[(id*0x9e3779b97f4a7c15>>32)%uint64(len(filler)-len(rest)):])
	}
}

func randomKey() string { return cryptorand.Text() }

// orderedKey begins with the time, as the idempotency keys of paxosd's Go client do.
func orderedKey() string { return strconv.FormatInt(time.Now().UnixMilli(), 16) + randomKey()[:16] }

// A writer appends numbered values and counts those that were acknowledged.
type writer struct {
	conn      client
	id, acked int
	values    [][]byte
	newKey    func() string // nil for no keys
	key       string        // of the last request
	newest    *newest       // nil unless readers look for the values
}

func newWriter(conn client, id, batch, valueBytes int) *writer {
	w := &writer{conn: conn, id: id}
	for range batch {
		w.values = append(w.values, make([]byte, valueBytes))
	}
	return w
}

func (w *writer) appendNext() error {
	for i, value := range w.values {
		makeValue(value, w.id, w.acked+i)
	}
	if w.newKey != nil {
		w.key = w.newKey()
	}
	if err := w.conn.append(w.key, w.values); err != nil {
		return err
	}
	w.acked += len(w.values)
	if w.newest != nil {
		return w.newest.note(w.conn.(rereader), w.values[0])
	}
	return nil
}

// repeatKeyed sends the last request again if it had a key, which must add nothing.
func (w *writer) repeatKeyed() error {
	if w.key == "" {
		return nil
	}
	return w.conn.append(w.key, w.values)
}

// newest is the acknowledged value that comes last in the system's order. A node
// applies in that order, so a read that sees this value sees every acknowledged value.
type newest struct {
	mu      sync.Mutex
	receipt receipt
	value   []byte
}

// note records the value that conn has just appended.
func (n *newest) note(conn rereader, value []byte) error {
	r, err := conn.receipt()
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if r.position >= n.receipt.position {
		n.receipt, n.value = r, bytes.Clone(value)
	}
	return nil
}

// readFrom makes one read, and fails if it is stale.
func (n *newest) readFrom(conn rereader) error {
	n.mu.Lock()
	r, want := n.receipt, n.value
	n.mu.Unlock()
	return conn.reread(r, want)
}

// audit checks that scan gives exactly the acknowledged values, each once,
// unchanged, and in its writer's order. A writer's id is its index.
func audit(writers []*writer, scan func(visit func(value []byte) error) error) error {
	found := make([]int, len(writers))
	want := make([]byte, len(writers[0].values[0]))
	err := scan(func(value []byte) error {
		var id [2]byte
		if len(value) != len(want) {
			return fmt.Errorf("nobody wrote %.40q", value)
		}
		_, err := hex.Decode(id[:], value[1:5])
		w := int(binary.BigEndian.Uint16(id[:]))
		if err != nil || w >= len(writers) {
			return fmt.Errorf("nobody wrote %.40q", value)
		}
		makeValue(want, w, found[w])
		if !bytes.Equal(value, want) {
			return fmt.Errorf("found %.40s in place of %.40s", value, want)
		}
		found[w]++
		return nil
	})
	if err != nil {
		return err
	}
	for i, w := range writers {
		if found[i] != w.acked {
			return fmt.Errorf("client %d had %d values acknowledged, and %d are stored", i, w.acked, found[i])
		}
	}
	return nil
}
