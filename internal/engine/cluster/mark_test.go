package cluster

import (
	"testing"

	"paxosd/paxos"
)

func ballot(round uint64) paxos.Ballot { return paxos.Ballot{Round: round} }

func TestAMarkKeepsTheHighestPromiseAndTheLatestVoteInAnyOrder(t *testing.T) {
	var m Mark
	for _, step := range []struct {
		heard paxos.Body
		want  Mark
	}{
		{paxos.Accepted{Ballot: ballot(2), Slot: 5}, Mark{ballot(2), ballot(2), 5}},
		{paxos.Accepted{Ballot: ballot(2), Slot: 4}, Mark{ballot(2), ballot(2), 5}},
		{paxos.Accepted{Ballot: ballot(1), Slot: 9}, Mark{ballot(2), ballot(2), 5}},
		{paxos.Promise{Ballot: ballot(4)}, Mark{ballot(4), ballot(2), 5}},
		{paxos.Accepted{Ballot: ballot(2), Slot: 6}, Mark{ballot(4), ballot(2), 6}},
		{Heartbeat{Mine: Mark{ballot(3), ballot(3), 1}}, Mark{ballot(4), ballot(3), 1}},
	} {
		m.Note(step.heard)
		if m != step.want {
			t.Fatalf("after %+v the mark is %v, want %v", step.heard, m, step.want)
		}
	}
}
