package disk

import "syscall"

const (
	maxTables      = 4096
	maxConnections = 25_000 // each costs memory too
)

// A Budget says how many of the store's tables and how many client connections a node may have open. As
// many descriptors as Tables are left over for the log, snapshots, credentials, and connections to
// peers.
type Budget struct{ Tables, Connections int }

// OpenFiles divides the process's limit on open files, so that clients cannot take the descriptors that
// the disk and the peers need. The Go runtime has already raised that limit to the hard limit.
func OpenFiles() Budget {
	limit := syscall.Rlimit{Cur: 1024} // kept if the call fails
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)
	return share(int(min(limit.Cur, 1<<20)))
}

func share(limit int) Budget {
	tables := min(limit/4, maxTables)
	return Budget{Tables: tables, Connections: min(limit-2*tables, maxConnections)}
}
