package journal

import (
	"encoding/hex"
	"testing"

	"github.com/google/go-cmp/cmp"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// The stored sets of internal/testing/e2e come from a node that serves, so they hold no ban
// and no dispute. This frame was written at format 3, and must be read for ever.
func TestAFrameOfFormat3WithABanAndADisputeIsStillRead(t *testing.T) {
	const stored = "0808696e5f646f756274056d6f7665640d07ac02046e322362020c90030a046e312361ac02046e3223620205046e312361018f03"
	want := Contents{
		Ban:      VoteBan{cluster.InDoubt, "moved"},
		Recalls:  paxos.Recalls{{Era: 7, Ballot: ballot}},
		Disputed: 400,
		Marks:    []PeerMark{{"n1#a", cluster.Mark{Promised: ballot, Voted: paxos.Ballot{Round: 5, Member: "n1#a", Boot: 1}, Slot: 399}}},
	}
	frame, err := hex.DecodeString(stored)
	if err != nil {
		t.Fatal(err)
	}
	var got Contents
	if err := (votes{}).decode(frame, &got); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}
