package node

import (
	"errors"
	"io"

	"paxosd/internal/handler"
	"paxosd/internal/store"
	"paxosd/paxos"
)

// transfers is what a node knows of the snapshots that it sends and receives.
type transfers struct{}

// Progress tells how far the snapshot that this node fetches has come.
func (*transfers) Progress() string { return "" }

func (*transfers) Close() error { return nil }

func (env) Applied(paxos.Entry) {}

func (e env) FetchSnapshot(address, cluster string) {
	e.running.Go(func() {
		snapshot, err := e.fetchSnapshot(address, cluster)
		done := handler.Transfer{Snapshot: snapshot, Err: err}
		if e.proposerQueue.put(paxos.Message{Body: done}) != nil && err == nil {
			snapshot.Discard()
		}
	})
}

func (n *Node) serveSnapshot(cluster string, w io.Writer) error {
	if cluster == "" || cluster != n.sample().Cluster {
		return errors.New("this node is not in that cluster")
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

func (e env) fetchSnapshot(address, cluster string) (handler.Snapshot, error) {
	stream, err := e.transport.FetchSnapshot(e.ctx, address, cluster)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	staged, err := e.store.Stage(stream)
	if err != nil {
		return nil, err
	}
	return snapshot{staged, e.store}, nil
}

type snapshot struct {
	*store.Staged
	store *store.Store
}

func (s snapshot) Install() error { return s.store.Install(s.Staged) }
