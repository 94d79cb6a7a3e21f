package paxos

import "testing"

func TestABootNumberIsShownAsItsCountOfStarts(t *testing.T) {
	n2 := NewID("n2", "x")
	for _, c := range []struct {
		boot          uint64
		ballot, value string
	}{
		{1, "7.n2", "n2/1/40"},
		{2, "7.n2/2", "n2/2/40"},
		{1<<32 - 1, "7.n2/4294967295", "n2/4294967295/40"},
		{3 << 32, "7.n2/3", "n2/3/40"},
		{3<<32 | 0xfedcba98, "7.n2/3", "n2/3/40"},
	} {
		if got := (Ballot{Round: 7, Member: n2, Boot: c.boot}).String(); got != c.ballot {
			t.Errorf("boot %#x gives the ballot %s, want %s", c.boot, got, c.ballot)
		}
		if got := (ValueID{Origin: n2, Boot: c.boot, Seq: 40}).String(); got != c.value {
			t.Errorf("boot %#x gives the value %s, want %s", c.boot, got, c.value)
		}
	}
}

func TestTheZeroBallotIsShownAsZero(t *testing.T) {
	if got := (Ballot{}).String(); got != "0" {
		t.Errorf("it is shown as %s", got)
	}
}
