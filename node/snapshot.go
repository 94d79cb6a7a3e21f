package node

import (
	"context"
	"errors"
	"io"
	"net/url"
	"path/filepath"
	"sync/atomic"

	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/transfer"
	"paxosd/internal/storage/store"
	"paxosd/paxos"
)

// spoolDir, in the data directory, holds the slots that this node applies while it sends a snapshot.
const spoolDir = "spool"

// transfers holds the snapshots that a node is sending, and the one that it is receiving.
type transfers struct {
	sender   *transfer.Sender
	download atomic.Pointer[transfer.Download] // nil unless the node is fetching
}

func (t *transfers) open(n *Node) (err error) {
	t.sender, err = transfer.NewSender(filepath.Join(n.config.Dir, spoolDir), n.view, n.log)
	return err
}

// Progress tells how far the snapshot that this node fetches has come.
func (t *transfers) Progress() string {
	if d := t.download.Load(); d != nil {
		return d.Progress()
	}
	return ""
}

func (t *transfers) Close() error { return t.sender.Close() }

// serveSnapshot answers a peer's request for a snapshot, or for the log that follows it.
func (n *Node) serveSnapshot(query url.Values, w io.Writer) error {
	if cluster := query.Get("cluster"); cluster == "" || cluster != n.sample().Cluster {
		return errors.New("this node is not in that cluster")
	}
	if n.sample().Withheld {
		return errors.New("this node's state may not be the cluster's")
	}
	return n.transfers.sender.Serve(query, w)
}

func (e env) FetchSnapshot(address, cluster string) {
	open := func(ctx context.Context, query url.Values) (io.ReadCloser, error) {
		query.Set("cluster", cluster)
		return e.transport.FetchSnapshot(ctx, address, query)
	}
	d := transfer.NewDownload(e.ctx, e.config.Name, transfer.Source{Address: address, Open: open}, e.log)
	e.transfers.download.Store(d)
	e.running.Go(func() {
		defer d.Close()
		defer e.transfers.download.CompareAndSwap(d, nil)
		e.fetch(d)
	})
}

// fetch stages the snapshot on disk and offers it to the proposer-learner. It then offers the
// log that follows the snapshot, a page at a time, for as long as the handler wants more.
func (e env) fetch(d *transfer.Download) {
	stream := &roomCheckingReader{Reader: d, node: e.Node}
	staged, err := e.store.Stage(stream)
	if err != nil {
		e.offer(handler.Transfer{Err: err, Received: stream.read}, true)
		return
	}
	more := e.offer(handler.Transfer{Snapshot: snapshot{staged, e.incarnation}}, !d.HasLog())
	for more {
		page, latest, err := d.NextPage()
		more = e.offer(handler.Transfer{Log: page, Latest: latest, Err: err}, err != nil)
	}
}

// offer queues a step of a transfer for the proposer-learner. Unless the step is the last,
// offer waits until the handler has taken it, and reports whether the handler wants another.
func (e env) offer(step handler.Transfer, last bool) bool {
	wanted := make(chan bool, 1)
	if last {
		wanted <- false
	} else {
		step.Taken = func(more bool) { wanted <- more }
	}
	err := e.ctx.Err()
	if err == nil {
		err = e.proposerQueue.put(paxos.Message{Body: step})
	}
	if err != nil {
		step.Discard()
		return false
	}
	select {
	case more := <-wanted:
		return more
	case <-e.ctx.Done():
		return false
	}
}

// A snapshot is staged on disk, and replaces the state when the handler installs it.
type snapshot struct {
	*store.Staged
	incarnation *incarnation
}

func (s snapshot) Install() error {
	defer s.incarnation.watches.wakeAll()
	return s.incarnation.store.Install(s.Staged)
}
