package paxos

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func TestQuorumMatchesItsNaiveTwinAndAnyTwoMeet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		var members Members
		var tokens []int // the member behind each unit of weight
		for i := range 1 + random.IntN(6) {
			m := Member{ID: NewID(strconv.Itoa(i), []string{"x", "x", "x", ""}[random.IntN(4)]), Weight: random.IntN(4)}
			members = append(members, m)
			if !m.ID.Vacant() {
				tokens = append(tokens, slices.Repeat([]int{i}, m.Weight)...)
			}
		}
		var quorums []int
		for set := range 1 << len(members) {
			margin := 0
			for _, i := range tokens {
				margin += 2*(set>>i&1) - 1
			}
			got := members.Quorum(func(id ID) bool { i, _ := strconv.Atoi(id.Name()); return set>>i&1 == 1 })
			if got != (margin > 0) {
				t.Fatalf("of %v, the set %b is a quorum: %v", members, set, got)
			}
			if got && slices.ContainsFunc(quorums, func(other int) bool { return other&set == 0 }) {
				t.Fatalf("of %v, the quorum %b misses another", members, set)
			}
			if got {
				quorums = append(quorums, set)
			}
		}
	}
}

func TestAScheduleGivesEachSlotItsEra(t *testing.T) {
	s := Schedule{{From: 3, Members: Members{{ID: "old"}}}, {From: 10, Members: Members{{ID: "new"}}}}
	if s.At(2) != nil || !s.At(3).Has("old") || !s.At(9).Has("old") || !s.At(10).Has("new") {
		t.Errorf("slots 2, 3, 9 and 10 have %v, %v, %v and %v", s.At(2), s.At(3), s.At(9), s.At(10))
	}
	if len(s.Since(9)) != 2 || len(s.Since(10)) != 1 {
		t.Errorf("since slot 9 there are %v, and since 10 %v", s.Since(9), s.Since(10))
	}
}

func TestBallotsAreOrderedByRoundThenMemberThenBoot(t *testing.T) {
	ascending := []Ballot{{}, {1, "a", 1}, {1, "a", 2}, {1, "b", 1}, {2, "a", 1}}
	for i, a := range ascending {
		for j, b := range ascending {
			if a.Less(b) != (i < j) {
				t.Errorf("%v < %v is %v", a, b, a.Less(b))
			}
		}
	}
}
