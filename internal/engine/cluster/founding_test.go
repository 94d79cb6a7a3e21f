package cluster

import (
	"slices"
	"strings"
	"testing"

	"paxosd/paxos"
)

var backup = Base{Slot: 9, Hash: 1}

// founding gives the founder a of the founders a and b.
func founding(base Base) *Founding {
	return NewFounding("a#1", "a", map[string]string{"a": "an alias", "b": "b"}, base)
}

func TestAClusterIsFoundedOnlyWhenEveryFounderSaysTheSame(t *testing.T) {
	both := members("a#1", "b#1")
	for _, c := range []struct {
		from     paxos.ID
		hello    Hello
		obstacle string
	}{
		{"stranger#1", Hello{Founders: both}, "waiting for b"},
		{"a#2", Hello{Founders: both}, "waiting for b"},
		{"b#1", Hello{}, "waiting for b"}, // it only joins
		{"b#1", Hello{Founders: both, Base: backup}, "b and this node were not restored from the same backup"},
		{"b#1", Hello{Founders: members("b#1")}, "b has other founders (b) than this node (a and b)"},
		{"b#1", Hello{Founders: members("a#old", "b#1")}, "waiting for all founders to hear one another"},
	} {
		f := founding(Base{})
		f.OnHello(c.from, c.from.Name(), c.hello)
		if _, ok := f.Charter(); ok || !strings.HasSuffix(f.Obstacle(), c.obstacle) {
			t.Errorf("after %+v from %s: founded is %v, and the obstacle %q", c.hello, c.from, ok, f.Obstacle())
		}
		f.OnHello("b#1", "b", Hello{Founders: both})
		if charter, ok := f.Charter(); !ok || !slices.Equal(charter.Founders, both) {
			t.Errorf("after %+v from %s, and then agreement: %v", c.hello, c.from, f.Hello())
		}
	}
}

func TestAFounderRepeatsItsHelloOnlyWhenItHasLearnedSomething(t *testing.T) {
	f, hello := founding(Base{}), Hello{Founders: members("b#1")}
	got := []bool{f.OnHello("b#1", "b", hello), f.OnHello("b#1", "b", hello), f.OnHello("b#1", "moved", hello), f.OnHello("b#2", "moved", hello)}
	if !slices.Equal(got, []bool{true, false, true, true}) {
		t.Errorf("changed: %v", got)
	}
}

func TestAClusterBeginsWithAFormatThatEveryFounderSupports(t *testing.T) {
	for theirs, want := range map[uint64]uint64{0: 0, NewestFormat: NewestFormat, NewestFormat + 1: NewestFormat} {
		f := founding(Base{})
		f.OnHello("b#1", "b", Hello{Founders: members("a#1", "b#1"), Format: theirs})
		if charter, _ := f.Charter(); charter.Format != want {
			t.Errorf("with a founder of format %d, the cluster has format %d", theirs, charter.Format)
		}
	}
}

// Nodes of different releases must work out the same ID.
func TestTheIDOfACharterNeverChanges(t *testing.T) {
	for format, want := range []string{"d40212f93efb2099", "d40212f93efb2099", "cc85adfb0b702948"} {
		if got := (Charter{members("a#1", "b#1"), backup, uint64(format)}).ID(); got != want {
			t.Errorf("with format %d it is %s", format, got)
		}
	}
}

func TestARestoredNodeEntersOnlyTheClusterFoundedOnItsBackup(t *testing.T) {
	for _, c := range []struct {
		ours, theirs Base
		want         bool
	}{{Base{}, backup, true}, {backup, backup, true}, {backup, Base{}, false}, {backup, Base{Slot: 9, Hash: 2}, false}} {
		f := founding(c.ours)
		entered := f.OnWelcome(Welcome{Charter: Charter{Founders: members("b#1"), Base: c.theirs}})
		if entered != c.want || strings.Contains(f.Obstacle(), "backup") == c.want {
			t.Errorf("from %v into %v: entered is %v, and the obstacle %q", c.ours, c.theirs, entered, f.Obstacle())
		}
	}
	if founding(Base{}).OnWelcome(Welcome{}) {
		t.Error("it entered a cluster with no founders")
	}
}

func TestANodeThatJoinsOrIsCalledForFoundsNothing(t *testing.T) {
	missed := NewFounding("a#1", "a", map[string]string{"a": "a"}, Base{})
	missed.OnKnownAsMember()
	for _, f := range []*Founding{missed, NewFounding("a#1", "a", nil, Base{})} {
		if _, ok := f.Charter(); ok || !strings.Contains(f.Obstacle(), "to join") {
			t.Errorf("founded is %v, and the obstacle %q", ok, f.Obstacle())
		}
	}
}
