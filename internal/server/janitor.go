package server

import (
	"context"
	"math/rand/v2"
	"time"

	"paxosd/node"
	"paxosd/rsm"
	"paxosd/rsm/list"
	"paxosd/rsm/lock"
)

const (
	// janitorPause is the mean time between a janitor's rounds. The time is random, so that when
	// all nodes see the same work, one node usually does it before the others look.
	janitorPause = 300 * time.Millisecond
	// janitorTimeout bounds one round. The next round finds what is left.
	janitorTimeout = 5 * time.Second
)

// A janitor sends the commands that no client would: those that drop the entries outside
// a list's retention, and the leases that have ended. It reads only its own node's state,
// and sends nothing while there is nothing to drop. The commands decide by log time, so
// one that is early, late or repeated does no harm.
type janitor struct {
	node  *node.Node
	after string // the lock after which the next page of the sweep starts
}

func (j *janitor) run() {
	for {
		select {
		case <-time.After(janitorPause/2 + rand.N(janitorPause)):
		case <-j.node.Done():
			return
		}
		if status := j.node.Status(); status.Waiting == nil && status.Format >= 2 {
			ctx, cancel := context.WithTimeout(context.Background(), janitorTimeout)
			j.tidyLists(ctx)
			j.sweepLocks(ctx)
			cancel()
		}
	}
}

// tidyLists drops the entries that are due to go. Like sweepLocks, it ignores errors: the node
// logs its own troubles, and the next round tries again.
func (j *janitor) tidyLists(ctx context.Context) {
	var due bool
	_ = j.node.ReadLocal(func(view rsm.View) error {
		due = list.NeedsTidy(view, j.node.Time())
		return nil
	})
	for due {
		more, _ := j.node.Invoke(ctx, list.Tidy())
		due = len(more) > 0
	}
}

// sweepLocks looks at the next page of locks, and at more while it finds ended leases.
func (j *janitor) sweepLocks(ctx context.Context) {
	for {
		after, now, seen, ended := j.after, j.node.Time(), 0, false
		j.after = ""
		_ = j.node.ReadLocal(func(view rsm.View) error {
			for name, state := range lock.All(view, "", after) {
				ended = ended || state.Expired(now)
				seen++
				if seen == lock.SweepLocks {
					j.after = name
					break
				}
			}
			return nil
		})
		if !ended {
			return
		}
		if _, err := j.node.Invoke(ctx, lock.Sweep(after)); err != nil || j.after == "" {
			return
		}
	}
}
