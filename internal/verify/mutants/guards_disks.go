package mutants

func newRow(name, bug, file, old, replacement, scenario, processes string) row {
	return row{Mutant{name, bug, []Edit{{file, old, replacement}}, []Test{inSim(scenario)}}, inE2E(processes)}
}

// diskRows are the guards against a bad disk or clock.
var diskRows = []row{
	newRow("trust-copy", "a copy of a log is taken for the log",
		"internal/storage/wal/recover.go", "r.version > 1 && r.identity != info.Identity", "false",
		"TestNodeThatHasForgottenAVote", "TestAnOldCopyDoesNotVote"),
	newRow("damage-is-torn", "a damaged last frame is taken for a torn write",
		"internal/storage/wal/read.go", "case r.cutOff() || ", "case true || ",
		"TestNodeThatHasForgottenAVote", "TestAFlippedBitInTheLastVote"),
	newRow("no-witness", "what peers remember of an acceptor is not held against it",
		"internal/engine/handler/acceptor.go", "range remembered {", "range remembered[:0] {",
		"TestWitnessShowsUp", "TestAWitnessShowsUp"),
	newRow("no-healing", "no member tells a damaged node that it can be healed",
		"internal/engine/handler/founding.go", "hello.Damaged && ", "false && ",
		"TestNodeThatHasForgottenAVote", "TestADamagedNodeHealsByItself/log"),
	newRow("serve-contradicted", "a node that a quorum contradicts goes on",
		"internal/engine/handler/agreement.go", "|| len(others) == 0 {", "|| true {",
		"TestNodeThatAQuorumContradicts", "TestANodeThatAQuorumContradicts"),
	newRow("serve-second-cluster", "a second founding goes on when it hears the first",
		"internal/engine/cluster/identity.go", "return same && ", "return false && same && ",
		"TestSecondFoundingStops", "TestAClusterOfWipedFoundersStops"),
	newRow("leave-voted-slots", "a node that starts does not have the slots finished that it voted in",
		"internal/engine/handler/parts.go", "h.learner.InUse(v.Slot)", "_ = v",
		"TestAcknowledgedEntryShows", "TestAnAcknowledgedEntryShows"),
	newRow("ready-when-stalled", "a disk that hangs leaves its node ready",
		"internal/engine/handler/reporter.go", "return r.pinging && ", "return false && ",
		"TestNoNodeIsReadyWhile", "TestNoNodeIsReadyWhile"),
	newRow("own-clock", "a batch bears the clock of its own node",
		"internal/engine/handler/parts.go", "h.clusterTime,", "func() uint64 { return uint64(c.Env.Time().UnixMilli()) },",
		"TestOneWrongClock", "TestAWrongClockIsReported/a_(day|minute)"),
}

// diskGuards have only quick tests.
var diskGuards = []Mutant{
	{
		"vote-at-once", "an acceptor votes before its peers have testified",
		[]Edit{{witnessesFile, "return !silent", "return true || !silent"}},
		[]Test{inSim("TestWitnessShowsUp")},
	},
	{
		"heal-on-stale-word", "a node sets its data aside on the first word that a quorum is there",
		[]Edit{{"internal/engine/handler/healer.go", "now-said.first >= steadyAfter", "true"}},
		[]Test{inSim("TestTwoNodesThatAreDamagedAtOnce")},
	},
	{
		"write-removed-log", "a log that has been removed is written to",
		[]Edit{{"internal/storage/wal/wal.go", "\t\treturn errReplaced", "\t\treturn nil"}},
		[]Test{inWAL("TestNothingIsAcknowledgedInAFile")},
	},
}
