package ui

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"paxosd/internal/server/dev"
	"paxosd/rsm/list"
)

const (
	maxRivalRate  = 100
	rivalList     = "default"
	rivalPatience = time.Second
)

// rivals are one client for each node. They append at the same instant, so that
// their nodes compete for a slot even at a rate that the eye can follow.
type rivals struct {
	rate  atomic.Int64  // appends a second, from each
	round atomic.Uint64 // makes every value differ

	mu      sync.Mutex
	cancel  context.CancelFunc
	closed  bool
	running sync.WaitGroup
}

// set changes the rate, once the rivals of the old rate have ended. Rate 0 starts none.
func (r *rivals) set(c *dev.Cluster, rate int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return errors.New("the cluster is stopping")
	}
	r.end()
	r.rate.Store(int64(rate))
	if rate > 0 {
		var ctx context.Context
		ctx, r.cancel = context.WithCancel(context.Background())
		r.running.Go(func() { r.run(ctx, c, time.Second/time.Duration(rate)) })
	}
	return nil
}

func (r *rivals) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.end()
}

func (r *rivals) end() {
	if r.cancel != nil {
		r.cancel()
	}
	r.running.Wait()
}

func (r *rivals) run(ctx context.Context, c *dev.Cluster, interval time.Duration) {
	waiting := make([]atomic.Bool, len(c.Nodes())) // a rival whose last append is unanswered skips the round
	for ticks := time.Tick(interval); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		round := r.round.Add(1)
		for i, n := range c.Nodes() {
			if n.Node == nil || waiting[i].Load() {
				continue
			}
			waiting[i].Store(true)
			r.running.Go(func() {
				defer waiting[i].Store(false)
				ctx, cancel := context.WithTimeout(ctx, rivalPatience)
				defer cancel()
				// A failure is expected while the node is cut off, and needs no report.
				_, _ = n.Node.Invoke(ctx, list.Append(rivalList, fmt.Appendf(nil, `{"rival":%q,"try":%d}`, n.Name, round)))
			})
		}
	}
}
