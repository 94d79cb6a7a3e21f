package handler

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/paxos"
)

// stranger gives a message from another cluster.
func stranger(to paxos.ID, body paxos.Body) paxos.Message {
	return paxos.Message{Cluster: "theirs", From: "n9#x", To: to, Address: "n9:1", Body: body}
}

func TestANodeEntersOnlyAClusterThatHasAnsweredItAndThatItMayEnter(t *testing.T) {
	welcome := cluster.Welcome{Charter: cluster.Charter{Founders: paxos.Members{member("n2#x")}}}
	for name, c := range map[string]struct {
		restart *Restart
		to      paxos.ID
		welcome cluster.Welcome
		enters  bool
	}{
		"it is empty":                 {nil, "", welcome, true},
		"an earlier identity asked":   {nil, "n1#old", welcome, false},
		"the charter is empty":        {nil, "", cluster.Welcome{}, false},
		"it heals in that cluster":    {&Restart{Cluster: "theirs"}, "", welcome, true},
		"it heals in another cluster": {&Restart{Cluster: "ours"}, "", welcome, false},
	} {
		r := newRig(t)
		r.must(r.open(c.restart))
		r.deliver(stranger(cmp.Or(c.to, r.h.self), c.welcome))
		r.check(r.h.founding.done() == c.enters, "%s: entered is %v", name, !c.enters)
		// The founders may all be gone.
		r.check(c.enters == (len(take[cluster.Heartbeat](r, "n9:1")) > 0), "%s: a heartbeat to the one that answered", name)
	}
}

func TestNobodyHearsOfAClusterThatIsNotStored(t *testing.T) {
	for name, c := range map[string]struct {
		enter func(*rig)
		want  string
	}{
		"welcomed":          {func(r *rig) { r.enter(2, r.n2.Member) }, errDisk.Error()},
		"founded":           {func(r *rig) { r.run(time.Second) }, errDisk.Error()},
		"of a newer format": {func(r *rig) { r.enter(9, r.n2.Member) }, "upgrade this node"},
	} {
		r := newRig(t, func(c *Config) { c.Peers = map[string]string{"n1": "n1:1"} })
		r.flushErr = errDisk
		c.enter(r)
		r.check(says(r.err, c.want) && len(r.sent) == 0, "%s: it gave %v, and sent %v", name, r.err, r.sent)
		r.err = nil
	}
}

func TestFoundersAnswerEachOtherAtOnce(t *testing.T) {
	r := newRig(t)
	r.deliver(stranger("n7#x", cluster.Heartbeat{}), stranger(r.h.self, cluster.Heartbeat{}))
	r.expectWaiting("waiting for n2 and n3")
	hello := cluster.Hello{Founders: paxos.Members{member(r.h.self), r.n2.Member, r.n3.Member}}
	for _, p := range r.puppets {
		r.sent = nil
		r.hear(p, hello)
		r.check(len(take[cluster.Hello](r, r.n2.Address)) == 1, "it has not passed on what %s said", p.ID)
	}
	r.check(r.status.Cluster != "", "it has not founded the cluster")
}

func TestANodeThatHasSetItsDamageAsideAsksItsContactAndFoundsNothing(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Peers = map[string]string{"n1": "n1:1"} })
	r.must(r.open(&Restart{Cluster: "ours", Contact: "n2:1"}))
	r.run(time.Second)
	r.check(r.status.Cluster == "" && len(take[cluster.Hello](r, "n2:1")) > 0 && len(r.sent) == 0, "it is in %q, and sent %v", r.status.Cluster, r.sent)
}

func TestOnlyASoleFounderThatIsStillAloneStopsWhenAnotherClusterCallsForIt(t *testing.T) {
	for name, c := range map[string]struct {
		arrange func(r *rig, self paxos.Member)
		to      paxos.ID
		stops   bool
		hellos  int
	}{
		"alone":        {func(r *rig, self paxos.Member) { r.enter(2, self) }, "n1#old", true, 0},
		"another name": {func(r *rig, self paxos.Member) { r.enter(2, self) }, "n7#old", false, 0},
		"joined since": {func(r *rig, self paxos.Member) { r.enter(2, self); r.reseat(self, r.n2.Member) }, "n1#old", false, 1},
		"left alone":   {func(r *rig, self paxos.Member) { r.enter(2, self, r.n2.Member); r.reseat(self) }, "n1#old", false, 1},
		"restored": {func(r *rig, self paxos.Member) {
			r.hear(r.n2, cluster.Welcome{Charter: cluster.Charter{Founders: paxos.Members{self}, Base: cluster.Base{Hash: 1}}})
		}, "n1#old", false, 1},
	} {
		r := newRig(t)
		c.arrange(r, member(r.h.self))
		r.deliver(stranger(c.to, cluster.Heartbeat{}), stranger(c.to, cluster.Heartbeat{}))
		hellos := len(take[cluster.Hello](r, "n9:1"))
		r.check(says(r.err, "has founded a cluster of its own") == c.stops && hellos == c.hellos, "%s: it gave %v, and asked %d times", name, r.err, hellos)
		r.err = nil
	}
}

