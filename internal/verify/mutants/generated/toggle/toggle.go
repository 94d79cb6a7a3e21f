// Package toggle is what rewritten code calls to learn whether a mutant is in force.
package toggle

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"strings"
)

const (
	// Active names the variable that lists the numbers of the mutants in force.
	Active = "PAXOSD_MUTANTS"
	// Watch names the variable that has each mutant print Reached and its number,
	// the first time that it would have made a difference.
	Watch   = "PAXOSD_MUTANTS_WATCH"
	Reached = "reached mutant "
)

const (
	off = iota
	active
	watched
)

var states = load()

func load() (states [1 << 16]uint8) {
	if os.Getenv(Watch) != "" {
		for id := range states {
			states[id] = watched
		}
	}
	for field := range strings.FieldsSeq(os.Getenv(Active)) {
		id, err := strconv.Atoi(field)
		if err != nil {
			panic(err)
		}
		states[id] = active
	}
	return states
}

// On reports whether a mutant is in force. It is called only where that makes a difference.
func On(id uint16) bool { return states[id] != off && consult(id) }

func consult(id uint16) bool {
	if states[id] == watched {
		states[id] = off
		fmt.Printf("%s%d\n", Reached, id)
	}
	return states[id] == active
}

// Less is a < b, or a <= b in the mutant.
func Less[T cmp.Ordered](id uint16, a, b T) bool { return a < b || a == b && On(id) }

// Greater is a > b, or a >= b in the mutant.
func Greater[T cmp.Ordered](id uint16, a, b T) bool { return Less(id, b, a) }

// Min is min(a, b). Mutant id leaves out a, and the next one b.
func Min[T cmp.Ordered](id uint16, a, b T) T { return without(id, min(a, b), a, b) }

// Max is Min for max(a, b).
func Max[T cmp.Ordered](id uint16, a, b T) T { return without(id, max(a, b), a, b) }

func without[T comparable](id uint16, result, a, b T) T {
	switch {
	case result != b && On(id):
		return b
	case result != a && On(id+1):
		return a
	}
	return result
}

// A Target is the left side of an assignment. It takes two calls, so that the right
// side need only be assignable to it.
type Target[T any] struct {
	id  uint16
	old T
}

// Holding makes the Target that has the value old.
func Holding[T any](id uint16, old T) Target[T] { return Target[T]{id, old} }

// Gets gives value, or the old one in the mutant.
func (t Target[T]) Gets(value T) T {
	if On(t.id) {
		return t.old
	}
	return value
}
