package cluster

import (
	"fmt"
	"testing"
	"time"

	"paxosd/paxos"
)

// beat gives ps a heartbeat from a peer that hears it, and says that it is at "said".
func beat(ps *Peers, now time.Duration, from paxos.ID, b Heartbeat) *Peer {
	b.Hears = true
	return ps.Heard(now, &paxos.Message{From: from, To: ps.self, Address: "said", Body: b})
}

func TestAPeerIsReachableWhileBothHearEachOtherAndEachChangeIsReportedOnce(t *testing.T) {
	ps := NewPeers("a#1", 1)
	ps.SetMembers(paxos.Schedule{{Members: members("a#1", "b#1")}})
	hears := Heartbeat{Heartbeat: paxos.Heartbeat{Hears: true}}
	for i, step := range []struct {
		now                time.Duration
		to                 paxos.ID
		body               paxos.Body
		reachable, changed bool
	}{
		{0, "a#1", paxos.Fetch{}, false, true},
		{0, "a#1", Heartbeat{}, false, true}, // its format is known now
		{0, "a#old", hears, false, false},
		{0, "a#1", hears, true, true},
		{1, "a#1", paxos.Fetch{}, true, false},
		{PeerTimeout, "", nil, true, false},
		{PeerTimeout + 1, "", nil, false, true},
		{PeerTimeout + 2, "", nil, false, false},
		{PeerTimeout + 3, "a#1", paxos.Fetch{}, false, true},
	} {
		if step.body != nil {
			ps.Heard(step.now, &paxos.Message{From: "b#1", To: step.to, Body: step.body})
		}
		if changed := ps.Tick(&paxos.Clock{Now: step.now}); changed != step.changed || ps.Available("b#1") != step.reachable {
			t.Fatalf("step %d: changed is %v, and the peer is %+v", i, changed, ps.Find("b#1"))
		}
	}
}

func TestAHeartbeatTellsWhatItsSenderHasStoredAndRemembers(t *testing.T) {
	mine, yours := Mark{Promised: ballot(3)}, Mark{Promised: ballot(4)}
	p := beat(NewPeers("a#1", 1), 0, "b#1", Heartbeat{Heartbeat: paxos.Heartbeat{Stored: 7}, Fetching: true, Mine: mine, Yours: yours})
	if p.Stored != 7 || p.Format != 1 || !p.Fetching || p.Mark != mine || p.Remembers != yours {
		t.Errorf("the peer is %+v", p)
	}
}

func TestAPeersOwnWordOnItsAddressHoldsUntilItFallsSilent(t *testing.T) {
	ps, all := NewPeers("a#1", 1), paxos.Schedule{{Members: members("a#1", "b#1", "vacant#")}}
	expect := func(when string, now time.Duration, schedule paxos.Schedule, want string) {
		t.Helper()
		if schedule != nil {
			ps.SetMembers(schedule)
		}
		ps.Tick(&paxos.Clock{Now: now})
		got := ""
		for _, p := range ps.All() {
			got += fmt.Sprintf("%s at %s. ", p.ID.Name(), p.Address())
		}
		if got != want {
			t.Fatalf("%s: got %q, want %q", when, got, want)
		}
	}
	beat(ps, 0, "b#1", Heartbeat{})
	beat(ps, 0, "outsider#1", Heartbeat{})
	expect("while they are heard", 0, all, "b at said. outsider at said. ")
	expect("just after", PeerTimeout, nil, "b at said. outsider at said. ")
	expect("with news from the log", PeerTimeout, all, "b at b. outsider at said. ")
	beat(ps, PeerTimeout, "b#1", Heartbeat{})
	expect("long after", 2*forgetAfter, nil, "b at b. ")
	expect("after its removal", 2*forgetAfter, paxos.Schedule{}, "")
}

func TestNewcomersCannotGrowThePeersWithoutBoundOrCrowdOutAKnownOne(t *testing.T) {
	ps := NewPeers("a#1", 1)
	for i := range 2 * maxPeers {
		beat(ps, 0, paxos.ID(fmt.Sprint(i)), Heartbeat{})
	}
	if len(ps.All()) != maxPeers || beat(ps, 0, "0", Heartbeat{}) == nil {
		t.Errorf("it keeps %d peers, or does not hear the first", len(ps.All()))
	}
}

func TestOnlySomeStandingsNeedOthersToActAndFewerAnOperator(t *testing.T) {
	var barred, halted []Standing
	for _, s := range append(Standings, Good) {
		if s.Banned() {
			barred = append(barred, s)
		}
		if s.Halted() {
			halted = append(halted, s)
		}
	}
	if got := fmt.Sprint(barred, halted); got != "[in_doubt duplicate damaged contradicted superseded] [duplicate contradicted superseded]" {
		t.Error(got)
	}
}

func TestAChangeIsReportedThoughAnotherHeartbeatFollowsIt(t *testing.T) {
	ps := NewPeers("a#1", 1)
	beat(ps, 0, "b#1", Heartbeat{})
	beat(ps, 0, "b#1", Heartbeat{})
	if !ps.Tick(&paxos.Clock{}) {
		t.Error("it is not")
	}
}

func TestAPeerHasTestifiedOnceItHasAnsweredThisRun(t *testing.T) {
	ps, hears := NewPeers("a#1", 7), paxos.Heartbeat{Hears: true}
	for i, c := range []struct {
		beat      Heartbeat
		testified bool
	}{
		{Heartbeat{Heard: 7}, false}, {Heartbeat{Heartbeat: hears, Heard: 6}, false},
		{Heartbeat{Heartbeat: hears, Heard: 7}, true}, {Heartbeat{Heartbeat: hears, Heard: 6}, true},
	} {
		if p := ps.Heard(0, &paxos.Message{From: "b#1", To: "a#1", Body: c.beat}); p.Testified != c.testified {
			t.Errorf("after heartbeat %d, it is %v", i, p.Testified)
		}
	}
}

func TestAPeerThatRestartsIsAnsweredAtOnceAndOneThatHearsATwinIsUnreachable(t *testing.T) {
	ps, hears := NewPeers("a#1", 1), paxos.Heartbeat{Hears: true}
	for _, c := range []struct {
		boot    uint64
		changed bool
	}{{1, true}, {1, false}, {2, true}} {
		beat(ps, 0, "b#1", Heartbeat{Heartbeat: hears, Boot: c.boot})
		if ps.Tick(&paxos.Clock{}) != c.changed {
			t.Errorf("%+v: changed is %v", c, !c.changed)
		}
	}
	if p := ps.Heard(0, &paxos.Message{From: "b#1", To: "a#1", Body: Twin{Address: "x:1"}}); p.Reachable || p.Twin != "x:1" {
		t.Errorf("it is %+v", p)
	}
}

func TestAHeartbeatToAMereAddressDoesNotClearADoubt(t *testing.T) {
	ps := NewPeers("a#1", 1)
	beat(ps, 0, "b#1", Heartbeat{Standing: InDoubt})
	if p := ps.Heard(0, &paxos.Message{From: "b#1", Body: Heartbeat{}}); p.Standing != InDoubt {
		t.Errorf("its standing is %q", p.Standing)
	}
}

func TestOnlyOtherNodesAreIntroduced(t *testing.T) {
	ps := NewPeers("a#1", 1)
	ps.Introduce(members("a#1", "b#1", "vacant#"))
	if all := ps.All(); len(all) != 1 || all[0].ID != "b#1" {
		t.Errorf("the peers are %v", all)
	}
}
