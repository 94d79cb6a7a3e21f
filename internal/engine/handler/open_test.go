package handler

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/recall"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

// rewrite changes what the write-ahead log holds.
func (r *rig) rewrite(change func(*journal.Contents)) {
	r.Helper()
	log, saved, err := journal.Open(r.wal)
	r.must(err)
	change(&saved)
	r.must(log.Replace(saved))
}

func TestALogAndAStateThatDoNotBelongTogetherAreRefused(t *testing.T) {
	older := func(ban journal.VoteBan) func(*rig) {
		return func(r *rig) { r.rewrite(func(c *journal.Contents) { c.Node.Boot, c.Ban = 0, ban }) }
	}
	inDoubt := journal.VoteBan{Standing: cluster.InDoubt}
	for name, c := range map[string]struct {
		spoil  func(*rig)
		want   string
		damage bool
	}{
		"no log":        {func(r *rig) { r.wal = simdisk.New(r.config.Random) }, "the write-ahead log is missing", true},
		"a damaged log": {func(r *rig) { r.wal.FlipBit(walFile, 0) }, "header is bad", true},
		"no state, and a promise": {func(r *rig) {
			r.store = kv.NewMemory()
			r.rewrite(func(c *journal.Contents) { c.Cluster = "" })
		}, "the state is missing", true},
		"no state, and a cluster": {func(r *rig) {
			r.store = kv.NewMemory()
			r.rewrite(func(c *journal.Contents) { c.Acceptor.Promised = paxos.Ballot{} })
		}, "the state is missing", true},
		"an unreadable state":    {func(r *rig) { r.must(r.store.Commit([]kv.Write{{Key: kv.FormatKey, Value: []byte("9")}})) }, "upgrade this node", false},
		"another name":           {func(r *rig) { r.config.Name = "n9" }, "it belongs to node n1, not n9", false},
		"another cluster":        {func(r *rig) { r.rewrite(func(c *journal.Contents) { c.Cluster = "other" }) }, "different clusters", false},
		"an older state":         {func(r *rig) { r.rewrite(func(c *journal.Contents) { c.Acceptor.Trimmed = 2 }) }, "the state ends at slot 1", true},
		"an older log":           {older(journal.VoteBan{}), "an older copy", true},
		"an older log, in doubt": {older(inDoubt), "", false},
		"an older log, in doubt, whose node is being removed": {func(r *rig) {
			r.choose(r.change(r.n2.Member))
			older(inDoubt)(r)
		}, "", false},
		"an older log, in doubt, whose node was removed": {func(r *rig) {
			r.reseat(r.n2.Member)
			older(inDoubt)(r)
		}, "", false},
		"an older log, in doubt and alone": {func(r *rig) {
			r.reseat(member(r.h.self))
			older(inDoubt)(r)
		}, "an older copy", true},
	} {
		t.Run(name, func(t *testing.T) {
			r := trio(t)
			r.expectAnswer(nil, r.ask(Write))
			c.spoil(r)
			err := r.open(nil)
			r.check(says(err, c.want), "got %v", err)
			opened, _, _ := Open(r.config)
			_, heals := opened.(*healer)
			r.check(heals == c.damage, "heals is %v", heals)
		})
	}
}

func TestEachStartIsCountedDurablyAndNoTwoCopiesCountAlike(t *testing.T) {
	r := ofFormat(t, 2)
	r.rewrite(func(c *journal.Contents) { c.Cluster = "" })
	clone := r.wal.Snapshot(r.config.Random)
	r.must(r.open(&Restart{}))
	saved := r.saved()
	r.check(saved.Node.Boot>>32 == 2 && saved.Node.Boot == r.h.boot && saved.Cluster == r.h.replica.Cluster, "its log has %+v", saved)

	r.wal = clone
	r.must(r.open(nil))
	r.check(r.h.boot>>32 == 2 && r.h.boot != saved.Node.Boot, "the clone has the boot number %x", r.h.boot)
}

func TestANodeDoesNotReopenOnAStoreThatItCannotFlush(t *testing.T) {
	r := trio(t)
	r.flushErr = errDisk
	r.err = r.open(&Restart{})
	r.expectEnd(errDisk)
}

