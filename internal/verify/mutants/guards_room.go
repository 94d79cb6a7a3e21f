package mutants

const (
	spaceFile = "internal/engine/handler/space.go"
	flooded   = "TestWritersThatNeverStopFillNoDisk"
)

// roomRows are the guards against a full disk.
var roomRows = []row{
	{Mutant{
		"grow-without-room", "appends go on until the disks are full",
		[]Edit{{spaceFile, "g == AnyGrowth && s.spare <= 0", "false"}},
		[]Test{inSim("TestGrowthStopsAtTheSmallestDisk")},
	}, inE2E(flooded + "/one_list")},
	{Mutant{
		"own-disk-only", "a node does not heed its peers' disks",
		[]Edit{{spaceFile, "s.spare = min(s.spare, s.spareOf(v, m.ID))", ""}},
		[]Test{inHandler("TestGrowthIsRefusedWhile")},
	}, inE2E(flooded + "/one_small_disk")},
	{Mutant{
		"no-squeeze", "small trims free nothing while no write compacts the state",
		[]Edit{{"internal/storage/store/reclaim.go", "if !deleted && !trimmed {", "if true || deleted {"}},
		[]Test{inStore("TestSqueezeGivesBack")},
	}, inE2E(flooded + "/small_lists")},
	{Mutant{
		"no-reserve", "a node whose disk something else has filled does not turn to its reserve",
		[]Edit{{"internal/storage/room/reserve.go", "return allocated(r.path()) > 0 && ", "return false && "}},
		[]Test{{"./internal/storage/room", "TestTheReserveIsHeld"}},
	}, inE2E("TestAClusterGetsOutOfDisks/stopped")},
	{Mutant{
		"hoard-reserve", "the reserve is kept, though trimmed entries cannot be freed without it",
		[]Edit{{"internal/storage/store/reclaim.go", "needsRoom = errors.Is(", "needsRoom = false && errors.Is("}},
		[]Test{inStore("TestSqueezeAsksForRoom")},
	}, inE2E("TestSmallTrimsGetANodeOut/something_else")},
	{Mutant{
		"locks-fill-disk", "locks and keys take the room that a trim needs",
		[]Edit{{spaceFile, "g == SlightGrowth && ", "false && "}},
		[]Test{inHandler("TestSlightGrowthIsRefused")},
	}, inE2E("TestSmallTrimsGetANodeOut/keys")},
	// Either defence alone gets the node started.
	{Mutant{
		"start-without-room", "a start compacts until the disk is full, and leaves those tables",
		[]Edit{
			{"internal/storage/store/guard.go", "if category == compactionOutput {", "if false {"},
			{"internal/storage/store/open.go", "s.unlisted.remove(s.fs)", ""},
		},
		[]Test{inStore("TestAStoreThatRunsOutOfSpace"), inStore("TestACompactionThatDoesNotFit")},
	}, inE2E("TestAFailedStartLeavesNothing")},
	{Mutant{
		"snapshot-without-room", "a snapshot that cannot fit is tried again and again",
		[]Edit{{"internal/engine/handler/transfer.go", "if disk.ForSnapshot() < t.needs {", "if false {"}},
		[]Test{inHandler("TestASnapshotIsNotAskedForUntil")},
	}, inE2E("TestANodeWithNoRoomForASnapshot/behind")},
	{Mutant{
		"count-in-bsize", "free space is counted in the best size for a write",
		[]Edit{{"internal/storage/room/os_linux.go", "int64(fs.Bavail) * fs.Frsize", "int64(fs.Bavail) * fs.Bsize"}},
		nil,
	}, inE2E("TestFreeSpaceIsCounted")},
}
