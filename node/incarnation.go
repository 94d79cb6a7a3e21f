package node

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"time"

	"paxosd/internal/engine/handler"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/store"
	"paxosd/paxos"
)

// An incarnation is one run of the handlers, from opening the write-ahead log to closing it. A
// node starts a new incarnation when the handlers ask for one with a [handler.Restart], as after a
// recall or after damage is set aside; when it finds its state damaged; and when a write has failed on
// a full disk, and releasing the reserve has made room. The queues, the links to peers and the waiting
// requests belong to the [Node], and carry over.
type incarnation struct {
	*Node
	store *store.Store // nil if the stored state is damaged

	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup // the handlers' goroutines, and all that they have started

	// proposer is the proposer-learner. On a damaged node it is a healer, which stands in for both
	// handlers until the damage can be set aside.
	proposer handler.Proposer
	acceptor *handler.Acceptor // nil if proposer is a healer

	tooManyCopies error // set by setAside while damagedDir is full
}

// begin starts an incarnation. cause is the error that ended the previous incarnation, or nil
// for the first. If the node cannot recover from cause, begin returns it.
func (n *Node) begin(cause error) (*incarnation, error) {
	for {
		inc := &incarnation{Node: n}
		inc.ctx, inc.stop = context.WithCancelCause(n.ctx)
		if err := inc.open(cause); err != nil {
			inc.stop(err)
			madeRoom := n.makeRoom(err)
			if !madeRoom {
				return nil, err
			}
			cause = nil
			continue
		}
		// The first call of Handle applies the slots that the log holds beyond the last checkpoint.
		_, cause = inc.proposer.Handle(time.Since(n.started), nil)
		if cause == nil {
			inc.run()
			return inc, nil
		}
		inc.stop(cause)
		cause = inc.wait()
	}
}

// open opens the handlers. What it does depends on the cause that ended the previous incarnation:
//   - nil or a [handler.Restart]: it opens the store, if that is closed, and the handlers on it.
//   - [store.ErrCorrupt], also if opening has just found that: it closes the store, and opens a healer.
//   - any other error: it returns that error.
func (inc *incarnation) open(cause error) error {
	restart, _ := errors.AsType[*handler.Restart](cause)
	if cause != nil && restart == nil && !errors.Is(cause, store.ErrCorrupt) {
		return cause
	}
	if _, err := os.Stat(filepath.Join(inc.config.Dir, disk.LockFile)); err != nil {
		return fmt.Errorf("data directory %s was removed or replaced while the node ran: %w", inc.config.Dir, err)
	}
	c, err := inc.handlerConfig(restart)
	if err != nil {
		return err
	}
	if restart != nil || cause == nil {
		cause = inc.openHandlers(c)
	}
	if errors.Is(cause, store.ErrCorrupt) {
		_ = inc.closeStore() // its error would only repeat cause
		inc.store, c.Damage = nil, cause
		inc.proposer, inc.acceptor, cause = handler.Open(c)
	}
	if cause != nil {
		return fmt.Errorf("cannot use data directory %s: %w", inc.config.Dir, cause)
	}
	return nil
}

func (inc *incarnation) handlerConfig(restart *handler.Restart) (handler.Config, error) {
	c, weight := inc.config, 1
	if c.NonVoter {
		weight = 0
	}
	wal, err := disk.OpenDir(filepath.Join(c.Dir, walDir))
	return handler.Config{
		Name: c.Name, Address: c.Address, Peers: c.Peers, Join: c.Join, Weight: weight, Leader: c.Mode == Leader,
		CheckpointSlots: c.CheckpointSlots, Restart: restart, Machine: c.Machine,
		WAL: inc.metrics.TimeSyncs(wal), Logger: inc.log, Env: env{inc}, SetAside: inc.setAside,
		Random: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
	}, err
}

func (inc *incarnation) openHandlers(c handler.Config) (err error) {
	inc.store = inc.state.Load()
	if inc.store == nil {
		inc.store, err = store.Open(filepath.Join(inc.config.Dir, stateDir), inc.log)
		if err != nil {
			return err
		}
		inc.state.Store(inc.store)
	}
	c.Store, c.WAL = watchedStore{inc.store, &inc.watches}, checkedDir{c.WAL, inc.store}
	inc.proposer, inc.acceptor, err = handler.Open(c)
	return err
}

// A checkedDir is the directory of the write-ahead log. After each sync, the log calls Stat to
// check that its file is still in place. A checkedDir then checks the store's directory too, so
// that a node whose state was removed stops before it sends another vote.
type checkedDir struct {
	disk.Dir
	store *store.Store
}

func (d checkedDir) Stat(name string) (disk.Info, error) {
	info, err := d.Dir.Stat(name)
	if err == nil {
		err = d.store.Check()
	}
	return info, err
}

func (n *Node) closeStore() error {
	if s := n.state.Swap(nil); s != nil {
		return s.Close()
	}
	return nil
}

// run starts the incarnation's goroutines. If a handler or the store fails, all of them end.
func (inc *incarnation) run() {
	inc.running.Go(func() { inc.stop(inc.runProposerLearner()) })
	inc.running.Go(inc.measureStorage)
	if inc.acceptor == nil {
		return
	}
	inc.running.Go(func() { inc.stop(inc.runAcceptor()) })
	inc.running.Go(func() { inc.store.Scrub(inc.ctx) })
	inc.running.Go(inc.keepRoom)
	inc.running.Go(func() {
		select {
		case err := <-inc.store.Failed():
			inc.stop(err)
		case <-inc.ctx.Done():
		}
	})
}

// runProposerLearner hands the handler all that is queued, whenever there is a message or the
// time that the handler asked to be woken at has come.
func (inc *incarnation) runProposerLearner() error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var messages []paxos.Message
	for {
		inc.busySince.Store(0)
		select {
		case <-inc.proposerQueue.ready:
		case <-timer.C:
		case <-inc.ctx.Done():
			return nil
		}
		// Go runs a goroutine that was just woken ahead of all others. Yielding lets the callers that
		// are about to queue a request do so first, which makes for larger batches.
		runtime.Gosched()
		messages = inc.proposerQueue.take(messages)
		now := time.Since(inc.started)
		inc.busySince.Store(int64(now))
		wake, err := inc.proposer.Handle(now, messages)
		if err != nil {
			return err
		}
		timer.Reset(wake - time.Since(inc.started))
	}
}

// runAcceptor hands the acceptor all that is queued at once, so that one sync serves all those messages.
func (inc *incarnation) runAcceptor() error {
	var messages []paxos.Message
	for {
		select {
		case <-inc.acceptorQueue.ready:
		case <-inc.ctx.Done():
			return nil
		}
		messages = inc.acceptorQueue.take(messages)
		if err := inc.acceptor.Handle(messages); err != nil {
			return err
		}
	}
}

// wait blocks until the incarnation has ended, closes its handlers, and returns the cause. Peers' messages that
// are still queued are dropped. Requests that have had no effect go back in the queue, for the next incarnation.
func (inc *incarnation) wait() error {
	<-inc.ctx.Done()
	inc.running.Wait()
	inc.busySince.Store(0)
	unanswered := inc.proposer.Yield(inc.proposerQueue.take(nil))
	left := inc.acceptorQueue.take(nil)
	if inc.acceptor != nil {
		_ = inc.acceptor.Close(left) // an error loses nothing: each promise and vote was synced before it was sent
	}
	for _, m := range unanswered {
		if err := inc.proposerQueue.put(m); err != nil {
			m.Body.(*handler.Request).Reply(nil, err)
		}
	}
	return context.Cause(inc.ctx)
}