func TestANodeWithTwoIdentitiesIsTheOneThatTheClusterKnows(t *testing.T) {
	r := trio(t)
	former, fresh := r.h.self, paxos.ID("n1#new")
	r.rewrite(func(c *journal.Contents) { c.Node.ID, c.Former = fresh, former })
	expect := func(id, other paxos.ID) {
		r.Helper()
		r.reopen()
		r.run(cluster.HeartbeatInterval)
		saved := r.saved()
		r.check(saved.Node.ID == id && saved.Former == other && saved.Ban.Standing == cluster.InDoubt, "its log has %+v", saved)
	}
	r.must(r.open(nil))
	expect(former, fresh)

	// The admission that the older paxosd had asked for is chosen after all.
	r.choose(r.change(member(fresh), r.n2.Member, r.n3.Member))
	r.check(r.restart() != nil, "it goes on as %s", former)
	expect(fresh, former)
	r.choose(noops(paxos.Alpha)...)
	r.reseat(r.n2.Member, r.n3.Member)
	expect(fresh, former)
	r.expectWaiting("was removed")
}

func TestTrustHoldsForTheIdentityThatTheClusterKnows(t *testing.T) {
	r := trio(t)
	former := r.h.self
	r.rewrite(func(c *journal.Contents) { c.Node.ID, c.Former = "n1#new", former })
	_, err := Trust(r.wal)
	r.must(errors.Join(err, r.open(nil)))
	r.n2.beat.Yours = cluster.Mark{Voted: ballot(10), Slot: 9}
	r.run(time.Second)
	r.check(r.h.self == former && r.votes(), "it is %s, and waits with %v", r.h.self, r.status.Waiting)
}

func TestANodeThatWasRemovedBetweenTwoIdentitiesStaysOut(t *testing.T) {
	r := trio(t, func(c *Config) { c.Join = "n2:1" })
	r.reseat(r.n2.Member, r.n3.Member)
	r.rewrite(func(c *journal.Contents) { c.Node.ID, c.Former = "n1#new", c.Node.ID })
	r.must(r.open(nil))
	r.run(time.Second)
	r.expectWaiting("was removed")
}

func TestARemovedNodeHealsOnlyIfALaterDirectoryAtItsAddressHasItsSeat(t *testing.T) {
	for seat, heals := range map[paxos.Member]bool{
		member("n1#lost"): true, member("n1#"): false, {ID: "n4#x"}: false, {ID: "n1#other", Address: "elsewhere:1", Weight: 1}: false,
	} {
		r := trio(t)
		r.choose(r.change(seat, r.n2.Member, r.n3.Member))
		r.must(r.err) // the slots until then still need it
		r.choose(noops(paxos.Alpha)...)
		r.check((r.restart() != nil) == heals, "with the seat %v, it gave %v", seat, r.err)
		r.err = nil
		r.check(says(r.open(nil), "before this node was last replaced") == heals, "with the seat %v, heals is %v", seat, !heals)
	}
}

func TestANodeThatHasHaltedStaysSoThoughALaterDirectoryHasItsSeat(t *testing.T) {
	r := trio(t)
	r.ask(Drain)
	r.reseat(member("n1#lost"), r.n2.Member, r.n3.Member)
	r.must(r.err)
	r.rewrite(func(c *journal.Contents) { c.Ban.Standing = cluster.Superseded })
	r.must(r.open(nil))
	r.run(time.Second)
	r.expectWaiting("superseded")
}

func TestTrustEndsADisputeAndOutranksEveryRecallThatPeersRemember(t *testing.T) {
	r := disputing(t)
	r.choose(r.change(member(r.h.self), r.n2.Member, r.n3.Member))
	lifted, err := Trust(r.wal)
	r.check(err == nil && lifted == "its state was in dispute", "it gave %q, %v", lifted, err)
	r.must(r.open(nil))
	r.n2.silent, r.n3.beat.Recall = true, paxos.Recall{Era: r.h.replica.Schedule.Latest().From, Ballot: ballot(1 << 30)}
	r.run(time.Second)
	r.check(r.status.Standing == cluster.Good && !r.status.Disputed, "it waits with %v", r.status.Waiting)
}

func TestTrustLeavesALogFromBeforeItsClusterFitToEnterOne(t *testing.T) {
	r := newRig(t)
	r.wal = r.wal.Copy(r.config.Random)
	lifted, err := Trust(r.wal)
	r.check(err == nil && strings.Contains(lifted, "is a copy"), "it gave %q, %v", lifted, err)
	r.must(r.open(nil))
	r.deliver()
	r.expectStanding(cluster.Starting)
}

