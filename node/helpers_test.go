package node_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"paxosd/internal/testing/nodetest"
	"paxosd/internal/testing/proctest"
	"paxosd/node"
	"paxosd/rsm"
)

func TestMain(m *testing.M) {
	proctest.MostlyWaiting()
	m.Run()
}

// logMachine stores each command under the next number, and gives that number.
func logMachine(tx rsm.Tx, command []byte) ([]byte, error) {
	length, _ := strconv.Atoi(string(tx.Get("length")))
	tx.Set(fmt.Sprintf("entry/%09d", length), command)
	tx.Set("length", strconv.AppendInt(nil, int64(length+1), 10))
	if string(command) == "refuse" {
		return nil, errors.New("as you wish")
	}
	return strconv.AppendInt(nil, int64(length), 10), nil
}

func inMode(mode node.Mode) func(*node.Config) {
	return func(c *node.Config) { c.Machine, c.Mode, c.CheckpointSlots = logMachine, mode, 10 }
}

var leaderless = inMode(node.Leaderless)

func inBothModes(t *testing.T, size int, test func(*testing.T, *nodetest.Cluster)) {
	t.Parallel()
	for _, mode := range []node.Mode{node.Leaderless, node.Leader} {
		t.Run(mode.String(), func(t *testing.T) {
			t.Parallel()
			test(t, nodetest.Start(t, size, inMode(mode)))
		})
	}
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// patient is for requests that must succeed.
func patient(t *testing.T) context.Context { return within(t, 30*time.Second) }

// brief is for requests that must not.
func brief(t *testing.T) context.Context { return within(t, 200*time.Millisecond) }

func add(t *testing.T, n *node.Node, values ...string) {
	t.Helper()
	for _, value := range values {
		if _, err := n.Invoke(patient(t), []byte(value)); err != nil {
			t.Fatalf("adding %q at %s: %v", value, n.Status().Name, err)
		}
	}
}

func numbers(n int) (values []string) {
	for i := range n {
		values = append(values, strconv.Itoa(i))
	}
	return values
}

func into(values *[]string) func(rsm.View) error {
	return func(v rsm.View) error {
		for _, value := range v.Scan("entry/", "entry0") {
			*values = append(*values, string(value))
		}
		return nil
	}
}

func read(t *testing.T, n *node.Node) (values []string) {
	t.Helper()
	if err := n.Read(patient(t), into(&values)); err != nil {
		t.Fatalf("reading at %s: %v", n.Status().Name, err)
	}
	return values
}

func expect(t *testing.T, n *node.Node, want ...string) {
	t.Helper()
	if got := read(t, n); !slices.Equal(got, want) {
		t.Fatalf("%s has %q, want %q", n.Status().Name, got, want)
	}
}

func expectError(t *testing.T, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) || errors.Is(err, node.ErrUnknown) != errors.Is(kind, node.ErrUnknown) {
		t.Fatalf("got the error %v, want one of the kind %q", err, kind)
	}
}

func noQuorum(s node.Status) bool { return errors.Is(s.Waiting, node.ErrNoQuorum) }
