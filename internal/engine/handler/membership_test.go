package handler

import (
	"fmt"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

func TestAChangeIsAcknowledgedOnceANewQuorumHasStoredEverySlotOfTheOld(t *testing.T) {
	for _, own := range []bool{true, false} {
		r := trio(t)
		r.storeHangs = !own
		change := r.edit(cluster.Set("n4", "n4:1", 1))
		r.run(time.Second)
		again := r.edit(cluster.Set("n4", "n4:1", 1)) // as a client does after a timeout
		r.n2.beat.Stored, r.n3.beat.Stored = paxos.Alpha, paxos.Alpha-1
		if own {
			r.n2.beat.Stored--
		}
		r.run(time.Second)
		r.expectAnswer(errNoAnswer, change, again)
		r.n3.beat.Stored++
		r.run(cluster.HeartbeatInterval)
		r.expectAnswer(nil, change, again)
		r.check(r.status.Applied == paxos.Alpha, "it took %d slots", r.status.Applied)
	}
}

func TestAMemberThatHasBeenRemovedMeanwhileDoesNotCountAsHavingStored(t *testing.T) {
	r := trio(t)
	change := r.edit(cluster.Set("n3", "", 2))
	r.run(time.Second)
	r.n3.silent = true
	r.run(time.Second)
	r.reseat(member(r.h.self), r.n2.Member)
	r.run(time.Second)
	r.check(r.h.peers.Find(r.n3.ID) == nil, "n3 is still a peer")
	r.expectAnswer(errNoAnswer, change)
}

func TestARepeatedRemovalIsNotAnsweredBeforeTheFirstCouldBe(t *testing.T) {
	r := trio(t)
	first := r.edit(cluster.Remove("n3"))
	r.run(time.Second)
	again := r.edit(cluster.Remove("n3"))
	r.run(time.Second)
	r.expectAnswer(errNoAnswer, first, again)
	r.n2.beat.Stored = paxos.Alpha
	r.run(cluster.HeartbeatInterval)
	r.expectAnswer(nil, first)
	r.expectAnswer(cluster.ErrNoSuchMember, again)
}

func TestANodeIsHealingUntilItHasItsSeatBack(t *testing.T) {
	for seat, want := range map[paxos.ID]bool{"n1#other": true, "n1#": false, "n4#x": false} {
		r := outsider(t, "n2:1", member(seat))
		r.n2.silent = true
		r.run(cluster.PeerTimeout)
		r.check(r.status.Healing == want, "beside %s, healing is %v", seat, !want)
		r.n2.silent = false
		r.run(2 * sameNameWait)
		r.check(r.seated() && !r.status.Healing, "beside %s, it waits with %v", seat, r.status.Waiting)
	}
}

func TestANodeThatHasHealedTakesANewSeatOnlyIfItHadNone(t *testing.T) {
	for replaces, joins := range map[paxos.ID]bool{"n1#old": false, "n1#": false, "n1#newcomer": true} {
		r := outsider(t, "n2:1", member("n1#old"))
		r.reseat(r.n2.Member, r.n3.Member)
		r.must(r.open(&Restart{Replaces: replaces}))
		r.deliver()
		r.check(r.status.Healing, "in place of %s, it is not healing", replaces)
		r.run(time.Second)
		r.check(r.seated() == joins, "in place of %s, it waits with %v", replaces, r.status.Waiting)
	}
}

func TestANodeCorrectsAnAddressThatItLearnsOfAsItCatchesUp(t *testing.T) {
	r := trio(t)
	r.n2.first = 1 + paxos.Alpha
	r.reopen()
	r.run(time.Second)
	r.reseat(paxos.Member{ID: r.h.self, Address: "elsewhere:1", Weight: 1}, r.n2.Member, r.n3.Member)
	r.run(time.Second)
	r.check(r.seated(), "the members are %v", r.status.Members)
}

func TestAChangeThatNobodyWaitsForIsForgotten(t *testing.T) {
	r := trio(t)
	change := r.edit(cluster.Set("n3", "", 2))
	r.check(!change.Withdraw(), "it was not proposed")
	r.run(time.Second)
	r.check(len(r.h.membership.pending) == 0, "it still waits")
}

func TestAChangeThatCannotBeMadeIsNotProposed(t *testing.T) {
	r := trio(t)
	r.n3.silent = true
	r.run(time.Second)
	r.expectAnswer(cluster.ErrNoSuchMember, r.edit(cluster.Remove("n9")))
	r.expectAnswer(ErrRefused, r.edit(cluster.Remove("n2")))
	r.check(r.status.Applied == 0, "it took %d slots", r.status.Applied)
}

func TestARemovedMemberIsAPeerUntilItsLastSlotIsApplied(t *testing.T) {
	r := trio(t)
	r.n3.silent = true
	r.run(time.Second)
	r.choose(r.change(member(r.h.self), r.n2.Member, member("n4#x")))
	r.choose(noops(paxos.Alpha - 2)...)
	r.check(r.h.peers.Find(r.n3.ID) != nil && r.h.peers.Find("n4#x") != nil, "an old or a new member is no peer")
	r.choose(noops(1)...)
	r.check(r.h.peers.Find(r.n3.ID) == nil, "n3 is still a peer")
}

// outsider gives n1 in a cluster of n2, n3 and some seats, none of which is its own.
func outsider(t *testing.T, join string, seats ...paxos.Member) *rig {
	r := newRig(t, func(c *Config) { c.Peers, c.Join = nil, join })
	r.enter(cluster.NewestFormat, append(seats, r.n2.Member, r.n3.Member)...)
	return r
}

func (r *rig) seated() bool {
	seat, _ := r.h.replica.Schedule.Latest().Members.Named("n1")
	return seat.ID == r.h.self && seat.Address == r.config.Address
}

func TestANodeTakesAVacantSeatOrWithJoinANewOne(t *testing.T) {
	for name, c := range map[string]struct {
		r       *rig
		waiting string
	}{
		"a vacant seat": {outsider(t, "", member("n1#")), ""},
		"with --join":   {outsider(t, "n2:1"), ""},
		"with neither":  {outsider(t, ""), "not a member: the cluster has no member of this name"},
	} {
		c.r.run(cluster.PeerTimeout)
		c.r.check(says(c.r.status.Waiting, c.waiting) && c.r.seated() == (c.waiting == ""), "%s: it waits with %v", name, c.r.status.Waiting)
	}
}

func TestANodeTakesTheSeatOfTheSameNameOnlyAfterItHasBeenSilent(t *testing.T) {
	r := newRig(t)
	namesake := r.puppet("n1#other")
	namesake.Address, namesake.silent = "elsewhere:1", true
	r.run(time.Minute)
	r.enter(cluster.NewestFormat, namesake.Member, r.n2.Member, r.n3.Member)
	r.run(sameNameWait - cluster.HeartbeatInterval)
	namesake.silent = false
	r.run(3 * sameNameWait)
	r.expectWaiting("another node has this name")
	namesake.silent = true
	r.run(sameNameWait)
	r.check(!r.seated(), "it took the seat too soon")
	r.run(cluster.PeerTimeout + cluster.HeartbeatInterval)
	r.check(r.seated(), "it waits with %v", r.status.Waiting)
}

func TestANodeAsksForItsSeatOnceAndOnlyWhenItCouldFillIt(t *testing.T) {
	for name, c := range map[string]struct {
		arrange func(*rig)
		asks    int
		waiting string
	}{
		"nobody answers":   {func(*rig) {}, 1, "waiting to be admitted"},
		"it is far behind": {func(r *rig) { r.n2.first = paxos.PageSlots + 2 }, 0, "catching up"},
		"it has no quorum": {func(r *rig) { r.n3.silent = true }, 0, "n3 is not"},
		"it drains":        {func(r *rig) { r.ask(Drain) }, 0, "stopping"},
		"it is being removed": {func(r *rig) {
			r.choose(r.change(member(r.h.self), r.n2.Member, r.n3.Member), r.value())
			r.choose(r.change(r.n2.Member, r.n3.Member))
			r.reopen()
		}, 0, "was removed"},
	} {
		t.Run(name, func(t *testing.T) {
			r := outsider(t, "n2:1")
			r.n2.mute, r.n3.mute = true, true
			c.arrange(r)
			r.run(2 * time.Second)
			r.check(len(r.h.clients.reading) == c.asks, "it has asked %d times", len(r.h.clients.reading))
			r.expectWaiting(c.waiting)
			r.check(len(r.h.Yield(nil)) == 0, "its own request would go to the next handler")
		})
	}
}

func TestANodeThatIsRefusedASeatSaysWhyAndPausesBeforeItAsksAgain(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Join = "n2:1" })
	full := paxos.Members{r.n2.Member, r.n3.Member}
	for len(full) < cluster.MaxMembers {
		full = append(full, member(paxos.NewID(fmt.Sprint("vacant", len(full)), "")))
	}
	r.enter(cluster.NewestFormat, full...)
	r.run(4*admissionPause - cluster.HeartbeatInterval)
	r.expectWaiting("not a member: a cluster has at most")
	r.check(len(take[paxos.Probe](r, r.n2.Address)) == 4, "it does not ask once in each pause")
}

func TestAMemberCorrectsItsAddressWhenItStartsAndThenLeavesItToTheOperator(t *testing.T) {
	r := trio(t)
	r.config.Address = "moved:1"
	r.reopen()
	r.run(cluster.PeerTimeout)
	r.check(r.seated(), "its address is not corrected")
	r.n2.beat.Stored, r.n3.beat.Stored = 99, 99
	r.run(time.Second)
	r.expectAnswer(nil, r.edit(cluster.Set("n1", "next:1", 1)))
	r.run(2 * time.Second)
	r.check(!r.seated(), "it has undone the operator's change")
}
