package handler

import (
	"strings"
	"testing"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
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
			r.check(says(err, c.want) && IsDamage(err) == c.damage, "got %v; damage is %v", err, IsDamage(err))
		})
	}
}

func TestEachStartIsCountedDurablyUnlessTheNodeIsBanned(t *testing.T) {
	r := ofFormat(t, 2)
	r.rewrite(func(c *journal.Contents) { c.Cluster = "" })
	r.must(r.open(&Restart{}))
	saved := r.saved()
	r.check(saved.Node.Boot == 2 && saved.Cluster == r.h.replica.Cluster, "its log has %+v", saved)

	r.wal = r.wal.Copy(r.config.Random)
	r.must(r.open(nil))
	r.check(r.saved().Node.Boot == 2, "it has written to a log that is in doubt")
}

func TestANodeDoesNotReopenOnAStoreThatItCannotFlush(t *testing.T) {
	r := trio(t)
	r.flushErr = errDisk
	r.err = r.open(&Restart{Identity: NewIdentity})
	r.expectEnd(errDisk)
}

func TestAClusterOfFormat1HasNoFormerIdentityToReturnTo(t *testing.T) {
	r := ofFormat(t, 0)
	r.must(r.open(&Restart{Identity: NewIdentity}))
	r.check(r.h.former == "", "it would return to %s", r.h.former)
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
	r.check(after.Node.Boot == before.Node.Boot+lostBoots && after.Acceptor.Promised.Round > lostRounds && len(after.Acceptor.Votes) == 1,
		"the log has %+v", after)

	r.reopen()
	r.run(cluster.HeartbeatInterval)
	r.effect(paxos.Prepare{Ballot: ballot(2 * lostRounds)})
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
