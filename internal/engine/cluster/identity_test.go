package cluster

import (
	"testing"

	"paxosd/paxos"
)

func TestOnlyALaterFoundingByTheSameNamesAtTheSameAddressesRepeatsACluster(t *testing.T) {
	charter := func(millis ...uint64) (c Charter) {
		for i, name := range []string{"n1", "n2", "n3"} {
			c.Founders = append(c.Founders, paxos.Member{ID: NewID(name, 7, millis[i]), Address: name + ":1", Weight: 1})
		}
		return c
	}
	first, second := charter(100, 101, 102), charter(200, 201, 202)
	elsewhere, restored, released := charter(100, 101, 102), second, charter(0, 0, 0)
	elsewhere.Founders[2].Address = "n3:2"
	renamed := charter(100, 101, 102)
	renamed.Founders[2].ID = NewID("other", 7, 102)
	restored.Base = Base{Slot: 9}
	for i, m := range released.Founders {
		released.Founders[i].ID = paxos.NewID(m.ID.Name(), "ffffffffffffffff")
	}
	for name, c := range map[string]struct {
		ours, theirs Charter
		want         bool
	}{
		"a second founding":          {second, first, true},
		"one with a wrong clock":     {charter(1, 201, 202), first, true},
		"another with a wrong clock": {charter(201, 1, 202), first, true},
		"one in the same moment":     {charter(99, 101, 102), first, true},
		"other names":                {second, renamed, false},
		"of a cluster of format 1":   {second, released, true},
		"the first founding":         {first, second, false},
		"the same":                   {first, first, false},
		"a stranger":                 {second, elsewhere, false},
		"a restore":                  {restored, first, false},
	} {
		if got := c.ours.Repeats(c.theirs); got != c.want {
			t.Errorf("%s: %v", name, got)
		}
	}
}
