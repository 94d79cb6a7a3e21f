package disk

import "syscall"

const (
	maxTables      = 4096
	maxConnections = 25_000 // each costs memory too
)

// A Budget says how many files of each kind a node may have open. It leaves as many
// as Tables for the rest: the log, snapshots, credentials, and connections to peers.
type Budget struct{ Tables, Connections int }

// OpenFiles shares out the limit that the process has now, so that connections cannot take
// what the disk and the peers need. Go has raised it to the hard limit.
func OpenFiles() Budget {
	limit := syscall.Rlimit{Cur: 1024} // kept if the call fails
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)
	return share(int(min(limit.Cur, 1<<20)))
}

func share(limit int) Budget {
	tables := min(limit/4, maxTables)
	return Budget{Tables: tables, Connections: min(limit-2*tables, maxConnections)}
}
