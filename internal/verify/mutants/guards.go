package mutants

import "slices"

func inWAL(run string) Test     { return Test{"./internal/storage/wal", run} }
func inStore(run string) Test   { return Test{"./internal/storage/store", run} }
func inHandler(run string) Test { return Test{"./internal/engine/handler", run} }
func inSim(run string) Test     { return Test{"./internal/verify/sim", run} }

// Guards each take away one defence against a failure that other systems have
// shipped. Each names the failure, and the tests that must then fail.
var Guards = slices.Concat(protocolGuards, diskGuards, rowGuards(), recoveryGuards, transferGuards, operatorGuards, clientGuards, machineGuards)

var protocolGuards = []Mutant{
	{
		"no-sync", "a frame is not synced",
		[]Edit{{"internal/storage/wal/wal.go", "err := l.file.Sync(); err", "err := error(nil); err"}},
		[]Test{inSim("TestPowerCutOnAllNodes")},
	},
	{
		"trim-before-flush", "the log is trimmed before the state is durable",
		[]Edit{{"internal/engine/handler/checkpoint.go", "h.env.Checkpoint(Checkpointed{", "h.onCheckpointed(Checkpointed{"}},
		[]Test{inSim("TestKillsBetweenFrequentCheckpoints")},
	},
	{
		"trust-torn-frame", "a frame's checksum is not checked",
		[]Edit{{"internal/storage/wal/format.go", "l.sum(frame[frameHeader:][:n]) == le.Uint64(frame[8:]) && ", ""}},
		[]Test{inWAL("TestLastFrameThatLacksAnySectors")},
	},
	{
		"no-directory-sync", "the directory is not synced after a segment is renamed",
		[]Edit{{"internal/storage/wal/wal.go", "\treturn l.dir.Sync()", "\treturn nil"}},
		[]Test{inWAL("TestPowerCutAtAnyOperation")},
	},
	{
		"truncate-damage", "damage in the middle of the log is taken for a torn end",
		[]Edit{{"internal/storage/wal/read.go", "if off > r.end && len(head)", "if false && len(head)"}},
		[]Test{inWAL("TestAnyFlippedBitBeforeTheLastFrame")},
	},
	{
		"export-damage", "a snapshot is finished although the state could not be read",
		[]Edit{{"internal/storage/store/export.go", "endKey, add); err != nil", "endKey, add); false"}},
		[]Test{inStore("TestDamagedStateIsNeverServedOrExported")},
	},
	{
		"same-identity", "a wiped node is taken for the one that it was",
		[]Edit{{"internal/engine/handler/open.go", "c.Random.Uint32(), cluster.Millis(c.Env.Time()))", "0, 0)"}},
		[]Test{inSim("TestWipedNodeDoesNotVote")},
	},
	{
		"ignore-full-disk", "the acceptor replies although its write failed",
		[]Edit{{"internal/engine/handler/acceptor.go", "err := h.save(); err != nil", "err := h.save(); false"}},
		[]Test{inSim("TestVoteThatDoesNotFit")},
	},
	{
		"keep-partial-snapshot", "a snapshot that did not fit is left on the disk",
		[]Edit{{"internal/storage/store/stage.go", "\t\tst.Discard()", "\t\t_ = st"}},
		[]Test{inStore("TestFullDiskDuringStage")},
	},
	{
		"read-past-votes", "a read does not wait for the slots that a quorum has voted in",
		[]Edit{{"learner/reads.go", "answered && highest < slot", "answered && highest < ^paxos.Slot(0)"}},
		[]Test{inSim("TestHalfAcceptedValue")},
	},
	{
		"early-vote-any-ballot", "a vote that overtook its Accept counts for the next proposal in its slot",
		[]Edit{{"learner/learner.go", "if ballot == v.Ballot {", "if ballot != (paxos.Ballot{}) {"}},
		[]Test{{"./internal/verify/explore", "TestLearningFromTheAcceptors"}},
	},
	{
		"tell-before-sync", "the other learners hear of a vote before it is durable",
		[]Edit{{"internal/engine/handler/acceptor.go", "h.replies = append(h.replies, reply{l.address, l.id, vote})", "h.send(reply{l.address, l.id, vote})"}},
		[]Test{simulator},
	},
	{
		"one-bundle-id", "all of a proposer's bundles have one ID, and so pass for one value",
		[]Edit{{"proposer/pending.go", "\tq.bundled++\n", ""}},
		[]Test{simulator},
	},
	{
		"ignore-keys", "idempotency keys are not remembered",
		[]Edit{{"internal/engine/replica/replica.go", `if c.Key == "" {`, "if true {"}},
		[]Test{inSim("TestOneKeyMakesOneEntry")},
	},
	{
		"apply-batch-twice", "a batch that is chosen twice is applied twice",
		[]Edit{{"internal/engine/replica/replica.go", " && !r.Spent(batch.ID) {", " {"}},
		[]Test{simulator},
	},
	{
		"forward-once", "a follower does not send again what a link lost",
		[]Edit{{"proposer/forward.go", "h.dueAt != 0 && clock.Reached(h.dueAt)", "false"}},
		[]Test{inSim("TestFollowerSendsALostValueAgain")},
	},
	{
		"hold-spent-values", "a value of a node's earlier run is forwarded for ever, and holds up its new ones",
		[]Edit{{"proposer/driver.go", "&& id.Boot < b.ID.Boot", "&& false"}},
		[]Test{inHandler("TestAValueIsGivenUpOnce")},
	},
	{
		"stale-change", "a membership change need not replace the latest membership",
		[]Edit{{"internal/engine/replica/meta.go", "change.Replaces != old.From || from <= old.From", "false"}},
		[]Test{inSim("TestRacingMembershipChanges")},
	},
	{
		"change-at-once", "a membership governs from the next slot, which may be in flight",
		[]Edit{{"internal/engine/replica/meta.go", "r.Applied+paxos.Alpha", "r.Applied+1"}},
		[]Test{{"./internal/engine/replica", "TestOfTwoRacingMembershipChanges"}},
	},
	{
		"trimmed-is-no-vote", "a promise passes over trimmed slots as if it had no vote there",
		[]Edit{{"acceptor/acceptor.go", "max(m.From, a.trimmed+1)", "m.From"}},
		[]Test{{"./acceptor", "TestAPromiseSaysNothingOfTrimmedSlots"}},
	},
	{
		"no-snapshot", "a node that the log was trimmed past asks for no snapshot",
		[]Edit{{"internal/engine/handler/transfer.go", "if trimmed.Through < h.learner.First() ||", "if true ||"}},
		[]Test{inSim("TestIsolatedNodeWithUndecidedVotes")},
	},
	{
		"no-relay", "a follower that cannot reach the leader has nobody pass its values on",
		[]Edit{{"proposer/forward.go", "if !v.IsNoop() && ", "if !v.IsNoop() && !d.follows && "}},
		[]Test{inSim("TestNodeThatReachesAQuorumServes")},
	},
	{
		"wait-for-the-dead", "a proposer that is gone is given the time to send a large value",
		[]Edit{{"proposer/turns.go", `if t.rival(w) == "" {`, "if false {"}},
		[]Test{inSim("TestReadsResumeWithinASecond")},
	},
	{
		"far-leader", "a leader that is far from a quorum keeps the lead",
		[]Edit{{"internal/engine/handler/leadership.go", "l.far.steady(clock, far)", "l.far.steady(clock, far && false)"}},
		[]Test{inSim("TestFarNodeHoldsUpNobodyElse")},
	},
	{
		"busy-leader-is-far", "a leader whose own batches fill its links hands over",
		[]Edit{{"internal/engine/handler/leadership.go", "*toQuorum.PerByte", "*0"}},
		[]Test{inHandler("TestALeaderIsNotTakenForFar")},
	},
	{
		"no-last-report", "a node that stops leaves its last applied slots out of its log",
		[]Edit{{"internal/engine/handler/stop.go", "h.report()", ""}},
		[]Test{inHandler("TestACleanStopKeepsEveryAppliedSlot")},
	},
	{
		"batch-while-behind", "a node that needs a snapshot hands on its requests, and never learns their results",
		[]Edit{{"internal/engine/handler/batches.go", " || b.paused", ""}},
		[]Test{inSim("TestNodeThatNeedsASnapshotKeeps")},
	},
	{
		"one-way-is-reachable", "a peer counts as reachable although it does not hear this node",
		[]Edit{{"internal/engine/cluster/peers.go", "p.Twin = beat.Hears,", "p.Twin = true,"}},
		[]Test{inSim("TestNodeThatReachesAQuorumServes")},
	},
}
