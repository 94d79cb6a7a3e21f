package datadir

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/store"
	"paxosd/internal/storage/wal"
	"paxosd/paxos"
)

// survivors holds the states and logs in the directories of one cluster's nodes.
type survivors struct {
	states []foundState
	logs   []foundLog

	cluster, clusterFrom string     // the cluster's ID, and the first path that named it
	highestSlot          paxos.Slot // the highest slot that anything here knows to have been in use
	warnings             []string
	releases             []func()
}

type foundState struct {
	store.Reading
	replica.Meta
	path string
}

type foundLog struct {
	journal.Contents
	path string
}

func (s *survivors) warn(format string, args ...any) {
	s.warnings = append(s.warnings, fmt.Sprintf(format, args...))
}

func (s *survivors) close() {
	for _, release := range slices.Backward(s.releases) {
		release()
	}
}

// add reads one data directory, with the parts that its node has set aside.
func (s *survivors) add(dir string) error {
	if !exists(filepath.Join(dir, Log)) && !exists(filepath.Join(dir, State)) && !exists(filepath.Join(dir, Damaged)) {
		_, err := os.ReadDir(dir)
		return cmp.Or(err, fmt.Errorf("%s is not the data directory of a node: it has neither %s nor %s", dir, Log, State))
	}
	release, err := disk.LockToRead(dir)
	if err != nil {
		return err
	}
	s.releases = append(s.releases, release)

	paths := []string{filepath.Join(dir, State), filepath.Join(dir, Log)}
	aside, err := os.ReadDir(filepath.Join(dir, Damaged))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, part := range aside {
		paths = append(paths, filepath.Join(dir, Damaged, part.Name()))
	}
	for _, path := range paths {
		switch kind, _, _ := strings.Cut(filepath.Base(path), "-"); kind {
		case State:
			err = s.addState(path)
		case Log:
			err = s.addLog(path)
		default:
			continue
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// addState leaves out, with a warning, a state that is damaged or empty. Any other error stops the
// salvage: a state that is only unreadable to this user, or too new for this paxosd, still has its
// data.
func (s *survivors) addState(path string) error {
	state, err := store.Read(path)
	var meta replica.Meta
	if err == nil {
		s.releases = append(s.releases, state.Close)
		meta, err = replica.ReadMeta(state)
	}
	switch {
	case errors.Is(err, store.ErrCorrupt):
		s.warn("left out: %v", err)
	case errors.Is(err, store.ErrNoStore), err == nil && meta.Cluster == "":
		s.warn("%s holds no cluster's state", path)
	case err != nil:
		return fmt.Errorf("%s: %w", path, err)
	default:
		s.states = append(s.states, foundState{state, meta, path})
		s.highestSlot = max(s.highestSlot, meta.Applied, meta.Charter.Base.Slot)
		return s.belongs(path, meta.Cluster)
	}
	return nil
}

func (s *survivors) addLog(path string) error {
	saved, damage, err := journal.ReadRemains(path)
	switch {
	case errors.Is(err, wal.ErrCorrupt):
		s.warn("left out: %v", err)
		return nil
	case errors.Is(err, fs.ErrNotExist):
		s.warn("%s holds no log", path)
		return nil
	case err != nil:
		return err
	}
	for _, what := range damage {
		s.warn("%s: %s", wal.Path(path), what)
	}
	s.logs = append(s.logs, foundLog{saved, path})
	s.highestSlot = max(s.highestSlot, saved.Acceptor.Trimmed)
	for _, mark := range saved.Marks {
		s.highestSlot = max(s.highestSlot, mark.Slot)
	}
	return s.belongs(path, saved.Cluster)
}

// belongs refuses a state or a log of another cluster. A log of format 1 names no cluster, and is
// accepted.
func (s *survivors) belongs(path, id string) error {
	if s.cluster == "" {
		s.cluster, s.clusterFrom = id, path
	}
	if id != "" && id != s.cluster {
		return fmt.Errorf("%s is of cluster %s, and %s of cluster %s", s.clusterFrom, s.cluster, path, id)
	}
	return nil
}

// checkAgreement refuses nodes whose histories are known to differ. Only an operator can choose between them.
func (s *survivors) checkAgreement() error {
	for _, log := range s.logs {
		if log.Disputed != 0 || log.Ban.Standing == cluster.Contradicted {
			return fmt.Errorf("the node of %s was contradicted or in dispute: leave it out, or name it alone", log.path)
		}
	}
	for i, a := range s.states {
		for _, b := range s.states[:i] {
			if a.Applied == b.Applied && a.Hash != b.Hash {
				return fmt.Errorf("%s and %s differ after slot %d: leave one out", b.path, a.path, a.Applied)
			}
		}
	}
	return nil
}

// unread names the members whose logs are not among those that were read.
func (s *survivors) unread(members paxos.Members) (names []string) {
	for _, m := range members {
		if !slices.ContainsFunc(s.logs, func(log foundLog) bool { return log.Node.ID.Name() == m.ID.Name() }) {
			names = append(names, m.ID.Name())
		}
	}
	return names
}

// newestState gives the undamaged state that has applied the most slots, or nil if all are damaged.
func (s *survivors) newestState() (*foundState, error) {
	slices.SortStableFunc(s.states, func(a, b foundState) int { return cmp.Compare(b.Applied, a.Applied) })
	for i, state := range s.states {
		err := state.Verify()
		if !errors.Is(err, store.ErrCorrupt) {
			return &s.states[i], err
		}
		s.warn("left out, though it reaches slot %d: %v", state.Applied, err)
	}
	return nil, nil
}
