package handler

import (
	"bytes"
	"log/slog"
	"regexp"
	"slices"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

func TestTheStatusTellsWhoWonTheLastSlotsAndHowFarEachPeerHasCome(t *testing.T) {
	r := trio(t)
	r.fetch()
	r.deliver(paxos.Message{Body: Transfer{Snapshot: r.snapshot(noops(3)...)}})
	command := replica.Command{Kind: replica.Invoke}
	r.choose(r.value(command, command), r.change(member(r.h.self), r.n2.Member, r.n3.Member, member("n4#x")))
	r.n2.first, r.n3.first = 7, 2
	r.run(cluster.HeartbeatInterval)
	s := r.status
	r.check(s.Self == r.h.self && s.Hash == r.h.replica.Hash, "it is %q, with the hash %d", s.Self, s.Hash)
	r.check(slices.Equal(s.Recent(), []SlotStatus{{4, r.n2.ID, 2}, {5, r.n2.ID, 1}}) && s.Commands == 3, "%d commands, in %v", s.Commands, s.Recent())
	r.check(len(s.Members) == 4 && s.Quorum && slices.Equal(s.Peers, []PeerStatus{
		{r.n2.ID, "n2:1", true, 6, 0, 3, ""}, {r.n3.ID, "n3:1", true, 1, 4, 3, ""}, {"n4#x", "n4:1", false, 0, 5, 0, ""},
	}), "the peers are %v", s.Peers)
}

func TestTheStatusTellsHowFarTheClockAndLogTimeAreOff(t *testing.T) {
	r := trio(t)
	r.expectAnswer(nil, r.ask(Write))
	r.skew = -time.Minute
	r.run(time.Second)
	r.check(r.status.ClockOffset == -60_000 && r.status.LogTimeAhead == 0, "they are %d and %d", r.status.ClockOffset, r.status.LogTimeAhead)
	r.choose(r.valueAt(r.Time().Add(time.Hour + time.Minute)))
	r.run(time.Second)
	r.check(r.status.LogTimeAhead/10_000 == 359, "log time is %d ms ahead", r.status.LogTimeAhead)
}

func (r *rig) valueAt(t time.Time) paxos.Value {
	return paxos.Value{ID: r.value().ID, Data: replica.NewBatch(cluster.Millis(t), 0)}
}

func TestEachEventIsLoggedOnceAndAReasonThatPassesIsNot(t *testing.T) {
	var log bytes.Buffer
	r := newRig(t, func(c *Config) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
	message := regexp.MustCompile(`msg="?([a-z' ]*[a-z])(?:[",\n]| \w+=)`)
	for i, step := range []struct {
		event func()
		want  []string
	}{
		{func() { r.enter(0, member(r.h.self), r.n2.Member, r.n3.Member) },
			[]string{"entered the cluster", "a peer is reachable", "a peer is reachable", "ready", "the cluster's format has risen"}},
		{func() { r.n3.silent = true }, []string{"a peer is unreachable"}},
		{func() { r.skew = -time.Minute; r.n3.silent = false }, []string{"a peer is reachable", "this node's clock is not that of the other members"}},
		{func() { r.choose(r.valueAt(r.Time().Add(time.Hour))) }, []string{"log time is ahead of the members' clocks"}},
		{func() { r.deliver(stranger("", paxos.Fetch{}), stranger("", paxos.Fetch{})) }, []string{"ignoring a node of another cluster"}},
		{func() { r.reseat(member(r.h.self), r.n2.Member) }, []string{"the membership has changed"}},
		{func() {
			r.n2.beat.Standing = cluster.Stalled
			r.run(2 * cluster.HeartbeatInterval)
			r.n2.beat.Standing = cluster.Good
		}, nil},
		{func() { r.n2.beat.Standing = cluster.Stalled }, []string{"not ready"}},
		{r.doubt, []string{"this node may have forgotten a promise or a vote", "not ready"}},
	} {
		step.event()
		r.run(time.Second)
		var got []string
		for _, match := range message.FindAllStringSubmatch(log.String(), -1) {
			got = append(got, match[1])
		}
		slices.Sort(got)
		slices.Sort(step.want)
		r.check(slices.Equal(got, step.want), "step %d logged:\n%s", i, &log)
		log.Reset()
	}
}

func TestAFollowerIsNotReadyWithoutALeader(t *testing.T) {
	r := newRig(t, leaderMode)
	r.enter(cluster.NewestFormat, member(r.h.self), r.n2.Member, r.n3.Member)
	r.deliver(r.beats()...)
	r.expectWaiting("waiting for a leader")
	r.n2.beat.Leader = ballot(1)
	r.deliver(r.beats()...)
	r.expectWaiting("")
}

func TestAnEmptyNodeInARestoredClusterOnlyHasToCatchUp(t *testing.T) {
	r := newRig(t)
	r.hear(r.n2, cluster.Welcome{Charter: cluster.Charter{Founders: paxos.Members{r.n2.Member}, Base: cluster.Base{Slot: 9}}})
	r.run(time.Second)
	r.expectWaiting("catching up")
	r.n2.beat.Differs = true
	r.run(time.Second)
	r.expectStanding(cluster.Good) // it knows no members, who could contradict it
}
