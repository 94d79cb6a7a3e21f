package handler

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"paxosd/acceptor"
	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// recalling gives a node that has applied two slots, and has just sent a Recall under the ballot.
func recalling(t *testing.T) (*rig, paxos.Ballot) {
	r := trio(t)
	r.choose(noops(2)...)
	r.loseQuorum()
	r.n3.beat.Mine.Promised = ballot(70)
	r.doubt()
	r.run(cluster.PeerTimeout)
	return r, r.nextRecall(ballot(70))
}

// nextRecall expects that one attempt has begun, above a ballot.
func (r *rig) nextRecall(above paxos.Ballot) paxos.Ballot {
	r.Helper()
	first, second := take[cluster.Recall](r, r.n2.Address), take[cluster.Recall](r, r.n3.Address)
	r.check(len(first) == 1 && cmp.Equal(first, second) && above.Less(first[0].Ballot), "it sent %v and %v, after %v", first, second, above)
	return first[0].Ballot
}

func (r *rig) tell(p *puppet, b paxos.Ballot, from, until paxos.Slot, votes ...paxos.Vote) {
	r.hear(p, cluster.Recalled{Promise: paxos.Promise{Ballot: b, From: from, Until: until, Votes: votes}})
}

func vote(round uint64, slot paxos.Slot) paxos.Vote {
	return paxos.Vote{Slot: slot, Ballot: ballot(round), Value: paxos.Value{ID: paxos.ValueID{Origin: "n2#x", Boot: 9000, Seq: round}, Data: []byte{0}}}
}

func TestARecallTakesUpTheHighestVoteInEachSlotFromEveryPageOfEveryVoter(t *testing.T) {
	r, b := recalling(t)
	lost, older := vote(6, 6), vote(7, 7)
	lost.Value.ID, older.Value.ID = paxos.ValueID{Origin: r.h.self, Boot: 5000, Seq: 1}, paxos.ValueID{Origin: r.h.self, Boot: 1, Seq: 1}

	r.tell(r.n2, b, 3, 0, vote(9, 3), vote(1, 4))
	r.tell(r.n3, ballot(1), 3, 0)
	r.tell(r.n3, b, 4, 0) // it has trimmed slot 3
	r.tell(r.puppet("stranger#x"), b, 0, 0, vote(20, 3))
	r.run(recallTimeout / 2)
	r.tell(r.n3, b, 3, 5, vote(8, 3), vote(5, 4))
	r.run(recallTimeout * 3 / 4)
	asked := take[cluster.Recall](r, r.n3.Address)
	r.check(r.err == nil && len(asked) == 1 && asked[0].Prepare == paxos.Prepare{Ballot: b, From: 5}, "it asked for %v, and ended with %v", asked, r.err)
	r.tell(r.n3, b, 5, 0, vote(2, 5), lost, older)

	r.reopen()
	saved := r.saved()
	want := acceptor.State{Promised: b, Trimmed: 2, Votes: []paxos.Vote{vote(9, 3), vote(5, 4), vote(2, 5), lost, older}}
	r.check(cmp.Equal(saved.Acceptor, want), "%s", cmp.Diff(want, saved.Acceptor))
	r.check(saved.Node.Boot == 5000+lostBoots+1 && len(saved.Chosen) == 0, "it is in life %d, and keeps %v", saved.Node.Boot, saved.Chosen)

	// A vote that only it had cast is gone for good, and is no cause for another doubt.
	r.n2.beat.Yours = cluster.Mark{Voted: ballot(10), Slot: 9}
	r.run(cluster.PeerTimeout)
	r.expectStanding(cluster.Good)
}

func TestARecallBeginsAgainAfterSilenceARefusalOrALostVoter(t *testing.T) {
	r, b := recalling(t)
	r.run(recallTimeout)
	r.nextRecall(b)

	r.hear(r.n2, paxos.Refusal{Promised: ballot(1)}) // of an earlier attempt
	r.run(cluster.PeerTimeout)
	r.check(len(take[cluster.Recall](r, r.n2.Address)) == 0, "it did not wait for answers")
	r.hear(r.n2, paxos.Refusal{Promised: ballot(99)})
	r.run(cluster.PeerTimeout)
	b = r.nextRecall(ballot(99))

	r.tell(r.n2, b, 3, 0)
	r.n2.beat.Standing = cluster.Starting
	r.run(cluster.HeartbeatInterval)
	r.n2.beat.Standing = cluster.Good
	r.run(cluster.HeartbeatInterval)
	r.nextRecall(ballot(99))
}

func TestAnswersToARecallThatIsOverAreIgnored(t *testing.T) {
	r, b := recalling(t)
	r.n3.beat.Standing = cluster.Starting
	r.run(cluster.HeartbeatInterval)
	r.tell(r.n2, b, 3, 0)
	r.tell(r.n3, b, 3, 0)
	r.hear(r.n2, paxos.Refusal{Promised: ballot(99)})
	r.must(r.err)
	r.expectStanding(cluster.InDoubt)
}
