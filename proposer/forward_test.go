package proposer

import (
	"slices"
	"testing"
	"time"

	"paxosd/paxos"
)

func TestAValueThatComesTwiceIsPassedOnOnce(t *testing.T) {
	r := following()
	r.hear("c", paxos.Forward{Value: value("c", 1)})
	r.hear("c", paxos.Forward{Value: value("c", 1)})
	expectForwards(t, r.pass(0), "c/1/1 to b")
}

func TestAnOverdueValueGoesToItsProposerAgainAndToNoMemberWithoutAVote(t *testing.T) {
	r := following()
	r.world.Schedule = paxos.Schedule{{From: 1, Members: append(members("a", "b"), paxos.Member{ID: "c"})}}
	r.waiting = []paxos.Value{value("a", 1)}
	expectForwards(t, r.pass(9*(forwardSlack+minTimeout)), slices.Repeat([]string{"a/1/1 to b"}, 10)...)
}

func TestAValueGoesOnlyToAKnownProposerAtFirst(t *testing.T) {
	r := following()
	r.world.Schedule = paxos.Schedule{{From: 1, Members: members("a", "c")}}
	r.waiting = []paxos.Value{value("a", 1)}
	expectForwards(t, r.pass(0), "a/1/1 to b")
}

func TestWithNoProposerInReachANodeRelaysOnlyItsOwnValuesAndOnce(t *testing.T) {
	r := newRig(false)
	r.world.Behind, r.unreachable, r.waiting = true, "c", []paxos.Value{value("a", 1)}
	r.hear("d", paxos.Forward{Value: value("d", 1)})
	expectForwards(t, r.pass(0), "a/1/1 to b, tell")
	expectForwards(t, r.pass(time.Millisecond))
}

func TestANodeThatIsNoMemberAsksEvenTheProposerToTellItTheOutcome(t *testing.T) {
	r := following()
	r.world.Schedule = paxos.Schedule{{From: 1, Members: members("b")}}
	r.waiting = []paxos.Value{value("a", 1)}
	expectForwards(t, r.pass(0), "a/1/1 to b, tell")
}