func TestTrustLiftsABanAndPutsTheNodeBeyondAnyIncarnationThatItHasLost(t *testing.T) {
	r := trio(t)
	r.expectAnswer(nil, r.ask(Write))
	r.reopen()
	r.effect(progress{ban: journal.VoteBan{Standing: cluster.Contradicted, Reason: "a reason"}})
	before := r.saved()
	lifted, err := Trust(r.wal)
	after := r.saved()
	r.check(err == nil && lifted == "a reason" && after.Ban == journal.VoteBan{}, "it gave %q, %v, and left %v", lifted, err, after.Ban)
	r.check(after.Node.Boot>>32 == before.Node.Boot>>32+trustStarts+lostStarts && after.Acceptor.Promised.Round > trustLead && len(after.Acceptor.Votes) == 1,
		"the log has %+v", after)

	r.reopen()
	r.run(cluster.HeartbeatInterval)
	r.effect(paxos.Prepare{Ballot: ballot(2 * trustLead)})
	r.wal.FlipBit(walFile, 8*(r.wal.Written(walFile)-10))
	lifted, err = Trust(r.wal)
	r.check(err == nil && strings.HasPrefix(lifted, "its log is damaged; dropped "), "of a damaged log, it gave %q, %v", lifted, err)

	r.wal.FlipBit(walFile, 0)
	for want, dir := range map[string]*simdisk.Dir{"no write-ahead log": simdisk.New(r.config.Random), "header is bad": r.wal} {
		_, err = Trust(dir)
		r.check(says(err, want), "got %v, want %q", err, want)
	}
}

func TestANodeThatHasSetItsLogAsideBeginsOneInTheFormatOfItsState(t *testing.T) {
	r := trio(t)
	damaged := r.h.self
	r.wal = simdisk.New(r.config.Random)
	r.must(r.open(&Restart{Cluster: r.status.Cluster}))
	saved := r.saved()
	r.check(saved.Node.ID != damaged && saved.Format == cluster.NewestFormat, "its log has %+v", saved)
}

func TestOnlyDamageIsHealedAndADroppedFrameIsLogged(t *testing.T) {
	var log strings.Builder
	r := trio(t, func(c *Config) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
	h, a, err := Open(r.config)
	r.check(h != nil && a != nil && err == nil && !strings.Contains(log.String(), "dropped"), "it gave %v, and logged %s", err, &log)

	f, err := r.wal.Open(walFile)
	r.must(err)
	_, err = f.WriteAt([]byte("a later sector of a frame"), r.wal.Written(walFile)+1024)
	r.must(err)
	r.config.Name = "n9"
	h, a, err = Open(r.config)
	r.check(h == nil && a == nil && says(err, "belongs to node n1") && strings.Contains(log.String(), "dropped"), "it gave %v, and logged %s", err, &log)
}

func TestARecallOfOneIdentityDoesNotEndTheDoubtOfTheOther(t *testing.T) {
	r := trio(t)
	former := r.h.self
	r.rewrite(func(c *journal.Contents) {
		c.Node.ID, c.Former = "n1#new", former
		c.Recalls = paxos.Recalls{{Ballot: paxos.Ballot{Round: 5, Member: "n1#new", Boot: 1}}}
	})
	r.must(r.open(&Restart{Recalled: &recall.Outcome{Recall: paxos.Recall{Ballot: paxos.Ballot{Round: 9, Member: "n1#new", Boot: 1}}}}))
	r.check(r.saved().Ban.Standing == cluster.InDoubt, "its log has %+v", r.saved())
}

func TestTrustNamesTheGravestThingThatItLiftsAndWorksOnFormat1(t *testing.T) {
	r := ofFormat(t, 0)
	r.effect(paxos.Prepare{Ballot: ballot(3), From: 1})
	lifted, err := Trust(r.wal)
	r.check(lifted == "" && err == nil && r.saved().Acceptor.Promised.Round > trustLead, "it gave %q, %v, and left %+v", lifted, err, r.saved())

	r = disputing(t)
	r.n3.beat.Standing = cluster.Superseded
	r.run(cluster.HeartbeatInterval)
	lifted, _ = Trust(r.wal)
	r.check(strings.Contains(lifted, "older cluster"), "it gave %q", lifted)
}

func TestAMemberThatTheClusterHasLongForgottenIsRemovedAndStaysSo(t *testing.T) {
	r := trio(t)
	r.h.replica.Schedule = paxos.Schedule{{From: 1, Members: paxos.Members{r.n2.Member, r.n3.Member}}} // as a snapshot could bring
	for range 2 {
		r.h.onSchedule()
		r.run(cluster.HeartbeatInterval)
		r.expectWaiting("was removed")
	}
}
