package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"slices"
	"strings"
	"time"

	"paxosd/client"
)

type worker struct {
	*client.Client
	owner         string
	input, output string
	batch         uint64
	ttl           time.Duration
}

// A count is the output for one entry.
type count struct {
	Entry uint64 `json:"entry"`
	Words int    `json:"words"`
}

// process must have no side effect, since its result may be thrown away.
func process(entry client.Entry) count {
	var text string
	_ = json.Unmarshal(entry.Value, &text) // what is not a string has no words
	return count{entry.Index, len(strings.Fields(text))}
}

// run competes for the lock, and works while it has it. It starts over after a failure,
// even one whose outcome is unknown: a new token shuts out every write under the old
// one, so the position that is read after that is the true one.
func (w *worker) run(ctx context.Context) error {
	for ctx.Err() == nil {
		token, err := w.Lock(ctx, w.output, w.owner, w.ttl)
		if err == nil {
			log.Printf("has the lock, with token %d", token)
			err = w.work(ctx, token)
			_ = w.Unlock(context.WithoutCancel(ctx), w.output, w.owner) // failing that, the lease ends it
		}
		switch failure, ok := errors.AsType[*client.Error](err); {
		case !ok, ctx.Err() != nil:
			return err
		case slices.Contains([]string{"trimmed", "other_cluster", "bad_request", "unauthorized", "forbidden"}, failure.Code):
			return err // trying again cannot help
		case failure.Code != "locked":
			log.Printf("starts over: %v", err)
		}
		time.Sleep(w.ttl / 10)
	}
	return ctx.Err()
}

// work processes batches until something fails.
func (w *worker) work(ctx context.Context, token uint64) error {
	next, err := w.position(ctx)
	for err == nil {
		next, err = w.step(ctx, token, next)
		if err == nil {
			err = w.Renew(ctx, w.output, w.owner)
		}
	}
	return err
}

func (w *worker) positions() string { return w.output + ".position" }

// position gives the index of the first entry that has no output, or nil if no work
// was done yet. That starts at the oldest entry that is kept.
func (w *worker) position(ctx context.Context) (next *uint64, err error) {
	length, err := w.Len(ctx, w.positions())
	if err != nil || length == 0 {
		return nil, err
	}
	last, kept, err := w.Last(ctx, w.positions())
	if err != nil {
		return nil, err
	}
	if !kept || json.Unmarshal(last.Value, &next) != nil || next == nil {
		return nil, fmt.Errorf("the newest entry of %s is trimmed, or is not a position", w.positions())
	}
	return next, nil
}

// step waits a while for entries, commits their output, and gives the new position.
func (w *worker) step(ctx context.Context, token uint64, next *uint64) (*uint64, error) {
	var ops []client.Op
	for entry, err := range w.Scan(ctx, w.input, client.Query{From: next, Limit: w.batch, Wait: w.ttl / 4}) {
		if err != nil {
			return nil, err
		}
		ops, next = append(ops, client.AppendOp(w.output, process(entry))), new(entry.Index+1)
	}
	if len(ops) == 0 {
		return next, nil
	}
	ops = append(ops, client.AppendOp(w.positions(), *next))
	if _, err := w.Txn(ctx, []client.Condition{client.IfLock(w.output, token)}, ops...); err != nil {
		return nil, err
	}
	log.Printf("is done up to entry %d", *next-1)
	return next, nil
}
