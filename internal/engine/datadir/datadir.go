// Package datadir works on the data directories of stopped nodes. It makes a directory from a backup,
// and makes a backup from the directories that have survived the loss of a quorum.
package datadir

// The parts of a data directory.
const (
	Log     = "wal"
	State   = "state"
	Damaged = "damaged" // holds the logs and states that the node has set aside

	// restoring marks a directory from the start of a restore until the restore has succeeded. It is an
	// empty file. An earlier release used the same name for the directory in which it built the state.
	restoring = "state.restoring"
)
