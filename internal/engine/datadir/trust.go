package datadir

import (
	"errors"
	"fmt"
	"path/filepath"

	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/store"
	"paxosd/paxos"
)

// CheckTrust runs before "paxosd trust". It refuses a directory whose state would keep the node from
// voting even if its log were trusted. Trusting a log truncates it at its damage, and [Salvage] may
// need the part that would be cut off.
func CheckTrust(dir string) error {
	saved, _, err := journal.ReadRemains(filepath.Join(dir, Log))
	if err != nil {
		return err
	}
	var meta replica.Meta
	state, err := store.Read(filepath.Join(dir, State))
	if err == nil {
		defer state.Close()
		meta, err = replica.ReadMeta(state)
	}
	var fault string
	switch {
	case errors.Is(err, store.ErrCorrupt):
		fault = "damaged"
	case err != nil && !errors.Is(err, store.ErrNoStore):
		return err
	case meta.Cluster == "" && (saved.Cluster != "" || saved.Acceptor.Promised != paxos.Ballot{}):
		fault = "missing"
	case saved.Cluster != "" && saved.Cluster != meta.Cluster:
		fault = "of another cluster than its log"
	case meta.Applied < saved.Acceptor.Trimmed:
		fault = "out of date"
	default:
		return nil
	}
	return fmt.Errorf("the state in %s is %s, which trust cannot mend, so nothing was changed. "+
		`If no quorum is left to heal the node, recover with "paxosd backup FILE DIR..."`, dir, fault)
}
