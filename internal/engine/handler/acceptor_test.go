package handler

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/recall"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/paxos"
)

const walFile = "paxos.wal"

// ofFormat gives n1 just after it has entered a cluster.
func ofFormat(t *testing.T, format uint64) *rig {
	r := newRig(t)
	r.enter(format, member(r.h.self), r.n2.Member, r.n3.Member)
	return r
}

// effect gives the acceptor one queue, and says what that did to its log.
func (r *rig) effect(bodies ...paxos.Body) string {
	r.Helper()
	var queue []paxos.Message
	for _, body := range bodies {
		if p, ok := body.(progress); ok {
			p.format, p.peersHeard = max(p.format, r.h.replica.Format), true
			body = p
		}
		queue = append(queue, r.from(r.n2, body))
	}
	before, _ := r.wal.Stat(walFile)
	written := r.wal.Written(walFile)
	r.must(r.a.Handle(queue))
	switch after, _ := r.wal.Stat(walFile); {
	case after.Identity != before.Identity:
		return "replaced"
	case r.wal.Written(walFile) != written:
		return "appended"
	}
	return "nothing"
}

func (r *rig) expectEffect(want string, bodies ...paxos.Body) {
	r.Helper()
	got := r.effect(bodies...)
	r.check(got == want, "the effect on the log is %q, want %q", got, want)
}

func accept(slot paxos.Slot) paxos.Accept { return paxos.Accept{Ballot: ballot(1), Slot: slot} }

var someMarks = []journal.PeerMark{{Peer: "n2#x", Mark: cluster.Mark{Promised: ballot(1)}}}

func TestChosenSlotsAndMarksAreStoredOnceWithAVoteOrWhenIdle(t *testing.T) {
	r, log := ofFormat(t, 2), entries(1, noops(4)...)
	r.expectEffect("nothing", progress{chosen: log[:2]})
	r.expectEffect("appended", accept(3))
	r.expectEffect("nothing", progress{idle: true})
	r.expectEffect("appended", progress{chosen: log[1:3], idle: true}, progress{})
	r.expectEffect("nothing", progress{chosen: log[3:], marks: someMarks})
	r.expectEffect("appended", progress{marks: someMarks, idle: true})
	r.check(cmp.Equal(r.saved().Chosen, log) && slices.Contains(r.saved().Marks, someMarks[0]), "the log has %+v", r.saved())
	r.expectEffect("nothing", progress{marks: someMarks, idle: true})
	r.expectEffect("appended", progress{idle: true})

	r.expectEffect("replaced", progress{trim: 2, marks: someMarks})
	saved := r.saved()
	r.check(cmp.Equal(saved.Chosen, log[2:]) && saved.Acceptor.Trimmed == 2 && len(saved.Acceptor.Votes) == 1, "the log has %+v", saved)
	r.expectEffect("nothing", progress{trim: 2, marks: someMarks, idle: true})
	r.expectEffect("appended", progress{chosen: entries(5, noops(1)...), marks: someMarks, idle: true})
}

func TestALogOfFormat1IsNotWrittenForWhatItCannotHold(t *testing.T) {
	r := ofFormat(t, 0)
	r.expectEffect("nothing", progress{marks: someMarks, idle: true})
	r.expectEffect("replaced", progress{format: 2})
	r.check(r.saved().Format == 2, "it has format %d", r.saved().Format)

	// A doubt must outlast a restart, so it is worth the way back to format 1.
	r = ofFormat(t, 0)
	r.check(r.saved().Format == 1, "it has format %d", r.saved().Format)
	r.expectEffect("replaced", progress{ban: journal.VoteBan{Standing: cluster.InDoubt}})
	r.check(r.saved().Ban.Standing == cluster.InDoubt, "its log has %+v", r.saved())
}

func TestABanIsStoredOnceAndEndsAllVoting(t *testing.T) {
	r, ban := ofFormat(t, 2), journal.VoteBan{Standing: cluster.Contradicted, Reason: "a reason"}
	r.expectEffect("replaced", progress{ban: ban, remembered: someMarks})
	r.check(r.saved().Ban == ban, "it has the ban %v", r.saved().Ban)
	r.expectEffect("nothing", progress{ban: ban, remembered: someMarks}, accept(3))
}

func TestADisputeIsStoredFromFormat3On(t *testing.T) {
	for format, want := range map[uint64]string{2: "nothing", 3: "replaced"} {
		r := ofFormat(t, format)
		r.expectEffect(want, progress{disputedAt: 1})
		r.expectEffect("nothing", progress{disputedAt: 1})
		r.expectEffect(want, progress{})
	}
}

