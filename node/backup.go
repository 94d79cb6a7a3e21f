package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/store"
)

// restoreDir is where a state is put together, to be renamed when it is whole.
const restoreDir = "state.restoring"

// Backup writes a checksummed copy of the whole state, for [Restore]. ctx bounds
// only the wait before the first byte.
//
// The copy holds every command acknowledged before the call. A node without a
// quorum cannot know that: it gives the state that it has, since a backup is the
// way back from a quorum that is lost for good. So does a node that is in doubt or in
// dispute, is contradicted, or has a damaged log.
func (n *Node) Backup(ctx context.Context, w io.Writer) error {
	if status := n.sample(); errors.Is(status.Waiting, ErrNoQuorum) || status.Standing.Banned() || status.Disputed {
		n.log.Warn("backing up without a quorum; other members may hold later writes", "applied", status.Applied)
	} else if _, err := n.do(ctx, newCall(handler.Read)); err != nil {
		return err
	}
	return n.export(w)
}

// Restore makes a data directory from a backup. The directory must be new or
// empty, and stays so if the backup is damaged.
//
// The node that starts there is in no cluster. It founds a new one with its
// Peers, which must all have been restored from the same backup, or alone, and
// others then join. The old cluster's nodes cannot take part.
func Restore(dir string, backup io.Reader) error {
	lock, err := disk.Lock(dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	for _, part := range []string{walDir, stateDir} {
		if _, err := os.Lstat(filepath.Join(dir, part)); !errors.Is(err, fs.ErrNotExist) {
			return invalid("data directory %s is in use already: restore into a new one", dir)
		}
	}

	temp := filepath.Join(dir, restoreDir)
	if err := os.RemoveAll(temp); err != nil {
		return err
	}
	if err := restoreStore(temp, backup); err != nil {
		return errors.Join(fmt.Errorf("cannot restore the backup: %w", err), os.RemoveAll(temp))
	}
	if err := os.Rename(temp, filepath.Join(dir, stateDir)); err != nil {
		return err
	}
	parent, err := disk.OpenDir(dir)
	if err != nil {
		return err
	}
	return parent.Sync()
}

func restoreStore(path string, backup io.Reader) (err error) {
	s, err := store.Open(path, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	staged, err := s.Stage(backup)
	if err != nil {
		return err
	}
	if err := s.Install(staged); err != nil {
		return err
	}
	if _, err := replica.ReadMeta(s); err != nil {
		return err
	}
	return replica.Detach(s)
}
