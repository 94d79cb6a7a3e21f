package datadir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"

	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/kv"
	"paxosd/internal/storage/store"
	"paxosd/internal/storage/wal"
	"paxosd/paxos"
)

var (
	// ErrInUse means that a directory holds something that a restore would destroy.
	ErrInUse = errors.New("is in use already: restore into a new one")

	errPlaceholder = errors.New("it holds no cluster's state, since its node was empty or damaged")
)

// Restore puts a backup into a directory that holds nothing of a cluster. Until Restore has succeeded,
// [CheckRestore] keeps nodes out of the directory. amend, unless it is nil, may change the restored
// state before then.
func Restore(dir string, backup io.Reader, amend func(kv.Store) error) error {
	lock, err := disk.Lock(dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := checkVacant(dir); err != nil {
		return err
	}
	err = restore(dir, backup, amend)
	if errors.Is(err, syscall.ENOSPC) {
		// The store's own message would tell the operator to start a node.
		return fmt.Errorf("cannot restore the backup into %s: %w. Free some space, and restore again", dir, syscall.ENOSPC)
	} else if err != nil {
		return fmt.Errorf("cannot restore the backup: %w", err)
	}
	return nil
}

// CheckRestore refuses a directory whose restore has not finished. A node would found an empty
// cluster there.
func CheckRestore(dir string) error {
	// An earlier release ignored the mark, and may have run a node in the directory. Its log then
	// belongs to a cluster, and the directory must stay usable.
	if !marked(dir) || checkLogVacant(dir) != nil {
		return nil
	}
	return fmt.Errorf("a restore into data directory %s failed or was interrupted. Restore again, or empty the directory to start without the backup", dir)
}

func marked(dir string) bool {
	_, err := os.Lstat(filepath.Join(dir, restoring))
	return err == nil
}

// checkVacant refuses a directory that holds anything of a cluster. It accepts the files of a node that
// was never in a cluster, and those of a failed restore.
func checkVacant(dir string) error {
	if err := checkLogVacant(dir); err != nil || marked(dir) {
		return err
	}
	state, err := store.Read(filepath.Join(dir, State))
	if errors.Is(err, store.ErrNoStore) {
		return nil
	} else if err != nil {
		return errors.Join(inUse(dir), err)
	}
	defer state.Close()
	if meta, err := replica.ReadMeta(state); err != nil || !isBlank(meta) {
		return errors.Join(inUse(dir), err)
	}
	return nil
}

func checkLogVacant(dir string) error {
	saved, damage, err := journal.ReadRemains(filepath.Join(dir, Log))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil || damage != nil || saved.Cluster != "" || saved.Acceptor.Promised != paxos.Ballot{}:
		return errors.Join(inUse(dir), err)
	}
	return nil
}

func inUse(dir string) error { return fmt.Errorf("data directory %s %w", dir, ErrInUse) }

// restore writes the state into its final directory, and does not rename one into place: that directory
// may be a mount point, or a link to one.
func restore(dir string, backup io.Reader, amend func(kv.Store) error) error {
	parent, err := disk.OpenDir(dir)
	if err != nil {
		return err
	}
	if !marked(dir) {
		if err := os.WriteFile(parent.Path(restoring), nil, 0o600); err != nil {
			return err
		}
	}
	if err := parent.Sync(); err != nil {
		return err
	}
	if err := removeLog(dir); err != nil {
		return err
	}
	if err := fillStore(parent.Path(State), backup, amend); err != nil {
		return err
	}
	// This makes the name of the state's directory durable before the mark goes.
	if err := parent.Sync(); err != nil {
		return err
	}
	if err := os.RemoveAll(parent.Path(restoring)); err != nil {
		return err
	}
	return parent.Sync()
}

// removeLog removes the log, and with it the ID, of any node that has waited here for a cluster. A node
// of any name may then use the directory.
func removeLog(dir string) error {
	err := os.Remove(wal.Path(filepath.Join(dir, Log)))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	logDir, err := disk.OpenDir(filepath.Join(dir, Log))
	if err != nil {
		return err
	}
	return logDir.Sync()
}

// fillStore installs a backup in the store at path, calls amend unless it is nil, and takes the state
// out of its old cluster.
func fillStore(path string, backup io.Reader, amend func(kv.Store) error) (err error) {
	s, err := store.Open(path, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	staged, err := s.Stage(backup)
	if err != nil {
		return err
	}
	defer staged.Discard()
	meta, err := replica.ReadMeta(staged)
	if err != nil {
		return err
	}
	if isBlank(meta) {
		return errPlaceholder
	}
	if err := s.Install(staged); err != nil {
		return err
	}
	if amend != nil {
		if err := amend(s); err != nil {
			return err
		}
	}
	return replica.Detach(s)
}

// isBlank reports whether a state is the one that an empty directory begins with.
func isBlank(m replica.Meta) bool { return m.Cluster == "" && m.Applied == 0 }

// Inspect unpacks a backup into scratch, an empty directory, which verifies all of the backup. It then
// calls look with the backup's state.
func Inspect(scratch string, backup io.Reader, look func(kv.Store) error) error {
	return fillStore(scratch, backup, look)
}