func TestAReportFromBeforeADoubtDoesNotLiftIt(t *testing.T) {
	r := ofFormat(t, 2)
	r.expectEffect("replaced", progress{remembered: someMarks})
	r.expectEffect("nothing", progress{}, accept(1))
}

func TestACleanStopEndsTheLogWithAnEmptyFrameFromFormat2On(t *testing.T) {
	for format, want := range map[uint64]bool{0: false, 2: true} {
		r := ofFormat(t, format)
		before := r.wal.Written(walFile)
		r.must(r.a.Close(nil))
		r.check(r.wal.Written(walFile) > before == want, "format %d", format)
	}
}

func TestAPongNeedsASyncSinceTheLastOne(t *testing.T) {
	ping := func(r *rig) error {
		r.toProposer = nil
		err := r.a.Handle([]paxos.Message{r.from(r.n2, progress{ping: true}), r.from(r.n2, progress{peersHeard: true})})
		r.check((len(r.toProposer) == 1) == (err == nil), "it gave %v, and sent %v", err, r.toProposer)
		return err
	}
	for _, write := range []paxos.Body{accept(1), progress{trim: 1}} {
		r := ofFormat(t, 2)
		r.must(ping(r))
		r.effect(write)
		r.wal.FailNextSync()
		r.must(ping(r)) // that of the write will do
		r.effect()
		r.err = ping(r)
		r.expectEnd(syscall.EIO)
	}
}

func TestALogThatNoCheckpointReplacesIsReadBackNowAndThen(t *testing.T) {
	r := ofFormat(t, 2)
	pings := func(n int) {
		r.Helper()
		for range n {
			r.expectEffect("nothing", progress{ping: true})
		}
	}
	pings(5)
	r.expectEffect("replaced", progress{trim: 1})
	pings(scrubPings)
	r.wal.FlipBit(walFile, 0)
	pings(scrubPings - 1)
	r.expectEffect("replaced", progress{ping: true})

	pings(scrubPings - 1)
	r.expectEffect("appended", accept(2))
	r.wal.CutPowerAt(2)
	r.err = r.a.Handle([]paxos.Message{r.from(r.n2, progress{ping: true})})
	r.expectEnd(simdisk.ErrPowerCut)
}

func TestTheBoundOnHeldVotesOutlivesARestartAndLiftsWithATrim(t *testing.T) {
	r := trio(t)
	r.n2.mute, r.n3.mute = true, true
	r.effect(accept(1), accept(2))
	r.reopen()
	r.run(cluster.HeartbeatInterval)
	accept := func(slot paxos.Slot) paxos.Accept { return paxos.Accept{Ballot: ballot(99), Slot: slot} } // above its own bids
	r.a.held += maxHeld - 2*voteOverhead
	r.expectEffect("nothing", accept(1+paxos.Alpha))
	r.n2.first = 2
	r.expectEffect("appended", progress{}, accept(1+paxos.Alpha))
	r.expectEffect("replaced", progress{trim: 1})
	r.expectEffect("appended", accept(100))
}

func TestAVoteThatCouldNotBeSyncedIsNotSent(t *testing.T) {
	r := ofFormat(t, 2)
	r.wal.FailNextSync()
	r.hear(r.n2, accept(1))
	r.expectEnd(syscall.EIO)
	r.check(len(take[paxos.Accepted](r, r.n2.Address)) == 0, "it has replied")
}

func TestAnAcceptorStoresARecallBeforeItAnswersInDoubtOrNot(t *testing.T) {
	for ban, sound := range map[cluster.Standing]bool{cluster.Good: true, cluster.InDoubt: false, cluster.Contradicted: false} {
		r := ofFormat(t, 3)
		r.effect(accept(1), progress{ban: journal.VoteBan{Standing: ban}})
		for era := range paxos.Slot(2) {
			r.effect(recall.Ask{Prepare: paxos.Prepare{Ballot: ballot(5), From: 1}, Era: era})
			told, saved := take[recall.Answer](r, r.n2.Address), r.saved()
			r.check(len(told) == 1 && len(told[0].Votes) == 1 && told[0].Sound == sound, "%q: it told %v", ban, told)
			r.check(saved.Acceptor.Promised == ballot(5) && slices.Equal(saved.Recalls, paxos.Recalls{{Era: era, Ballot: ballot(5)}}), "%q: its log has %+v", ban, saved)
		}
		r.expectEffect("nothing")
	}
}

