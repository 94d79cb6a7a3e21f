package node

import (
	"context"
	"errors"
	"fmt"
	"io"

	"paxosd/internal/engine/datadir"
	"paxosd/internal/engine/handler"
	"paxosd/rsm"
)

// Backup writes a checksummed copy of the whole state, for [Restore]. ctx bounds
// only the wait before the first byte.
//
// The copy holds every command acknowledged before the call. A node that has no quorum cannot
// ensure that, and writes the state that it has. So does a node that is in doubt or in dispute,
// is contradicted, or has a damaged log. A node that has not yet received its cluster's state
// gives [ErrNotReady]. If the quorum is lost for good, use [Salvage].
func (n *Node) Backup(ctx context.Context, w io.Writer) error {
	status := n.sample()
	switch {
	case !errors.Is(status.Waiting, ErrNoQuorum) && !status.Standing.Banned() && !status.Disputed:
		if _, err := n.submit(ctx, newCall(handler.Read)); err != nil {
			return err
		}
	case status.Placeholder || status.Applied == 0:
		return handler.Because(ErrNotReady, fmt.Sprintf("this node has no state to back up; %v", status.Waiting))
	default:
		n.log.Warn("backing up without a quorum; other members may hold later writes", "applied", status.Applied)
	}
	return n.export(w)
}

// export writes the whole state as of one slot, while the node goes on.
func (n *Node) export(w io.Writer) error {
	view, err := n.view()
	if err != nil {
		return err
	}
	defer view.Close()
	return view.Export(w)
}

// Salvage writes a backup from the data directories of stopped nodes, or from copies of them,
// and changes no directory. Use it to recover when a quorum is lost for good.
//
// The backup holds every command that those directories still show, whether applied or only voted for.
// So it may hold commands whose outcome was [ErrUnknown]. machine must be the cluster's state machine.
// The warnings tell an operator what was damaged or missing, and are returned with an error too.
func Salvage(w io.Writer, machine rsm.Machine, dirs ...string) (warnings []string, err error) {
	if machine == nil {
		return nil, invalid("a salvage needs the cluster's state machine")
	}
	found, err := datadir.Salvage(w, machine, dirs, "")
	return found.Warnings, err
}

// Restore makes a data directory from a backup. The directory must be new or empty, or belong
// to a node that was never in a cluster. If the restore fails or is interrupted, [Start]
// refuses the directory until another restore succeeds.
//
// The node that starts there is in no cluster, and founds a new one. It does so alone, and others then join; or
// with its Peers, which must all have been restored from the same backup. The old cluster's nodes cannot take part.
func Restore(dir string, backup io.Reader) error {
	err := datadir.Restore(dir, backup, nil)
	if errors.Is(err, datadir.ErrInUse) {
		return invalid("%v", err)
	}
	return err
}
