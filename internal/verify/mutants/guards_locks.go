package mutants

func lockRow(name, bug, file, old, replacement, test string) row {
	return row{Mutant{name, bug, []Edit{{"cmd/paxosd/" + file, old, replacement}}, nil}, inE2E(test)}
}

// lockRows are the guards of a command under a lock.
var lockRows = []row{
	lockRow("lock-ends-with-command", "the lock is freed while a child of the command works on",
		"lock_keeper.go", "for k.reap() {", "for k.reap() && k.command != 0 {", "TestLockIsKeptUntilAllHaveActedOnSIGTERM"),
	lockRow("lock-loses-orphans", "a process whose parent has ended is lost from sight",
		"lock_linux.go", "PR_SET_CHILD_SUBREAPER, 1,", "PR_SET_CHILD_SUBREAPER, 0,", "TestLockIsKeptForAChildThatOutlives/no_terminal"),
	lockRow("lock-killed", "the command's processes outlive a paxosd lock that was killed",
		"lock_keeper.go", "orders <- order{Kill: true}", "os.Exit(1)", "TestNothingRunsWithoutTheLock/^killed"),
	lockRow("lock-stopped", "nothing kills the command while paxosd lock is stopped",
		"lock_keeper.go", "deadline.Reset(k.until(killAfter))", "", "TestNothingRunsWithoutTheLock/^stopped"),
	lockRow("lock-keeper-in-job", "the keeper is killed with the job",
		"lock_keeper.go", "_, _ = syscall.Setsid()", "", "TestNothingRunsWithoutTheLock/group_killed/^terminal"),
	lockRow("lock-keeper-killed", "the command's processes outlive a keeper that was killed",
		"lock_child.go", "c.family.kill()", "", "TestNothingRunsWithoutTheLock/keeper_killed"),
	lockRow("lock-keeper-stopped", "a keeper that was stopped stays so",
		"lock_child.go", "_ = c.keeper.Process.Signal(syscall.SIGCONT)", "", "TestNothingRunsWithoutTheLock/keeper_stopped"),
	lockRow("lock-taken-away", "the command is given time although its lock is known to be gone",
		"lock.go", `Kill: codeOf(err) == "not_holder"`, "Kill: false", "TestNothingRunsWithoutTheLock/taken_away"),
	lockRow("lock-kills-strangers", "a child that paxosd lock had before the command is killed with it",
		"lock_linux.go", "f.strangers = f.members()", "", "TestLockSparesAChild"),
	lockRow("lock-closed-pipe", "a warning to a closed pipe ends paxosd lock",
		"lock.go", "signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)", "signal.Reset(syscall.SIGPIPE)", "TestLockWorksWhenNobodyReads/closed"),
	lockRow("lock-drops-signal", "SIGUSR1 does not reach the command",
		"lock_child.go", "case syscall.SIGCHLD, ", "case syscall.SIGUSR1, syscall.SIGCHLD, ", "TestLockPassesSignalsOn"),
	lockRow("lock-repeats-signal", "the command gets Ctrl-C twice",
		"lock_child.go", "c.witness = startWitness()", "", "TestLockedCommandGetsASignalToItsJobOnce"),
	lockRow("lock-command-leaves-job", "Ctrl-C does not reach a command that has left the job",
		"lock_keeper.go", "group := k.commandGroup()", "group := k.group", "TestLockedCommandThatLeavesItsJob"),
	lockRow("lock-stale-witness", "a signal is dropped because the witness died of one long ago",
		"lock_witness.go", "witnessMemory = time.Second", "witnessMemory = time.Hour", "TestLockPassesASignalOnAfterItsCat"),
	lockRow("lock-full-disk", "a full disk ends the wait for a lock",
		"lock_wait.go", `"no_space", `, "", "TestLockWaitsWhileTheClusterHasNoRoom"),
	lockRow("lock-takes-terminal", "a command whose input is a pipe cannot read the terminal",
		"lock_child.go", "SharesGroup: hasTerminal()", "SharesGroup: isTerminal(os.Stdin)", "TestLockedCommandInAPipeline"),
	lockRow("lock-gives-up", "an outage ends the wait for a lock",
		"lock_wait.go", "if !w.heard || ", `if reason != "the holder" || `, "TestLockWaitsThroughAnOutage/no_quorum$"),
	lockRow("lock-same-owner", "the late unlock of an earlier attempt frees the lock",
		"lock_wait.go", `w.owner = fmt.Sprint(w.self, ".", w.doubts)`, "", "TestLockGetsOverAnAttempt"),
}
