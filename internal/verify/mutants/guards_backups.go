package mutants

// backupRow makes a row whose test with real processes is also its quick one, unless others are given.
func backupRow(name, bug, file, old, replacement, processes string, quick ...Test) row {
	return row{Mutant{name, bug, []Edit{{file, old, replacement}}, quick}, inE2E(processes)}
}

func inDatadir(run string) Test { return Test{"./internal/engine/datadir", run} }

// backupRows are the guards of backups, restores and the recovery from a lost quorum.
var backupRows = []row{
	backupRow("back-up-placeholder", "a node that has lost its state gives a backup",
		"node/backup.go", "case status.Placeholder || status.Applied == 0:", "case false:",
		"TestNothingIsAnsweredFromAPlaceholder/no_state"),
	backupRow("read-placeholder", "an empty or joining node answers local reads",
		"node/status.go", "s.Withheld || s.Placeholder", "s.Withheld",
		"TestNothingIsAnsweredFromAPlaceholder/(an_empty|joining)"),
	backupRow("read-damaged", "a node with a damaged log answers local reads from its last checkpoint",
		"internal/engine/life/life.go", `{"damaged", 0,`, `{"damaged", Share,`,
		"TestANodeWithADamagedLogShowsItsOldStateOnlyToABackup"),
	backupRow("stale-backup-replaces", "a backup that no quorum has confirmed replaces a file",
		"cmd/paxosd/backup.go", "return info.Size()", "return 0",
		"TestABackupThatMayBeOlderReplacesNoFile"),
	backupRow("lost-writes-replace", "the backup of a cluster that was emptied or rolled back replaces the last good one",
		"cmd/paxosd/backup.go", "checkSuccessor(previous, meta)", "checkSuccessor(previous, previous)",
		"TestAClusterThatHasLostWritesKeepsItsLastBackup"),
	backupRow("impatient-backup", "a node gives up on a backup whose reader is slow",
		"internal/server/httpapi/route_operate.go", "Backup(ctx, patientReply{c})", "Backup(ctx, c)",
		"TestABackupAndARestoreWaitForASlowPipe", Test{"./internal/server/httpapi", "TestABackupOutwaitsAClientThatStalls"}),

	backupRow("salvage-no-votes", "a recovery leaves out what is not known to be chosen",
		"internal/engine/datadir/salvage.go", "append(votes, log.Acceptor.Votes...)", "append(votes, log.Acceptor.Votes[:0]...)",
		"TestAWriteThatASurvivorHoldsOnlyAsAVote", inDatadir("TestASalvageAppliesEveryValue")),
	backupRow("salvage-restart-hides", "a recovery drops a value because a later start of its node comes first",
		"internal/engine/datadir/salvage.go", "if r.unsure {", "if false {",
		"TestAnOutbidVoteIsRecoveredThough", inDatadir("TestASalvageAppliesEveryValue")),
	backupRow("trust-without-state", "trust rewrites the log of a node that it cannot help",
		"internal/engine/datadir/trust.go", `fault = "missing"`, "return nil",
		"TestTrustLeavesTheLogOfAStateThatItCannotMend/missing"),
	backupRow("salvage-no-mending", "a recovery loses the frame that has a flipped bit",
		"internal/storage/wal/remains.go", "case size <= maxMended:", "case false:",
		"TestALostQuorumIsRecoveredFromASurvivorWithABadBit/SIGKILL", Test{"./internal/storage/wal", "TestAnyOneFlippedBitIsMended"}),
	backupRow("salvage-stops-at-damage", "a recovery reads a log only up to its first damage",
		"internal/engine/journal/journal.go", "range found.Runs {", "range found.Runs[:1] {",
		"TestLogsAreReadPastTheirDamage", inDatadir("TestAVoteThatALostFrameReplaced")),

	backupRow("serve-unfinished-restore", "a node founds an empty cluster where a restore has failed",
		"internal/engine/datadir/restore.go", "if !marked(dir) || ", "if true || ",
		"TestADirectoryIsRefusedUntilItsRestoreHasSucceeded/(SIGKILL|half)"),
	backupRow("restore-over-state", "a restore replaces the state of a node that has lost its log",
		"internal/engine/datadir/restore.go", "err != nil || !isBlank(meta) {", "err != nil || isBlank(meta) && false {",
		"TestARestoreTouchesNoDirectoryThatWasInACluster/wal"),
	backupRow("silent-expiry", "a restore says nothing of the entries that are past their age",
		"cmd/paxosd/restore_age.go", "if lists == 0 {", "if true {",
		"TestARestoreWarnsOfEntriesPastTheirAge", Test{"./cmd/paxosd", "TestTheWarningOfExpiredEntries"}),
	backupRow("format-in-header", "a backup's header bears the cluster's format, so the last release refuses it",
		"internal/storage/store/format.go", "formatVersion = 2", "formatVersion = 3",
		"TestEveryCommandOfTheLastReleaseWorks", Test{"./internal/storage/store", "TestEveryVersionIsReadForEver"}),
}
