package sim

import (
	"errors"
	"slices"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/paxos"
)

// edit asks for a membership change, and gives where its outcome will be.
func (s scene) edit(via *host, edit cluster.Edit) *error {
	outcome := errors.New("no answer yet")
	a := &attempt{request: handler.Request{Op: handler.Change, Edit: edit}, done: func(_ []byte, err error) { outcome = err }}
	s.submit(via, a, 3*time.Second)
	return &outcome
}

func TestIsolatedNodeCannotRemoveItsPeers(t *testing.T) {
	play(t, quiet(3), 2, func(s scene) {
		h := s.cast()
		s.must(h[0], Append)
		s.only(h[1], h[2])
		first, second := s.edit(h[0], cluster.Remove(h[1].name)), s.edit(h[0], cluster.Remove(h[2].name))
		s.must(h[1], Append)
		s.check(s.do(h[0], s.begin(&operation{kind: Append}, false, 0)) != nil, "the isolated node appends")
		s.heal()
		s.must(h[0], Append)
		s.check(*first != nil && *second != nil && len(s.oracle.eras) == 1, "the removals gave %v and %v", *first, *second)
	})
}

func TestRacingMembershipChangesNeverUndoEachOther(t *testing.T) {
	play(t, quiet(5), 8, func(s scene) {
		h := s.hosts
		outcomes := []*error{s.edit(h[0], cluster.Remove(h[3].name)), s.edit(h[1], cluster.Remove(h[4].name))}
		s.runFor(4 * time.Second)
		members := s.oracle.eras.Latest().Members
		for i, outcome := range outcomes {
			s.check(members.Has(h[3+i].id) == (*outcome != nil), "removing %s gave %v, and the members are %s", h[3+i].name, *outcome, roster(members))
		}
		s.check(len(members) < 5, "neither change was made")
	})
}

func TestClusterOutlivesItsFoundersUnderLoad(t *testing.T) {
	p := quiet(3)
	p.CheckpointSlots, p.Clients, p.Period, p.Keys, p.Loss = 10, 3, 50*ms, 1, 0.05
	play(t, p, 3, func(s scene) {
		s.startClients()
		grow := func() {
			contact := s.hosts[len(s.hosts)-1]
			h := s.addHost()
			h.contact = contact
			s.start(h)
			s.until(h.name+" to join", h.ready)
		}
		shrink := func(h *host) {
			outcome := s.edit(s.hosts[len(s.hosts)-1], cluster.Remove(h.name))
			s.until("the removal of "+h.name, func() bool { return *outcome == nil })
			s.destroyDisk(h, "is switched off for good")
			h.gone = true
		}
		grow()
		grow()
		shrink(s.hosts[0])
		grow()
		shrink(s.hosts[1])
		shrink(s.hosts[2])
		s.finishClients()
		members := s.oracle.eras.Latest().Members
		s.check(slices.Equal(cluster.Names(members), []string{"n4", "n5", "n6"}) && !slices.ContainsFunc(members, func(m paxos.Member) bool { return !m.Votes() }),
			"the members are %s", roster(members))
		s.check(s.Abandoned == 0 && len(s.history.model.entries) == len(s.Latencies),
			"%d appends were answered and %d were not, and the list has %d", len(s.Latencies), s.Abandoned, len(s.history.model.entries))
	})
}
