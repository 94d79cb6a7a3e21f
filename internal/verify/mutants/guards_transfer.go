package mutants

func inTransfer(run string) Test { return Test{"./internal/engine/transfer", run} }

// transferGuards each take away a defence of the stored state, or of its
// transfer to a node that is behind.
var transferGuards = []Mutant{
	{
		"commit-keeps-version", "a store that commits the cluster's format stays open to the release",
		[]Edit{{"internal/storage/store/store.go", "if w.Key == kv.FormatKey {", "if false {"}},
		[]Test{inStore("TestVersion2IsDurableBefore")},
	},
	{
		"install-keeps-version", "a store that installs the cluster's format stays open to the release",
		[]Edit{{"internal/storage/store/stage.go", "versionFor(clusterFormat)", "min(firstVersion, versionFor(clusterFormat))"}},
		[]Test{inStore("TestVersion2IsDurableBefore")},
	},
	{
		"any-directory", "a directory that was replaced under the store is taken for its own",
		[]Edit{{"internal/storage/store/check.go", "found != s.lockID", "found != found"}},
		[]Test{inStore("TestCheckNotices")},
	},
	{
		"scrub-no-blocks", "the scrub reads no block of a table",
		[]Edit{{"internal/storage/store/scrub.go", "table.ValidateBlockChecksums()", "nil"}},
		[]Test{inStore("TestScrubFindsDamage")},
	},
	{
		"no-spool", "the slots that are applied during a snapshot are not kept for its receiver",
		[]Edit{{"internal/engine/transfer/spool.go", "case s.ended != nil:", "case true:\n\t\ts.ended = errGap"}},
		[]Test{inTransfer("TestSnapshotIsFollowedByEverySlot")},
	},
	{
		"snapshot-alone", "a node does not take the log that follows a snapshot",
		[]Edit{{"internal/engine/handler/transfer.go", "return err == nil, err", "return false, err"}},
		[]Test{inSim("TestOneSlowSnapshotIsEnough")},
	},
	{
		"level-too-soon", "a transfer counts as level once its source has sent all",
		[]Edit{{"internal/engine/handler/transfer.go", "return first >= t.goal", "return true"}},
		[]Test{inSim("TestNodeHasNotCaughtUpWhile")},
	},
	{
		"install-disputed", "a snapshot is installed although its source has been contradicted",
		[]Edit{{"internal/engine/handler/transfer.go", "case disputed(v.peers.Find(t.source)):", "case false:"}},
		[]Test{inSim("TestSnapshotIsNotInstalledIf")},
	},
	{
		"endless-transfer", "a transfer goes on although its source is ahead and sends no log",
		[]Edit{{"internal/engine/handler/transfer.go", "now-t.receivedAt > idleAfter", "false"}},
		[]Test{inSim("TestTransferEndsIfItsSourceIsAhead")},
	},
	{
		"no-resume", "a transfer that breaks off is given up",
		[]Edit{{"internal/engine/transfer/download.go", "d.resumable && !isFinal(err)", "false && !isFinal(err)"}},
		[]Test{inTransfer("TestTransferResumes")},
	},
	{
		"fetch-again", "a large page of the log is asked for again while it is on its way",
		[]Edit{{"internal/engine/handler/catchup.go", "if c.pageOnItsWay(clock, v) {", "if false {"}},
		[]Test{inSim("TestLargePageThatIsOnItsWay")},
	},
}
