package handler

import (
	"slices"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// A coalescerTest is node a of a, b and c, of which b has answered before c.
type coalescerTest struct {
	*testing.T
	coalescer
	now  time.Duration
	slot paxos.Slot
	sent map[paxos.ID][]paxos.Body
}

func newCoalescerTest(t *testing.T) *coalescerTest {
	s := &coalescerTest{T: t, now: time.Second, sent: map[paxos.ID][]paxos.Body{}}
	s.coalescer = coalescer{boot: 2, deliver: func(m paxos.Message) { s.sent[m.To] = append(s.sent[m.To], m.Body) }}
	s.restart(paxos.Members{{ID: "a", Weight: 1}, {ID: "b", Weight: 1}, {ID: "c", Weight: 1}})
	s.propose(0)
	s.vote("a", "b", "c")
	s.propose(0)
	s.vote("a", "b", "c")
	s.expect(2, 2)
	return s
}

func (s *coalescerTest) broadcast(body paxos.Body) (wake time.Duration) {
	if body != nil {
		s.send(s.now, paxos.Message{To: "b", Body: body})
		s.send(s.now, paxos.Message{To: "c", Body: body})
	}
	clock := paxos.Clock{Now: s.now, Wake: s.now + time.Hour}
	s.tick(&clock)
	return clock.Wake
}

func (s *coalescerTest) propose(bytes int) (wake time.Duration) {
	s.slot++
	return s.broadcast(paxos.Accept{Slot: s.slot, Value: paxos.Value{Data: make([]byte, bytes)}})
}

func (s *coalescerTest) hear(body paxos.Body, from ...paxos.ID) {
	for _, id := range from {
		s.heard(s.now, &paxos.Message{From: id, Body: body})
	}
}

func (s *coalescerTest) vote(from ...paxos.ID) { s.hear(paxos.Accepted{Slot: s.slot}, from...) }

// expect checks how many messages were delivered since it was last called.
func (s *coalescerTest) expect(toB, toC int) {
	s.Helper()
	if b, c := len(s.sent["b"]), len(s.sent["c"]); b != toB || c != toC {
		s.Fatalf("b got %d messages and c got %d, want %d and %d", b, c, toB, toC)
	}
	clear(s.sent)
}

func TestASlowPeerGetsItsRoundsTogetherAndInOrder(t *testing.T) {
	s := newCoalescerTest(t)
	s.propose(0)
	s.propose(0)
	s.expect(2, 0)
	s.now += coalesceInterval
	s.propose(0)
	var slots []paxos.Slot
	for _, body := range s.sent["c"] {
		slots = append(slots, body.(paxos.Accept).Slot)
	}
	if want := []paxos.Slot{3, 4, 5}; !slices.Equal(slots, want) {
		t.Errorf("c got slots %v, want %v", slots, want)
	}
}

func TestRoundsThatAreFarApartWaitForNothing(t *testing.T) {
	s := newCoalescerTest(t)
	for range 3 {
		s.now += coalesceInterval
		s.propose(0)
		s.expect(1, 1)
		s.vote("a", "b", "c")
	}
}

func TestASlowPeerTakesThePlaceOfASilentAcceptor(t *testing.T) {
	for _, c := range []struct {
		silent, other paxos.ID
		toB           int
	}{{"b", "a", 1}, {"a", "b", 2}} {
		s := newCoalescerTest(t)
		wake := s.propose(0)
		s.vote(c.other)
		if wake != s.now+maxCoalesceDelay {
			t.Fatalf("the handler would sleep for %v", wake-s.now)
		}
		s.now += coalesceInterval // the queue gathers no more, and must not be forgotten
		s.broadcast(nil)
		s.now = wake
		s.broadcast(nil)
		s.expect(1, 1)
		s.vote("c")
		s.propose(0)
		s.propose(0)
		s.expect(c.toB, 2)
	}
}

func TestASlowPeerThatAnswersFirstIsNoLongerOne(t *testing.T) {
	s := newCoalescerTest(t)
	s.now += coalesceInterval
	s.propose(0)
	s.vote("a", "c", "b")
	s.expect(1, 1)
	s.propose(0)
	s.propose(0)
	s.expect(1, 2)
}

func TestAPeerWhoseClientsWaitIsNeverSlow(t *testing.T) {
	for _, sign := range []paxos.Body{paxos.Prepare{}, paxos.Accept{}, paxos.Probe{}, paxos.Forward{}} {
		s := newCoalescerTest(t)
		s.propose(0)
		s.hear(sign, "c")
		s.broadcast(nil)
		s.expect(1, 1)
		s.now += coalesceInterval
		s.broadcast(nil)
		s.propose(0)
		s.propose(0)
		s.expect(2, 2)

		s.now += cluster.HeartbeatInterval
		s.propose(0)
		s.propose(0)
		s.expect(2, 1)
	}
}

func TestNoMessageOvertakesThoseThatWait(t *testing.T) {
	for _, body := range []paxos.Body{paxos.Commit{}, paxos.Heartbeat{}, paxos.Prepare{}, paxos.Handover{}} {
		s := newCoalescerTest(t)
		s.propose(0)
		s.broadcast(body)
		if got := s.sent["c"]; len(got) != 2 || got[1] != body {
			t.Errorf("c got %v, want an Accept and then a %s", got, body.Kind())
		}
	}
}

func TestLittleWaitsForASlowPeer(t *testing.T) {
	s := newCoalescerTest(t)
	for range maxCoalescedMessages + 1 {
		s.propose(0)
	}
	s.expect(maxCoalescedMessages+1, maxCoalescedMessages+1)
	s.propose(maxCoalescedBytes)
	s.expect(1, 0)
	s.propose(1)
	s.expect(1, 2)
	s.propose(1)
	s.expect(1, 0)
}

func TestProbesHaveTheirOwnRanking(t *testing.T) {
	s := newCoalescerTest(t)
	s.hear(paxos.Probed{ID: paxos.ProbeID{Boot: 1, Seq: 1000}}, "a", "b") // to an earlier incarnation
	s.hear(paxos.Probed{ID: paxos.ProbeID{Boot: 2, Seq: 1}}, "a", "c", "b")
	s.broadcast(paxos.Probe{})
	s.broadcast(paxos.Probe{})
	s.expect(1, 2)
}

func TestARankingIsInTheOrderOfTheLatestRoundAndThenOfItsAnswers(t *testing.T) {
	var r ranking
	for _, x := range []lastAnswer{{"a", 1}, {"b", 1}, {"c", 1}, {"c", 2}, {"a", 0}} {
		r.answered(x.id, x.round)
	}
	if !slices.Equal(r, ranking{{"c", 2}, {"a", 1}, {"b", 1}}) {
		t.Errorf("it is %v", r)
	}
}

func TestANewMembershipBeginsWithNoSlowPeer(t *testing.T) {
	s := newCoalescerTest(t)
	s.hear(paxos.Probed{ID: paxos.ProbeID{Boot: 2, Seq: 1}}, "a", "b", "c")
	s.restart(s.members)
	s.propose(0)
	s.expect(1, 1)
	s.broadcast(paxos.Probe{})
	s.expect(1, 1)
}

func TestAHandlerWakesToDeliverWhatWaitsForASlowPeer(t *testing.T) {
	r := trio(t)
	r.n3.mute = true
	r.expectAnswer(nil, r.ask(Read), r.ask(Read), r.ask(Read))
	before := len(take[paxos.Probe](r, r.n3.Address))
	r.run(maxCoalesceDelay)
	after := len(take[paxos.Probe](r, r.n3.Address))
	r.check(before == 2 && after == 1, "n3 got %d probes at once, and %d later", before, after)
}
