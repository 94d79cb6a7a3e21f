package journal

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/google/go-cmp/cmp"

	"paxosd/acceptor"
	"paxosd/internal/engine/cluster"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/paxos"
)

var (
	ballot = paxos.Ballot{Round: 300, Member: "n2#b", Boot: 2}
	won    = paxos.Value{ID: paxos.ValueID{Origin: "n1#a", Boot: 1, Seq: 9}, Data: []byte("the winner")}
	lost   = paxos.Value{ID: paxos.ValueID{Origin: "n2#b", Boot: 2, Seq: 9}, Data: []byte("the loser")}

	sample = Contents{
		Format: 1,
		Node:   Node{ID: "n1#a", Boot: 3},
		Acceptor: acceptor.State{Promised: ballot, Trimmed: 4, Votes: []paxos.Vote{
			{Slot: 5, Ballot: ballot, Value: won}, {Slot: 6, Ballot: ballot, Value: lost}, {Slot: 7, Ballot: ballot},
		}},
		Chosen: []paxos.Entry{{Slot: 5, Value: won}, {Slot: 6}, {Slot: 7}, {Slot: 8, Value: lost}},
	}
)

func TestWhatIsWrittenComesBackAfterAPowerCut(t *testing.T) {
	dir := simdisk.New(rand.New(rand.NewPCG(1, 1)))
	var j *Journal
	step := func(write func() error, want Contents) {
		t.Helper()
		if err := write(); err != nil {
			t.Fatal(err)
		}
		dir.Crash()
		var got Contents
		var err error
		j, got, err = Open(dir)
		if err != nil || !cmp.Equal(got, want) {
			t.Fatal(err, cmp.Diff(want, got))
		}
	}
	step(func() error { return nil }, Contents{})
	// A log from before its cluster can tell a copy of itself, and then takes the cluster's format.
	step(func() error { return j.Replace(Contents{Node: sample.Node}) }, Contents{Format: 2, Node: sample.Node})
	voted := Contents{Format: 1, Node: sample.Node, Acceptor: sample.Acceptor}
	step(func() error { return j.Replace(Contents{Cluster: "c", Node: sample.Node, Acceptor: sample.Acceptor}) }, voted)
	step(func() error { return j.Append(Contents{Chosen: sample.Chosen}) }, sample)
	// The votes that these records could refer to go with the old segment.
	trimmed := Contents{Format: 1, Node: sample.Node, Chosen: sample.Chosen}
	step(func() error { return j.Replace(trimmed) }, trimmed)

	// What format 1 has no record for is left out of it, and kept from format 2 on.
	more := trimmed
	own, others := paxos.Recall{Ballot: paxos.Ballot{Round: 9, Member: sample.Node.ID}}, paxos.Recall{Era: 4, Ballot: ballot}
	more.Cluster, more.Former, more.Recalls = "c", "n1#z", paxos.Recalls{own}
	more.Marks = []PeerMark{{"n2#b", cluster.Mark{Promised: ballot}}}
	step(func() error { return j.Replace(more) }, trimmed)
	more.Format, more.Ban = 2, VoteBan{cluster.InDoubt, "a reason"}
	step(func() error { return j.Replace(more) }, more)
	more.Marks = []PeerMark{{"n2#b", cluster.Mark{Promised: ballot, Voted: ballot, Slot: 7}}}
	step(func() error { return j.Append(Contents{Marks: more.Marks}) }, more)

	// Likewise for format 3.
	most := more
	most.Recalls, most.Disputed = paxos.Recalls{own, others}, 6
	step(func() error { return j.Append(Contents{Recalls: most.Recalls}) }, more)
	step(func() error { return j.Replace(most) }, more)
	most.Format = 3
	step(func() error { return j.Replace(most) }, most)
	step(func() error { return j.Replace(trimmed) }, Contents{Format: 3, Node: sample.Node, Chosen: sample.Chosen})
}

func TestAChosenValueThatWasVotedForIsWrittenOnce(t *testing.T) {
	if n := bytes.Count(votes{}.encode(nil, sample), won.Data); n != 1 {
		t.Errorf("it is written %d times", n)
	}
}

func TestARecordThatCannotBeUnderstoodIsAnError(t *testing.T) {
	for _, frame := range [][]byte{{tagVoteWon, 5}, {99}} {
		if (votes{}).decode(frame, new(Contents)) == nil {
			t.Errorf("%v was passed over", frame)
		}
	}
}

func TestACopyIsInDoubtUnlessItHasABanAlready(t *testing.T) {
	for ban, want := range map[VoteBan]cluster.Standing{{}: cluster.InDoubt, {cluster.Contradicted, "a reason"}: cluster.Contradicted} {
		random := rand.New(rand.NewPCG(1, 1))
		dir := simdisk.New(random)
		j, _, err := Open(dir)
		if err != nil {
			t.Fatal(err)
		}
		if err := j.Replace(Contents{Format: 2, Node: sample.Node, Ban: ban}); err != nil {
			t.Fatal(err)
		}
		if _, got, err := Open(dir.Copy(random)); err != nil || got.Ban.Standing != want {
			t.Errorf("a copy of a log with the ban %v has %v, %v", ban, got.Ban, err)
		}
	}
}

func TestALargeFrameIsNotKeptInMemory(t *testing.T) {
	j := Journal{votes: votes{}}
	j.frame(Contents{Chosen: []paxos.Entry{{Value: paxos.Value{Data: make([]byte, maxKeptBuffer)}}}})
	if cap(j.buf) > maxKeptBuffer {
		t.Errorf("it keeps %d bytes", cap(j.buf))
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(votes{}.encode(nil, sample))
	f.Fuzz(func(t *testing.T, frame []byte) {
		var first, second Contents
		if (votes{}).decode(frame, &first) != nil {
			return
		}
		err := votes{}.decode(votes{}.encode(nil, first), &second)
		if err != nil || !cmp.Equal(first.Acceptor, second.Acceptor) || len(first.Chosen) != len(second.Chosen) {
			t.Error(err, cmp.Diff(first, second))
		}
	})
}

func TestAnOpenJournalKeepsItsFormatAndItsNodesOwnRecall(t *testing.T) {
	dir := simdisk.New(rand.New(rand.NewPCG(1, 1)))
	own := paxos.Recalls{{Ballot: paxos.Ballot{Round: 9, Member: sample.Node.ID}}}
	j, _, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []Contents{{Node: sample.Node, Cluster: "c", Format: 2}, {Node: sample.Node, Cluster: "c", Recalls: own}} {
		if err := j.Replace(c); err != nil {
			t.Fatal(err)
		}
	}
	if _, got, err := Open(dir); err != nil || got.Format != 2 || !cmp.Equal(got.Recalls, own) {
		t.Errorf("it has %+v, %v", got, err)
	}
}

func TestABanKeepsItsFirstReason(t *testing.T) {
	ban := VoteBan{cluster.InDoubt, "first"}
	if ban.Raise(VoteBan{cluster.InDoubt, "second"}) || ban.Reason != "first" {
		t.Errorf("it is %v", ban)
	}
}
