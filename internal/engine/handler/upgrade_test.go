package handler

import (
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

func TestTheFormatRisesOnlyWhenEveryMemberIsHeardToSupportIt(t *testing.T) {
	for name, c := range map[string]struct {
		arrange func(*rig)
		want    uint64
	}{
		"all support it":        {func(*rig) {}, 3},
		"one does not":          {func(r *rig) { r.n3.beat.Format = 0 }, 1},
		"one supports format 2": {func(r *rig) { r.n3.beat.Format = 2 }, 1},
		"one is not reachable":  {func(r *rig) { r.n3.beat.Hears = false }, 1},
		"one that joins does not": {func(r *rig) {
			r.puppet("n4#x").beat.Format = 0
			r.choose(r.change(member(r.h.self), r.n2.Member, r.n3.Member, member("n4#x")))
		}, 1},
		"this node is no member": {func(r *rig) { r.choose(r.change(r.n2.Member, r.n3.Member)) }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			r := ofFormat(t, 0)
			c.arrange(r)
			r.run(time.Second)
			r.check(r.status.Format == c.want && r.saved().Format == c.want, "the format is %d, and %d in the log", r.status.Format, r.saved().Format)
			r.check(r.status.Commands == 1 || c.want == 1, "it took %d commands", r.status.Commands)
		})
	}
}

func TestAnUpgradeThatAChangeHasOvertakenIsProposedAgain(t *testing.T) {
	r := ofFormat(t, 0)
	r.n2.mute, r.n3.mute = true, true
	r.run(cluster.PeerTimeout)
	r.choose(r.change(member(r.h.self), r.n2.Member))
	// The first is made by now, under the old membership.
	r.n2.mute = false
	r.run(2 * time.Second)
	r.check(r.status.Format == cluster.NewestFormat, "the format is %d", r.status.Format)
}

func TestAPeerOfFormat1IsSentNothingThatItDoesNotKnow(t *testing.T) {
	r := ofFormat(t, 0)
	r.n3.beat.Format = 0
	r.hear(r.n2, paxos.Fetch{From: 1})
	r.check(!r.lastBeat(r.n2).Hears, "n2 is said to be heard before its format is known")
	r.run(2 * cluster.HeartbeatInterval)
	r.check(r.lastBeat(r.n2).Clock != 0 && r.lastBeat(r.n3).Clock == 0, "the clock is not sent to n2 alone")

	r = ofFormat(t, 2)
	r.check(r.lastBeat(r.n3).Clock != 0, "in a cluster of format 2, a peer is taken for an older one")
}

func TestAnUpgradeThatWouldHaveToWaitIsNotBegunSinceAMemberMayGoBackMeanwhile(t *testing.T) {
	for name, arrange := range map[string]func(*rig){
		"no quorum": func(r *rig) { r.n2.beat.Standing, r.n3.beat.Standing = cluster.Stalled, cluster.Stalled },
		"behind":    func(r *rig) { r.n2.first = 99 },
	} {
		r := ofFormat(t, 0)
		arrange(r)
		r.run(time.Second)
		r.check(!r.h.membership.upgrading, "%s: it has begun", name)
	}
}