func TestAnAcceptorTellsOfRecallsOnlyIfItsLogKeepsThem(t *testing.T) {
	for format, tells := range map[uint64]bool{2: false, 3: true} {
		r := ofFormat(t, format)
		r.effect(recall.Ask{Prepare: paxos.Prepare{Ballot: ballot(5), From: 1}}, paxos.Prepare{Ballot: ballot(6), From: 1})
		answer, promise := take[recall.Answer](r, r.n2.Address)[0], take[paxos.Promise](r, r.n2.Address)[0]
		r.check(answer.Sound == tells && (answer.Recalls != nil) == tells && (promise.Recalls != nil) == tells && (r.saved().Recalls != nil) == tells,
			"format %d: it said %+v and %+v", format, answer, promise)
	}
}

func TestTheRecallOfAFormerMemberIsKeptUntilItsSlotsAreTrimmed(t *testing.T) {
	r := trio(t, func(c *Config) { c.CheckpointSlots = 4 })
	r.hear(r.n2, recall.Ask{Prepare: paxos.Prepare{Ballot: ballot(5), From: 1}})
	r.choose(r.change(member(r.h.self), r.n3.Member))
	for range 2 * paxos.Alpha {
		r.choose(noops(1)...)
		saved := r.saved()
		r.check((len(saved.Recalls) == 1) == (saved.Acceptor.Trimmed < paxos.Alpha), "trimmed through slot %d, it has %v", saved.Acceptor.Trimmed, saved.Recalls)
	}
	r.check(len(r.saved().Recalls) == 0, "it is kept for good")
}

func TestAVoteThatWasTrimmedIsNotTakenForForgotten(t *testing.T) {
	r := ofFormat(t, 2)
	r.effect(progress{trim: 2})
	remembers := func(slot paxos.Slot) progress {
		return progress{remembered: []journal.PeerMark{{Peer: r.n2.ID, Mark: cluster.Mark{Voted: ballot(1), Slot: slot}}}}
	}
	r.expectEffect("nothing", remembers(2))
	r.expectEffect("replaced", remembers(3))
}

func TestARemovedNodeKeepsItsOwnRecall(t *testing.T) {
	r := trio(t, func(c *Config) { c.CheckpointSlots = 1 })
	r.hear(r.n2, recall.Ask{Prepare: paxos.Prepare{Ballot: paxos.Ballot{Round: 5, Member: r.h.self, Boot: 1}, From: 1}})
	r.reseat(r.n2.Member, r.n3.Member)
	r.choose(noops(2)...)
	saved := r.saved()
	r.check(saved.Acceptor.Trimmed >= paxos.Alpha && len(saved.Recalls) == 1, "its log has %+v", saved)
}

func TestAnAnswerOfFormat2HasNoFieldOfFormat3(t *testing.T) {
	answer := recall.Answer{Promise: paxos.Promise{Until: 3, Recalls: paxos.Recalls{{}}}, Sound: true, Last: 9}
	if got := ofFormat(t, 2).a.forFormat(answer); !cmp.Equal(got, recall.Answer{Promise: paxos.Promise{Until: 3}}) {
		t.Errorf("it is %+v", got)
	}
}

func TestAVoteGoesToTheOtherLearnersOnlyIfACommitHasFarToGo(t *testing.T) {
	const near, far = time.Millisecond, 40 * time.Millisecond
	for name, c := range map[string]struct {
		format          uint64
		proposer, other time.Duration
		toOther, toSelf bool
	}{
		"all are near":        {3, near, near, false, false},
		"the learner is far":  {3, near, far, true, false},
		"the proposer is far": {3, far, near, true, true},
		"below format 3":      {2, far, far, false, false},
	} {
		r := ofFormat(t, c.format)
		r.n2.trip, r.n3.trip, r.n2.beat.Format = c.proposer, c.other, c.format
		r.run(2 * time.Second)
		r.hear(r.n2, accept(1))
		r.hear(r.n2, paxos.Accepted{Ballot: accept(1).Ballot, Slot: 1})
		toProposer, toOther := take[paxos.Accepted](r, r.n2.Address), take[paxos.Accepted](r, r.n3.Address)
		r.check(len(toProposer) == 1 && (len(toOther) == 1) == c.toOther && (r.status.Applied == 1) == c.toSelf,
			"%s: it told %v and %v, and has applied slot %d", name, toProposer, toOther, r.status.Applied)
	}
}

func TestAVoteThatHasNoWeightGoesToNoOtherLearner(t *testing.T) {
	for weight := range 2 {
		r := trio(t)
		r.reseat(paxos.Member{ID: r.h.self, Address: "n1:1", Weight: weight}, r.n2.Member, r.n3.Member)
		r.n2.trip, r.n3.trip = 40*time.Millisecond, 40*time.Millisecond
		r.run(2 * time.Second)
		r.hear(r.n2, accept(r.h.replica.Applied+1))
		told := take[paxos.Accepted](r, r.n3.Address)
		r.check(len(told) == weight, "with weight %d it told %v", weight, told)
	}
}
