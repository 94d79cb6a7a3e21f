package handler

import (
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/storage/codec"
	"paxosd/paxos"
)

func TestTheLogIsFetchedFirstFromTheFurthestPeerThatCanBeTrusted(t *testing.T) {
	for name, c := range map[string]struct {
		arrange func(n3 *puppet)
		want    string
	}{
		"n3 is furthest":     {func(*puppet) {}, "n3:1"},
		"n3 is level":        {func(n3 *puppet) { n3.first = 0 }, "n2:1"},
		"n3 does not hear":   {func(n3 *puppet) { n3.beat.Hears = false }, "n2:1"},
		"n3 disagrees":       {func(n3 *puppet) { n3.beat.Differs = true }, "n2:1"},
		"n3 is contradicted": {func(n3 *puppet) { n3.beat.Standing = cluster.Contradicted }, "n2:1"},
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			r.n2.first, r.n3.first, r.sent = 5, 9, nil
			c.arrange(r.n3)
			r.run(3 * time.Second)
			var asked []string
			for _, p := range r.sent {
				if _, ok := p.Body.(paxos.Fetch); ok {
					asked = append(asked, p.address)
				}
			}
			r.check(len(asked) > 1 && asked[0] == c.want && asked[1] == "n2:1", "it asked %v", asked)
		})
	}
}

func TestANodeIsNotReadyWhileAnyPeerIsOverAPageAhead(t *testing.T) {
	r := trio(t)
	r.n2.first, r.n3.first = 1+paxos.PageSlots, 2
	r.run(2 * cluster.HeartbeatInterval)
	r.expectWaiting("")
	r.n2.first++
	r.run(2 * cluster.HeartbeatInterval)
	r.expectWaiting("catching up")
	r.choose(noops(1)...)
	r.run(cluster.HeartbeatInterval)
	r.expectWaiting("")
}

func TestANodeThatStartsFetchesNothingBeforeItsPeersCouldContradictIt(t *testing.T) {
	r := trio(t)
	r.n2.first, r.n3.silent = 9, true
	r.reopen()
	r.run(cluster.PeerTimeout)
	r.check(len(take[paxos.Fetch](r, r.n2.Address)) == 0, "it has asked")
}

// untilFetch lets time pass until n2 is asked for a page, and says how long that took.
func (r *rig) untilFetch() time.Duration {
	r.Helper()
	start := r.now
	for len(take[paxos.Fetch](r, r.n2.Address)) == 0 {
		r.run(10 * time.Millisecond)
		r.check(r.now < start+time.Minute, "it does not ask")
	}
	return r.now - start
}

func TestAPageIsNotAskedForAgainWhileItMayBeCrossingANarrowLink(t *testing.T) {
	const perByte = 2 * time.Microsecond
	// arrive has a long message come in from n2, and gives how often any peer was asked meanwhile.
	arrive := func(r *rig, d time.Duration) int {
		for end := r.now + d; r.now < end; r.run(cluster.HeartbeatInterval) {
			r.hear(r.n2, cluster.Arriving{PerByte: perByte})
		}
		return len(take[paxos.Fetch](r, r.n2.Address)) + len(take[paxos.Fetch](r, r.n3.Address))
	}
	for name, then := range map[string]func(*rig){
		"it comes":                 func(r *rig) { r.choose(noops(1)...); r.check(r.untilFetch() == 0, "the next page waits") },
		"the link falls idle":      func(r *rig) { r.check(r.untilFetch() < 3*time.Second, "it still waits") },
		"other messages never end": func(r *rig) { r.check(arrive(r, maxPageBytes*perByte) == 1, "it does not ask once more") },
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			r.n2.first, r.walHangs = 9, true
			r.untilFetch()
			r.check(arrive(r, 5*time.Second) == 0, "it has asked again")
			then(r)
		})
	}
}

// Until a new node is admitted, its peers also write to the member that had its address.
func TestALongMessageKeepsItsSenderReachableWhicheverIdentityTheLastOneWasFor(t *testing.T) {
	for _, to := range []paxos.ID{"n1#earlier", "", "n9#x"} {
		r := trio(t)
		r.n2.silent = true
		for range 2 * cluster.PeerTimeout / cluster.HeartbeatInterval {
			m := r.from(r.n2, cluster.Arriving{PerByte: time.Microsecond})
			m.To = to
			r.deliver(m)
			r.run(cluster.HeartbeatInterval)
		}
		r.check(r.h.peers.Find(r.n2.ID).Reachable, "after a message for %q, n2 seems gone", to)
	}
	r := trio(t)
	r.deliver(paxos.Message{Cluster: r.h.replica.Cluster, From: "n8#x", To: "n9#x", Address: "n8:1", Body: cluster.Arriving{}})
	r.check(r.h.peers.Find("n8#x") == nil, "a stranger that writes to another node has become a peer")
}

