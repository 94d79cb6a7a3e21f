package e2e

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"paxosd/internal/testing/proctest"
)

// verify ends a test: appends work at every node, the nodes agree, all that
// clients were told is true of that list, and it was told in a linearizable order.
func (h *history) verify(c proctest.Cluster) {
	h.t.Helper()
	list := h.verifyLong(c)
	check(h.t, linearizable(h.all(), list))
}

// verifyLong leaves out Porcupine, whose memory grows with the square of a history.
func (h *history) verifyLong(c proctest.Cluster) (list []string) {
	h.t.Helper()
	list = h.settle(c)
	check(h.t, truthful(h.all(), list))
	return list
}

// settle appends at every node, and gives the list that they all hold then.
func (h *history) settle(c proctest.Cluster) []string {
	h.t.Helper()
	c.AwaitReady()
	for _, n := range c {
		// A node that was frozen calls itself ready until it hears how far behind it is.
		// A read waits for it to catch up; the result of an append could go with a snapshot.
		n.Get(proctest.Patient("/list?tail=0"), new(page))
		h.add(n, 1, 0)
	}
	// An append whose client gave up may land between two of the reads, so one
	// list may be longer. They must agree as far as both go.
	var longest []string
	for _, n := range c {
		var p page
		n.Get(proctest.Patient("/list"), &p)
		if len(p.List) < len(longest) || !slices.Equal(p.List[:len(longest)], longest) {
			h.t.Fatalf("the %d entries of %s do not begin with the %d of the node before it", len(p.List), n.Name, len(longest))
		}
		longest = p.List
	}
	return longest
}

// truthful checks each reply, and each entry of the final list, against the other.
func truthful(ops []op, list []string) error {
	unclaimed := make(map[string]int, len(list))
	for i, value := range list {
		if first, twice := unclaimed[value]; twice {
			return fmt.Errorf("%.8s is there twice, at %d and %d", value, first, i)
		}
		unclaimed[value] = i
	}
	for _, o := range ops {
		index, there := unclaimed[o.value]
		delete(unclaimed, o.value)
		switch p := o.page; {
		case o.outcome == rejected && there:
			return fmt.Errorf("%.8s was rejected (%v), and is at %d", o.value, o.failure, index)
		case o.outcome != acknowledged:
		case o.value != "" && !there:
			return fmt.Errorf("%.8s was acknowledged at %d, and is lost", o.value, p.Index)
		case o.value != "" && (p.Index != index || p.Length != index+1):
			return fmt.Errorf("%.8s was acknowledged at %d of %d, and is at %d", o.value, p.Index, p.Length, index)
		case p.Length > len(list) || !slices.Equal(p.List, list[p.From:p.Length]):
			return fmt.Errorf("a reply had %.8q from %d of %d, which is no part of the final list", p.List, p.From, p.Length)
		}
	}
	for value, index := range unclaimed {
		return fmt.Errorf("nobody appended %.8s, which is at %d", value, index)
	}
	return nil
}

// A step is an op that took effect, when the list had a certain length.
type step struct {
	appends bool
	length  int
}

// lengthModel is enough for a truthful history: all that it saw are prefixes of one list.
var lengthModel = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, input, _ any) (bool, any) {
		s := input.(step)
		if s.appends {
			return state == s.length, s.length + 1
		}
		return state == s.length, state
	},
	Hash: func(state any) uint64 { return uint64(state.(int)) },
}

// linearizable checks a truthful history. The final list tells which of the unknown
// appends took effect, and those may have done so at any time after they began.
func linearizable(ops []op, list []string) error {
	indexes := make(map[string]int, len(list))
	for i, value := range list {
		indexes[value] = i
	}
	var steps []porcupine.Operation
	for _, o := range ops {
		s := porcupine.Operation{Call: int64(o.start), Return: int64(o.end)}
		switch index, there := indexes[o.value]; {
		case there:
			s.Input = (step{appends: true, length: index})
			if o.outcome == unknown {
				s.Return = math.MaxInt64
			}
		case o.outcome == acknowledged && !o.local:
			s.Input = step{length: o.page.Length}
		default:
			continue
		}
		steps = append(steps, s)
	}
	switch porcupine.CheckOperationsTimeout(lengthModel, steps, proctest.Patience) {
	case porcupine.Ok:
		return nil
	case porcupine.Illegal:
		return errors.New("the history is not linearizable")
	default:
		return fmt.Errorf("no verdict on %d operations in %v", len(steps), proctest.Patience)
	}
}

func TestTheCheckersFindEachKindOfAnomaly(t *testing.T) {
	at := func(o op, start time.Duration) op { o.start, o.end = start, start+1; return o }
	a := op{value: "a", page: page{Index: 0, Length: 1, List: []string{"a"}}}
	b := op{value: "b", page: page{Index: 1, Length: 2, List: []string{"a", "b"}}}
	empty, sawA := op{}, op{page: a.page}
	for _, c := range []struct {
		ops        []op
		list, want string
	}{
		{[]op{at(empty, 0), at(a, 2), at(sawA, 4), at(b, 6), at(op{local: true}, 8)}, "a b", "<nil>"},
		{[]op{at(op{value: "a", outcome: unknown}, 0), at(empty, 2), at(sawA, 4), {value: "b", outcome: unknown}}, "a", "<nil>"},
		{[]op{a}, "a a", "twice"},
		{[]op{a, b}, "a", "lost"},
		{[]op{a, b}, "b a", "and is at 1"},
		{[]op{{value: "a", outcome: rejected}}, "a", "was rejected"},
		{[]op{a}, "a b", "nobody appended"},
		{[]op{a, {page: page{Length: 1, List: []string{"b"}}}}, "a", "no part"},
		{[]op{at(a, 0), at(empty, 2)}, "a", "not linearizable"},
		{[]op{at(b, 0), at(a, 2)}, "a b", "not linearizable"},
		{[]op{at(op{value: "a", outcome: unknown}, 0), at(sawA, 2), at(empty, 4)}, "a", "not linearizable"},
	} {
		err := truthful(c.ops, strings.Fields(c.list))
		if err == nil {
			err = linearizable(c.ops, strings.Fields(c.list))
		}
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("for %+v and the list %q the verdict is %v, want %q", c.ops, c.list, err, c.want)
		}
	}
}