func TestOnlyAFounderHaltsAtTheCharterOfAnOlderClusterOfTheSameFounders(t *testing.T) {
	older := cluster.Welcome{Charter: cluster.Charter{Founders: paxos.Members{member("n1#old"), member("n2#old"), member("n3#old")}}}
	r := trio(t)
	r.deliver(stranger("n1#old", older), stranger(r.h.self, cluster.Welcome{Charter: cluster.Charter{Founders: paxos.Members{member("n9#x")}}}))
	r.expectStanding(cluster.Good)
	r.deliver(stranger(r.h.self, older))
	r.expectStanding(cluster.Superseded)
	r.deliver(stranger("n1#old", cluster.Heartbeat{}))
	r.check(len(take[cluster.Hello](r, "n9:1")) == 0, "it asks again")

	r = outsider(t, "", member("n1#second"))
	r.deliver(stranger(r.h.self, older))
	r.expectStanding(cluster.Good)
}

func TestOfWhatIsSentToAnotherIdentityOnlyHeartbeatsToThisNameCount(t *testing.T) {
	for _, c := range []struct {
		to    paxos.ID
		body  paxos.Body
		heard bool
	}{
		{"n1#old", cluster.Heartbeat{}, true}, {"", cluster.Heartbeat{}, true}, {"n7#x", cluster.Heartbeat{}, false},
		{"n1#old", paxos.Chosen{Entries: entries(1, noops(1)...)}, false},
	} {
		r := trio(t)
		m := stranger(c.to, c.body)
		m.Cluster = r.status.Cluster
		r.deliver(m)
		r.check((r.h.peers.Find(m.From) != nil) == c.heard && r.status.Applied == 0, "a %s to %q", c.body.Kind(), c.to)
	}
}

func TestANodeWithNoQuorumCallsTheConfiguredAddressesThatItDoesNotHear(t *testing.T) {
	r := newRig(t)
	moved := paxos.Member{ID: r.n3.ID, Address: "stale:1", Weight: 1}
	r.n3.silent = true
	r.enter(2, member(r.h.self), r.n2.Member, moved)
	calls := func(address string) bool {
		r.run(time.Second)
		r.sent = nil
		r.run(cluster.HeartbeatInterval)
		return slices.ContainsFunc(r.sent, func(p post) bool { return p.address == address && p.To == "" })
	}
	r.check(!calls("n3:1"), "it calls though it has a quorum")
	r.n2.beat.Hears = false
	r.check(calls("n3:1") && !calls("n2:1"), "it does not call just n3")
	r.n2.silent = true
	r.check(calls("n2:1"), "it does not call n2")
	r.reseat(r.n2.Member, moved)
	r.check(!calls("n3:1"), "it calls though it was removed")
}

func TestANodeThatJoinsSaysWhoAndWhereItIsAndTakesNoLogBeforeItIsWelcomed(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Peers, c.Join = nil, "n2:1" })
	r.deliver()
	r.check(len(r.sent) == 1 && r.sent[0].address == "n2:1" && r.sent[0].From == r.h.self && r.sent[0].Address == "n1:1", "it sent %+v", r.sent)
	r.choose(noops(1)...)
	r.check(r.status.Applied == 0, "it has applied a slot of no cluster")
}

func TestANodeInNoClusterAsksWhoeverCallsForItsOwnIdentity(t *testing.T) {
	r := newRig(t)
	r.deliver(stranger(r.h.self, cluster.Heartbeat{}))
	r.check(len(take[cluster.Hello](r, "n9:1")) == 1, "it has not asked")
}

func TestANodeThatStartsForTheFirstTimeVotesAsSoonAsItIsInACluster(t *testing.T) {
	r := newRig(t)
	r.walHangs = true
	r.enter(cluster.NewestFormat, member(r.h.self), r.n2.Member, r.n3.Member)
	r.expectStanding(cluster.Good)
	r.walHangs = false
	r.check(r.votes(), "it does not vote")
}