func TestOnlyAPeerThatAsksIsSentTheLog(t *testing.T) {
	r := trio(t, every(10))
	r.choose(noops(20)...)
	r.n2.first = 1
	r.hear(r.n2, paxos.Prepare{Ballot: ballot(1), From: 1})
	r.run(time.Second)
	r.check(len(take[paxos.Chosen](r, r.n2.Address)) == 0, "n2 was sent a page unasked")
	r.hear(r.n2, paxos.Fetch{From: 1})
	r.check(len(take[paxos.Chosen](r, r.n2.Address)) == 1, "n2 was sent no page")
}

func TestWhateverShowsThatASlotIsInUseHasItFinished(t *testing.T) {
	for name, show := range map[string]func(*rig){
		"a heartbeat": func(r *rig) { r.n2.beat.Highest = 2 },
		"a probe":     func(r *rig) { r.hear(r.n2, paxos.Probed{Highest: 2}) },
		"an Accept":   func(r *rig) { r.hear(r.n2, accept(2)) },
		"a promise":   func(r *rig) { r.hear(r.n2, paxos.Promise{Votes: []paxos.Vote{vote(1, 2)}}) },
	} {
		r := trio(t)
		show(r)
		r.run(2 * time.Second)
		r.check(r.status.Applied == 2, "after %s, it has applied slot %d", name, r.status.Applied)
	}
}

func TestACommitSparesAFetch(t *testing.T) {
	r := trio(t)
	r.hear(r.n2, accept(1))
	r.hear(r.n2, paxos.Commit{Ballot: ballot(1), First: 2})
	r.check(r.status.Applied == 1, "the slot is not applied")
}

func TestEveryMessageSaysHowFarItsSenderHasComeAndIsNotKept(t *testing.T) {
	r := trio(t)
	r.choose(noops(2)...)
	r.run(cluster.HeartbeatInterval)
	r.check(r.sent[len(r.sent)-1].First == 3 && len(r.h.out) == 0, "it sent %+v, and keeps %d", r.sent[len(r.sent)-1], len(r.h.out))
}

func TestASlotThatCannotBeAppliedStopsTheNode(t *testing.T) {
	r := trio(t)
	r.choose(paxos.Value{ID: r.value().ID})
	r.expectEnd(codec.ErrMalformed)
}

func TestAForwardedValueIsProposedOnceAndItsSenderToldIfItAsks(t *testing.T) {
	for tell, pages := range map[bool]int{false: 0, true: 1} {
		r := trio(t)
		first := r.value()
		for _, f := range []paxos.Forward{{Value: first, Tell: tell}, {Value: first}, {Value: r.value()}} {
			r.hear(r.n2, f)
		}
		told := take[paxos.Chosen](r, r.n2.Address)
		r.check(r.status.Applied == 2 && len(told) == pages, "it has applied slot %d, and told n2 of %v", r.status.Applied, told)
	}
}

func TestANodeThatMayNeedASnapshotPutsNoRequestInABatch(t *testing.T) {
	paged := func(ago time.Duration) func(*rig) {
		return func(r *rig) { r.n2.first = 99; r.choose(noops(1)...); r.run(ago) }
	}
	for name, c := range map[string]struct {
		arrange func(*rig)
		batched bool
	}{
		"it lags by what is in flight": {func(r *rig) { r.n2.first = 1 + paxos.Alpha; r.run(cluster.HeartbeatInterval) }, true},
		"it lags by more":              {func(r *rig) { r.n2.first = 2 + paxos.Alpha; r.run(cluster.HeartbeatInterval) }, false},
		"a page has come lately":       {paged(cluster.PeerTimeout - 1), true},
		"a page came long ago":         {paged(cluster.PeerTimeout), false},
		"it fetches a snapshot":        {(*rig).fetch, false},
	} {
		r := trio(t)
		c.arrange(r)
		r.check(r.ask(Write).Withdraw() != c.batched, "%s: batched is %v", name, !c.batched)
	}
}

func TestASlotWithAVoteFromAnEarlierLifeIsFinished(t *testing.T) {
	r := trio(t)
	r.effect(accept(2))
	r.reopen()
	r.run(2 * time.Second)
	r.check(r.status.Applied == 2, "it has applied slot %d", r.status.Applied)
}
