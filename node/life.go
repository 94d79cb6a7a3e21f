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

	"paxosd/internal/disk"
	"paxosd/internal/handler"
	"paxosd/internal/store"
	"paxosd/paxos"
)

// A life is one run of the handlers. A node has another when it has healed, or has
// come out of doubt; its queues, its links and the requests that wait go on.
type life struct {
	*Node
	store *store.Store // nil if it is damaged

	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup // the handlers, and what they have started

	proposer handler.Proposer
	acceptor *handler.Acceptor // nil beside a healer
}

// begin starts a life. cause is what ended the last, and is nil for the first. It
// comes back as the error if no life can follow it.
func (n *Node) begin(cause error) (*life, error) {
	for {
		l := &life{Node: n}
		l.ctx, l.stop = context.WithCancelCause(n.ctx)
		if err := l.open(cause); err != nil {
			l.stop(err)
			return nil, err
		}
		// This first call applies what the log holds beyond the last checkpoint.
		if _, cause = l.proposer.Handle(time.Since(n.started), nil); cause == nil {
			l.run()
			return l, nil
		}
		l.stop(cause)
		cause = l.wait()
	}
}

func (l *life) open(cause error) error {
	restart, _ := errors.AsType[*handler.Restart](cause)
	if cause != nil && restart == nil && !errors.Is(cause, store.ErrCorrupt) {
		return cause
	}
	if _, err := os.Stat(filepath.Join(l.config.Dir, disk.LockFile)); err != nil {
		return fmt.Errorf("data directory %s was removed or replaced while the node ran: %w", l.config.Dir, err)
	}
	c, err := l.handlerConfig(restart)
	if err != nil {
		return err
	}
	if restart != nil || cause == nil {
		if cause = l.openHandlers(&c); cause == nil {
			return nil
		}
	}
	state := errors.Is(cause, store.ErrCorrupt)
	if state {
		_ = l.closeStore() // it repeats the cause
		l.store, c.Store = nil, nil
	}
	if state || handler.IsDamage(cause) {
		l.proposer, cause = handler.NewHealer(c, cause, func() error { return l.setAside(state) })
	}
	if cause != nil {
		return fmt.Errorf("cannot use data directory %s: %w", l.config.Dir, cause)
	}
	return nil
}

func (l *life) handlerConfig(restart *handler.Restart) (handler.Config, error) {
	c, weight := l.config, 1
	if c.NonVoter {
		weight = 0
	}
	wal, err := disk.OpenDir(filepath.Join(c.Dir, walDir))
	return handler.Config{
		Name: c.Name, Address: c.Address, Peers: c.Peers, Join: c.Join, Weight: weight, Leader: c.Mode == Leader,
		CheckpointSlots: c.CheckpointSlots, Restart: restart, Machine: c.Machine,
		WAL: l.metrics.TimeSyncs(wal), Logger: l.log, Env: env{l},
		Random: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
	}, err
}

func (l *life) openHandlers(c *handler.Config) (err error) {
	if l.store = l.state.Load(); l.store == nil {
		if l.store, err = store.Open(filepath.Join(l.config.Dir, stateDir), l.log); err != nil {
			return err
		}
		l.state.Store(l.store)
	}
	c.Store = watchedStore{l.store, &l.watches}
	checked := *c
	checked.WAL = checkedDir{c.WAL, l.store}
	l.proposer, l.acceptor, err = handler.Open(checked)
	return err
}

// A checkedDir has the store checked whenever the log checks its own file, which is
// after each sync: a vote is of no use beside a state that is gone.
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

func (l *life) run() {
	l.running.Go(func() { l.stop(l.runProposerLearner()) })
	l.running.Go(l.measureStorage)
	if l.acceptor == nil {
		return
	}
	l.running.Go(func() { l.stop(l.runAcceptor()) })
	l.running.Go(func() { l.store.Scrub(l.ctx) })
	l.running.Go(func() {
		select {
		case err := <-l.store.Failed():
			l.stop(err)
		case <-l.ctx.Done():
		}
	})
}

func (l *life) runProposerLearner() error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var messages []paxos.Message
	for {
		l.busySince.Store(0)
		select {
		case <-l.proposerQueue.ready:
		case <-timer.C:
		case <-l.ctx.Done():
			return nil
		}
		// Go runs a goroutine that was just woken ahead of all others. Letting the
		// requests that are already under way go first makes for larger batches.
		runtime.Gosched()
		messages = l.proposerQueue.take(messages)
		now := time.Since(l.started)
		l.busySince.Store(int64(now))
		wake, err := l.proposer.Handle(now, messages)
		if err != nil {
			return err
		}
		timer.Reset(wake - time.Since(l.started))
	}
}

func (l *life) runAcceptor() error {
	var messages []paxos.Message
	for {
		select {
		case <-l.acceptorQueue.ready:
		case <-l.ctx.Done():
			return nil
		}
		messages = l.acceptorQueue.take(messages)
		if err := l.acceptor.Handle(messages); err != nil {
			return err
		}
	}
}

// wait returns when the life has ended, and says why. It leaves nothing of the life
// in the queues but the clients' requests.
func (l *life) wait() error {
	<-l.ctx.Done()
	l.running.Wait()
	l.busySince.Store(0)
	if l.acceptor != nil {
		_ = l.acceptor.Close() // all that it holds is durable
	}
	l.acceptorQueue.take(nil)
	for _, m := range l.proposer.Yield(l.proposerQueue.take(nil)) {
		if err := l.proposerQueue.put(m); err != nil {
			m.Body.(*handler.Request).Reply(nil, err)
		}
	}
	return context.Cause(l.ctx)
}
