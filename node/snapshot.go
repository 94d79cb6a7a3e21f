package node

import (
	"errors"
	"io"

	"paxosd/internal/handler"
	"paxosd/internal/store"
)

func (n *Node) serveSnapshot(cluster string, w io.Writer) error {
	if cluster == "" || cluster != n.sample().Cluster {
		return errors.New("this node is not in that cluster")
	}
	return n.export(w)
}

// export writes the whole state as of one slot, while the node goes on.
func (n *Node) export(w io.Writer) error {
	view, err := n.store.View()
	if err != nil {
		return storeError(err)
	}
	defer view.Close()
	return view.Export(w)
}

func (n *Node) fetchSnapshot(address, cluster string) (handler.Snapshot, error) {
	stream, err := n.transport.FetchSnapshot(n.ctx, address, cluster)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	staged, err := n.store.Stage(stream)
	if err != nil {
		return nil, err
	}
	return snapshot{staged, n.store}, nil
}

type snapshot struct {
	*store.Staged
	store *store.Store
}

func (s snapshot) Install() error { return s.store.Install(s.Staged) }
