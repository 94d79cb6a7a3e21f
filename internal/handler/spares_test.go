package handler

import (
	"slices"
	"testing"
	"time"

	"paxosd/internal/cluster"
	"paxosd/paxos"
)

// A sparesTest is node a of a, b and c, of which b has answered before c.
type sparesTest struct {
	*testing.T
	spares
	now  time.Duration
	slot paxos.Slot
	sent map[paxos.ID][]paxos.Body
}

func newSparesTest(t *testing.T) *sparesTest {
	s := &sparesTest{T: t, now: time.Second, sent: map[paxos.ID][]paxos.Body{}}
	s.spares = spares{boot: 2, deliver: func(m paxos.Message) { s.sent[m.To] = append(s.sent[m.To], m.Body) }}
	s.restart(paxos.Members{{ID: "a", Weight: 1}, {ID: "b", Weight: 1}, {ID: "c", Weight: 1}})
	s.propose(0)
	s.vote("a", "b", "c")
	s.propose(0)
	s.vote("a", "b", "c")
	s.expect(2, 2)
	return s
}

func (s *sparesTest) broadcast(body paxos.Body) (wake time.Duration) {
	if body != nil {
		s.send(s.now, paxos.Message{To: "b", Body: body})
		s.send(s.now, paxos.Message{To: "c", Body: body})
	}
	clock := paxos.Clock{Now: s.now, Wake: s.now + time.Hour}
	s.tick(&clock)
	return clock.Wake
}

func (s *sparesTest) propose(bytes int) (wake time.Duration) {
	s.slot++
	return s.broadcast(paxos.Accept{Slot: s.slot, Value: paxos.Value{Data: make([]byte, bytes)}})
}

func (s *sparesTest) hear(body paxos.Body, from ...paxos.ID) {
	for _, id := range from {
		s.heard(s.now, &paxos.Message{From: id, Body: body})
	}
}

func (s *sparesTest) vote(from ...paxos.ID) { s.hear(paxos.Accepted{Slot: s.slot}, from...) }

// expect checks how many messages were delivered since it was last called.
func (s *sparesTest) expect(toB, toC int) {
	s.Helper()
	if b, c := len(s.sent["b"]), len(s.sent["c"]); b != toB || c != toC {
		s.Fatalf("b got %d messages and c got %d, want %d and %d", b, c, toB, toC)
	}
	clear(s.sent)
}

func TestASpareGetsItsRoundsTogetherAndInOrder(t *testing.T) {
	s := newSparesTest(t)
	s.propose(0)
	s.propose(0)
	s.expect(2, 0)
	s.now += spareInterval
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
	s := newSparesTest(t)
	for range 3 {
		s.now += spareInterval
		s.propose(0)
		s.expect(1, 1)
		s.vote("a", "b", "c")
	}
}

func TestASpareTakesThePlaceOfASilentAcceptor(t *testing.T) {
	for _, c := range []struct {
		silent, other paxos.ID
		toB           int
	}{{"b", "a", 1}, {"a", "b", 2}} {
		s := newSparesTest(t)
		wake := s.propose(0)
		s.vote(c.other)
		if wake != s.now+maxSpareDelay {
			t.Fatalf("the handler would sleep for %v", wake-s.now)
		}
		s.now += spareInterval // the lane gathers no more, and must not be forgotten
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

func TestASpareThatAnswersFirstIsNoLongerOne(t *testing.T) {
	s := newSparesTest(t)
	s.now += spareInterval
	s.propose(0)
	s.vote("a", "c", "b")
	s.expect(1, 1)
	s.propose(0)
	s.propose(0)
	s.expect(1, 2)
}

func TestAPeerWhoseClientsWaitIsNoSpare(t *testing.T) {
	for _, sign := range []paxos.Body{paxos.Prepare{}, paxos.Accept{}, paxos.Probe{}, paxos.Forward{}} {
		s := newSparesTest(t)
		s.propose(0)
		s.hear(sign, "c")
		s.broadcast(nil)
		s.expect(1, 1)
		s.now += spareInterval
		s.broadcast(nil)
		s.propose(0)
		s.propose(0)
		s.expect(2, 2)

		s.now += cluster.Pulse
		s.propose(0)
		s.propose(0)
		s.expect(2, 1)
	}
}

func TestNoMessageOvertakesThoseThatWait(t *testing.T) {
	for _, body := range []paxos.Body{paxos.Commit{}, paxos.Heartbeat{}, paxos.Prepare{}, paxos.Handover{}} {
		s := newSparesTest(t)
		s.propose(0)
		s.broadcast(body)
		if got := s.sent["c"]; len(got) != 2 || got[1] != body {
			t.Errorf("c got %v, want an Accept and then a %s", got, body.Kind())
		}
	}
}

func TestLittleWaitsForASpare(t *testing.T) {
	s := newSparesTest(t)
	for range maxSpareMessages + 1 {
		s.propose(0)
	}
	s.expect(maxSpareMessages+1, maxSpareMessages+1)
	s.propose(maxSpareBytes)
	s.expect(1, 0)
	s.propose(1)
	s.expect(1, 2)
	s.propose(1)
	s.expect(1, 0)
}

func TestProbesHaveTheirOwnRace(t *testing.T) {
	s := newSparesTest(t)
	s.hear(paxos.Probed{ID: paxos.ProbeID{Boot: 1, Seq: 1000}}, "a", "b") // to an earlier life
	s.hear(paxos.Probed{ID: paxos.ProbeID{Boot: 2, Seq: 1}}, "a", "c", "b")
	s.broadcast(paxos.Probe{})
	s.broadcast(paxos.Probe{})
	s.expect(1, 2)
}

func TestARaceIsInTheOrderOfTheLatestRoundAndThenOfItsAnswers(t *testing.T) {
	var r race
	for _, x := range []runner{{"a", 1}, {"b", 1}, {"c", 1}, {"c", 2}, {"c", 1}} {
		r.answered(x.id, x.round)
	}
	if !slices.Equal(r, race{{"c", 2}, {"a", 1}, {"b", 1}}) {
		t.Errorf("it is %v", r)
	}
}

func TestANewMembershipBeginsWithNoSpare(t *testing.T) {
	s := newSparesTest(t)
	s.hear(paxos.Probed{ID: paxos.ProbeID{Boot: 2, Seq: 1}}, "a", "b", "c")
	s.restart(s.members)
	s.propose(0)
	s.expect(1, 1)
	s.broadcast(paxos.Probe{})
	s.expect(1, 1)
}

func TestAHandlerWakesToDeliverWhatWaitsForASpare(t *testing.T) {
	r := trio(t)
	r.n3.mute = true
	r.expectAnswer(nil, r.ask(Read), r.ask(Read), r.ask(Read))
	before := len(take[paxos.Probe](r, r.n3.Address))
	r.run(maxSpareDelay)
	after := len(take[paxos.Probe](r, r.n3.Address))
	r.check(before == 2 && after == 1, "n3 got %d probes at once, and %d later", before, after)
}
